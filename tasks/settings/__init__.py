"""What a run is asked to do: `volengine.toml`, its models, windows and assets. No Prefect here."""
