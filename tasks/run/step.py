"""How every Prefect task here is declared, and how values are handed to it."""

from functools import partial
from typing import TypeVar, cast

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun
from prefect.utilities.annotations import opaque

from tasks.run import progress
from tasks.workers import WorkerLostError

Passed = TypeVar("Passed")

# Checkpoints and keys are the cache. Prefect's own would hash every array for nothing.
step = partial(task, cache_policy=NO_CACHE, persist_result=False)


def _lost_its_worker(task: Task, task_run: TaskRun, state: State) -> bool:
    """Only that is worth another try: a timeout or a bug would happen again."""
    is_lost = isinstance(state.data, WorkerLostError)
    if is_lost:
        progress.warn(f"{task_run.name}: {state.data} Trying once more.")
    return is_lost


on_a_worker = partial(step, retries=1, retry_condition_fn=_lost_its_worker)


def whole(value: Passed) -> Passed:
    """Hand a value or a future to a task in one piece.

    Prefect still draws an edge from the task that made it, but does not search its insides for futures,
    which for a plan or the settings of many assets would cost more than the task.
    """
    return cast(Passed, opaque(value))
