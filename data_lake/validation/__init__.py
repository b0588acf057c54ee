"""Checks a batch of rows before it is stored."""
