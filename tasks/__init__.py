"""The Prefect tasks, a file for each step of a night. Each takes values and returns values.

The folders hold what the tasks call. All but `run/` are plain Python, without Prefect.
"""
