"""Where batches run: processes on this machine, or a Dask cluster. Both take arrays and return tables."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from data_lake.errors import UserError

Result = TypeVar("Result")

# Each worker gets a core; threads inside the libraries would only fight over it.
SINGLE_THREADED = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"), "1"
)
# At Python's default of 700, a quarter of the time spent importing goes on looking for garbage.
OBJECTS_BETWEEN_COLLECTIONS = 100_000


class WorkerLostError(UserError):
    """The worker died in mid-batch, which may not be the batch's fault."""


class BatchTimeoutError(UserError):
    def __init__(self, seconds: float) -> None:
        super().__init__(
            f"A batch of fits was stopped after {seconds:g} s. "
            "If it needs longer, raise `batch_timeout` under [compute]."
        )


class Workers(Protocol):
    size: int

    def call(self, function: Callable[[Any], Result], argument: Any, timeout: float) -> Result:
        """Run `function(argument)` on a free worker and wait for it. Safe to call from many threads."""

    def close(self) -> None:
        """Stop at once, failing any call in progress."""
