"""Prefect tasks and the settings: thin steps that join the lake, the engine and the reports."""
