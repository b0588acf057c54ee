"""Runs in the store: checkpoints while they work, publishing, reading their results, and pruning."""
