"""The one-time compile of the nightly models on one core, and `volengine fit FILE` once compiled."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.tables import print_table
from data_lake.assets import shipped_file

COMPILE = """
from tasks.settings.models import DEFAULT_MODELS
from volengine.fitting.search.warm_up import warm_up
warm_up(spec for entry in DEFAULT_MODELS for spec in entry.specs("variance").values())
"""


def seconds(cache: str, *command: object) -> str:
    began = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run(list(map(str, command)), env=environment, check=True, stdout=subprocess.DEVNULL)
    return f"{time.perf_counter() - began:.1f}"


if __name__ == "__main__":
    volengine = Path(sys.executable).with_name("volengine")
    with TemporaryDirectory() as empty:
        rows = [
            (
                "compile every nightly model, from an empty cache",
                seconds(empty, sys.executable, "-c", COMPILE),
            ),
            ("load them in a second process", seconds(empty, sys.executable, "-c", COMPILE)),
            ("`volengine fit FILE`, 5,030 returns", seconds(empty, volengine, "fit", shipped_file("sp500"))),
            ("`volengine --help`", seconds(empty, volengine, "--help")),
        ]
    print_table(["work", "seconds"], rows)
