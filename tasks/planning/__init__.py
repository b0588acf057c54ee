"""What a run has still to do: the results that are missing, their keys, and the batches that compute them."""
