"""What a run has still to do: units of work, their keys, and batches. No Prefect here."""
