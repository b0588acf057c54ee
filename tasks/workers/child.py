"""The loop inside a worker process: pickled calls in, pickled outcomes out."""

import os
import pickle
import queue
import sys
import threading
import traceback
from typing import Any

from data_lake.errors import UserError


def serve() -> None:
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a stray print must not land among the replies
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(calls,), daemon=True).start()
    while True:
        pickle.dump(_outcome(calls.get()), replies)
        replies.flush()


def _listen(calls: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes when the parent ends, however it ends, and then so does this process."""
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _outcome(call: bytes) -> tuple[bool, Any]:
    try:
        function, argument = pickle.loads(call)
        return True, function(argument)
    except UserError as error:
        return False, UserError(str(error))
    except Exception as error:  # not every exception can be pickled
        failure = RuntimeError(f"{type(error).__name__}: {error}")
        failure.add_note(traceback.format_exc())
        return False, failure
