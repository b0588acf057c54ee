"""An install in which nothing can be written, with no home folder either."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import volengine as ve

PACKAGE = Path(ve.__file__).parent
FIT = """
import numpy as np, volengine as ve
print(ve.__file__)
print(ve.fit(np.load("returns.npy"), "garch").loglik)
"""


def test_without_a_cache_folder_it_compiles_in_memory_and_says_so_once(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "volengine", ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a folder should be stops even root.
    for blocked in [tmp_path / "home", *(path.parent / "__pycache__" for path in copy.rglob("*.py"))]:
        blocked.touch()
    returns = np.random.default_rng(1).standard_t(5, 500) / 100
    np.save(tmp_path / "returns.npy", returns)
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))}
    environment |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-W", "always::UserWarning", "-c", FIT],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr.count("no writable folder")) == (0, 1), done.stderr
    source, loglik = done.stdout.splitlines()
    assert Path(source).parent == copy
    assert float(loglik) == pytest.approx(ve.fit(returns, "garch").loglik)


def test_no_other_module_asks_numba_for_its_cache():
    asking = [path.name for path in PACKAGE.rglob("*.py") if "cache=True" in path.read_text("utf-8")]
    assert asking == ["caching.py"]
