"""The home folder: its files, the manifest, snapshots and the SQL catalog."""
