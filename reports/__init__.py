"""Stored results to one report model to HTML and PDF."""
