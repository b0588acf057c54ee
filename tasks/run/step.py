"""How every Prefect task here is declared, and how values are handed to it."""

from functools import partial
from typing import TypeVar, cast

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import opaque

Passed = TypeVar("Passed")

# Checkpoints and keys are the cache. Prefect's own would hash every array for nothing.
step = partial(task, cache_policy=NO_CACHE, persist_result=False)


def whole(value: Passed) -> Passed:
    """Hand a value or a future to a task in one piece.

    Prefect still draws an edge from the task that made it, but does not search its insides for futures,
    which for a plan or the settings of many assets would cost more than the task.
    """
    return cast(Passed, opaque(value))
