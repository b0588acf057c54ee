"""Runs every benchmark, each in a process of its own so that none warms or burdens another."""

import subprocess
import sys

BENCHMARKS = ("speed", "startup", "stress", "outlook", "across", "dcc", "monte_carlo", "ingest", "night")

if __name__ == "__main__":
    for name in BENCHMARKS:
        print(f"\n# {name}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
