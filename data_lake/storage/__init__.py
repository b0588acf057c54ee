"""The home folder: its files, the manifest, snapshots, migrations and the SQL catalog."""
