"""Where inputs come from: local files and live services."""
