"""Prefect flows and the command line: what runs, and in which order."""

import atexit
import gc
import os

# Read by the libraries as they are imported. A user's own values win.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
# Polars would hand freed memory back within a second, and pay for the next table in page faults.
os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:10000")

# A deployment's run has a process to itself, which would spend seconds looking for garbage among its imports.
if "PREFECT__FLOW_RUN_ID" in os.environ:
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)

# Prefect looks for a flow's modules in the working folder first, so `volengine serve` starts each run in an empty
# one. Once this package is found, the run goes back to the user's folder, where relative paths begin.
RUN_FOLDER_VARIABLE = "VOLENGINE_RUN_FOLDER"
if _folder := os.environ.pop(RUN_FOLDER_VARIABLE, None):
    os.chdir(_folder)
