"""The measurements behind docs/explanation/performance.md. Each module also runs alone: python -m benchmarks.speed"""

import os

# Before NumPy loads: every figure is for one thread per process.
for _setting in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_setting, "1")
