"""Returns, with their dates and the series that go with them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from volengine.fitting.samples.idle import Idle, find_idle
from volengine.fitting.samples.prefilter import LAGS, Prefilter
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.model.process import process_for
from volengine.model.spec import Spec


@dataclass(frozen=True)
class Sample:
    returns: np.ndarray
    dates: np.ndarray | None = None
    realized: np.ndarray | None = None
    exog: Mapping[str, np.ndarray] = field(default_factory=dict)
    index: Any = None  # of a pandas input
    # Where periods without trading were taken out: which they were, and the sample that still has them.
    idle: Idle | None = None
    whole: "Sample | None" = None
    mean_exog: Mapping[str, np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.returns)

    def __getitem__(self, rows: slice | np.ndarray) -> "Sample":
        dates, realized, index = (
            None if v is None else v[rows] for v in (self.dates, self.realized, self.index)
        )
        exog, mean_exog = (
            {k: x[rows] for k, x in named.items()} for named in (self.exog, self.mean_exog or {})
        )
        return Sample(self.returns[rows], dates, realized, exog, index, mean_exog=mean_exog)

    def traded(self) -> "Sample":
        idle = find_idle(self.returns, self.dates)
        return self if idle is None else replace(self[~idle.rows], idle=idle, whole=self)

    def prefiltered(self) -> tuple["Sample", Prefilter]:
        prefilter = Prefilter.fit(self.returns, self.weekday_dates())
        return replace(self[LAGS:], returns=prefilter.residuals, idle=self.idle), prefilter

    def weekday_dates(self) -> np.ndarray:
        if self.dates is None:
            raise ValueError(
                "The pre-filter needs each return's weekday: pass dates=, or a dated pandas Series"
            )
        return self.dates

    def columns(self, spec: Spec) -> np.ndarray:
        """The data of a process, a row per return."""
        columns = [self.returns]
        if process_for(spec).model.needs_measure:
            if self.realized is None:
                raise ValueError(f"{spec.model} needs a realized variance for each return: pass realized=")
            if not (self.realized > 0).all() or not np.isfinite(self.realized).all():
                raise UnusableDataError(
                    "realized must be positive and finite in every period: drop those that lack it"
                )
            columns.append(self.realized)
        for name, given in (
            *((n, self.mean_exog or {}) for n in spec.mean_exog),
            *((n, self.exog) for n in spec.exog),
        ):
            if name not in given or not np.isfinite(given[name]).all():
                raise UnusableDataError(
                    f"The regressor {name!r} needs a finite value for each return: fill or drop the gaps"
                )
            columns.append(given[name])
        return np.stack(columns, axis=1)
