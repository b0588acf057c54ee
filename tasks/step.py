"""The decorator of every Prefect task here."""

from functools import partial

from prefect import task
from prefect.cache_policies import NO_CACHE

# Checkpoints and keys are the cache. Prefect's own would hash every array for nothing.
step = partial(task, cache_policy=NO_CACHE, persist_result=False)
