"""Runs the `volengine` command, and sends it a signal when a function is called for the nth time.

interrupted.py SIGKILL package.module:Class.method 2 run --home ...
"""

import itertools
import os
import pkgutil
import signal
import sys

from flows.cli import main
from flows.cli.terminal import quieten_prefect

signal_name, target, nth, *arguments = sys.argv[1:]
quieten_prefect()
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it as ignored
module, _, path = target.partition(":")
owner_path, _, name = path.rpartition(".")
owner = pkgutil.resolve_name(f"{module}:{owner_path}")
original, calls = getattr(owner, name), itertools.count(1)


def interrupting(*args, **kwargs):
    if next(calls) == int(nth):
        os.kill(os.getpid(), signal.Signals[signal_name])
    return original(*args, **kwargs)


setattr(owner, name, interrupting)
sys.exit(main(arguments))
