"""What a report says, apart from any format: pages, tables, charts and the way figures are written."""
