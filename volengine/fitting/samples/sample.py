"""Returns, with their dates and the series that go with them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from volengine.fitting.samples.driver import Driver
from volengine.fitting.samples.idle import Idle, find_idle
from volengine.fitting.samples.prefilter import LAGS, Prefilter
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.model.process import process_for
from volengine.model.spec import Spec

FEWEST_RETURNS = 50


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
    # For a model with a driver: the table if one was given, its `lags`, and the sample with its first rows.
    driver: Driver | None = None
    driver_lags: np.ndarray | None = None
    with_first_rows: "Sample | None" = None

    def __len__(self) -> int:
        return len(self.returns)

    def __getitem__(self, rows: slice | np.ndarray) -> "Sample":
        dates, realized, index, lags = (
            None if v is None else v[rows] for v in (self.dates, self.realized, self.index, self.driver_lags)
        )
        exog, mean_exog = (
            {k: x[rows] for k, x in named.items()} for named in (self.exog, self.mean_exog or {})
        )
        return Sample(
            self.returns[rows],
            dates,
            realized,
            exog,
            index,
            None,
            None,
            mean_exog,
            self.driver,
            lags,
            self.with_first_rows,
        )

    def driven(self, count: int) -> "Sample":
        """With so many lags of the driver, and without the first returns, before which it had fewer values."""
        if not count or self.driver_lags is not None:
            return self
        if self.driver and self.dates is None:
            raise ValueError(
                "A driver is matched to the returns by date: pass dates=, or a dated pandas Series"
            )
        driver = self.driver or Driver.monthly_variance(self.returns, self.dates)
        lags = driver.lags(np.arange(len(self)) if self.dates is None else self.dates, count)
        if (first := int(np.isnan(lags[:, -1]).sum())) > len(self) - FEWEST_RETURNS:
            what = "values of the driver" if self.driver else "months"
            raise UnusableDataError(
                f"Only {len(self) - first} returns have {count} {what} before them: give more history, or lower `lags`"
            )
        return replace(self, driver_lags=lags, with_first_rows=self)[first:]

    def driving(self, later: "Sample", count: int) -> "Sample":
        """Returns that follow these, with the lags of the same driver."""
        if not count or later.driver_lags is not None:
            return later
        past = self.with_first_rows or self
        if past.dates is not None and later.dates is None:
            raise ValueError("This model's driver goes by date: pass the later returns' dates=")
        if later.driver and not past.driver:
            raise ValueError("This fit is driven by the returns' own variance: leave out driver=")
        dates = None if past.dates is None or later.dates is None else np.append(past.dates, later.dates)
        driver = past.driver.followed_by(later.driver) if past.driver and later.driver else past.driver
        joined = Sample(np.append(past.returns, later.returns), dates, driver=driver).driven(count)
        return replace(later, driver_lags=joined[len(joined) - len(later) :].driver_lags)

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
        columns, process = [self.returns], process_for(spec)
        if process.model.needs_measure:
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
        data, lags = np.stack(columns, axis=1), process.model.driver_lags
        if not lags or self.driver_lags is None:
            return data
        at = process.driver.start
        return np.hstack([data[:, :at], self.driver_lags[:, :lags], data[:, at:], self.driver_lags[:, lags:]])
