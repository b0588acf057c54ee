"""Sources, file readers, validation, Parquet storage and the DuckDB catalog."""
