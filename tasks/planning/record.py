"""Works out which rows of an asset's record of outlooks are missing or out of date.

The record is not stored under keys. Instead each row holds its *basis*: a digest of the method, its declared versions
and all the data up to the row's date. A row that was filled in is out of date once its basis is no longer that of its
date. A published row is out of date only while it is the newest, and only if its data has been revised.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from data_lake.across.leaders import Lead, leader_prices
from data_lake.errors import UserError
from data_lake.market import describe_asset, load_series, with_ranges
from data_lake.market.sessions import trading_days
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.record import DEFAULT_METHOD, HORIZONS
from data_lake.tables.runs import RUNS
from tasks.planning.jobs import VERSION
from tasks.planning.versions import model_versions, stage_versions
from tasks.settings.models import ModelEntry, model_groups
from volengine.forecasting.outlook.inputs import LEADER_COLUMNS
from volengine.forecasting.outlook.walk import FIRST_RETURNS
from volengine.model.spec import Spec
from volengine.restoring import spec_to_json

SIDE_SERIES = ("high", "low", "close", "realized", "implied", *(f"leader_{name}" for name in LEADER_COLUMNS))


@dataclass(frozen=True)
class OutlookJob:
    """The rows from position `first` of `series` on are to be computed. `model` is an approved one, if any."""

    run_id: str
    symbol: str
    series: pl.DataFrame  # `date`, `return`, `basis`, and the side series that the asset has
    frequency: str
    method: str
    model: Spec | None
    first: int
    sessions: pl.Series | None = None
    version: str = VERSION
    is_new_edition: bool = False  # of the last date

    @property
    def is_due(self) -> bool:
        return self.first < self.series.height

    @property
    def kept_until(self) -> date:
        """The record is up to date as far as this."""
        return self.series["date"][self.first - 1] if self.first else date.min

    @property
    def key(self) -> str:
        return str(self.series["basis"][-1])


@dataclass(frozen=True)
class OutlookInputs:
    """`series` has the returns and the side series. `why_unled` is why its last row lacks the leader's."""

    series: pl.DataFrame
    sessions: pl.Series | None
    why_unled: str | None


def outlook_inputs(snapshot: Snapshot, symbol: str, as_of: date | None, leader: str | None) -> OutlookInputs:
    series = with_ranges(snapshot, symbol, load_series(snapshot, symbol, as_of))
    asset = describe_asset(snapshot, symbol) or {}
    lead = leader_prices(snapshot, symbol, series["date"], leader, as_of) if leader else Lead(None)
    if lead.rows is not None:
        series = series.hstack(lead.rows.rename(lambda name: f"leader_{name}"))
    sessions = trading_days(series["date"], asset["calendar"]) if asset["frequency"] == "daily" else None
    return OutlookInputs(series, sessions, lead.lack)


def with_new_edition(
    job: OutlookJob, record: pl.DataFrame, snapshot: Snapshot, inputs: Callable[[Snapshot], pl.DataFrame]
) -> OutlookJob:
    """The job with the last date due again, if that was published on other data and its outcome is unknown.

    `inputs` gives the series from all the data of a snapshot. A change of method or settings is no reason.
    """
    last = job.series["date"][-1]
    published = record.filter("published", pl.col("basis") != job.series["basis"][-1], horizon=1, date=last)
    for read_at in snapshot.read(RUNS).join(published, on="run_id", how="semi")["data_read_at"]:
        with suppress(UserError):  # an upgraded home may not know its returns of that time
            now, then = inputs(snapshot), inputs(snapshot.at(read_at)).filter(pl.col("date") <= last)
            if now["date"][-1] == last and _bases(now, "")[-1] != _bases(then, "").last():
                return replace(job, first=min(job.first, job.series.height - 1), is_new_edition=True)
    return job


def plan_outlook(
    run_id: str,
    symbol: str,
    series: pl.DataFrame,
    frequency: str,
    approved: ModelEntry | None,
    record: pl.DataFrame,
    sessions: pl.Series | None = None,
) -> OutlookJob:
    method, model = DEFAULT_METHOD, None
    identity: list[object] = [frequency, sorted(stage_versions("outlook").items())]
    if approved:
        ((method, model),) = model_groups([approved], "constant", frequency)[0].specs.items()
        identity += [method, spec_to_json(model), model_versions([model])]
    series = series.select("date", "return", *(name for name in SIDE_SERIES if name in series.columns))
    series = series.with_columns(basis=_bases(series, repr(identity), sessions))
    first = first_due(series, record, skipped=FIRST_RETURNS - 1)
    return OutlookJob(run_id, symbol, series, frequency, method, model, first, sessions)


def _bases(series: pl.DataFrame, identity: str, sessions: pl.Series | None = None) -> pl.Series:
    # An absent series counts as one that is all missing, so that attaching it later leaves earlier rows alone.
    columns = (
        (pl.col(name).to_physical() if name in series.columns else pl.lit(None)).cast(pl.Float64).alias(name)
        for name in ("date", "return", *SIDE_SERIES)
    )
    values = series.select(columns).fill_nan(None).fill_null(np.inf).to_numpy(order="c")
    if sessions is not None:  # a forecast also reads the sessions of its longest horizon
        following = sessions.search_sorted(series["date"], "right").to_numpy()
        coming = following[:, None] + np.arange(max(HORIZONS["daily"].recorded))
        values = np.ascontiguousarray(np.hstack([values, sessions.to_physical().to_numpy()[coming]]))
    state, digests = hashlib.blake2b(identity.encode(), digest_size=8), []
    for row in values:
        state.update(row.data)
        digests.append(state.digest())
    return pl.Series(np.frombuffer(b"".join(digests), "<i8"))


def first_due(series: pl.DataFrame, record: pl.DataFrame, skipped: int) -> int:
    record = record.filter(pl.col("horizon") == 1, pl.col("date") <= series["date"][-1])
    missing = series.slice(skipped).join(record, on="date", how="anti")
    outdated = record.filter(~pl.col("published")).join(series, on=["date", "basis"], how="anti")
    due = pl.concat([missing["date"], outdated["date"]])
    return series.height if due.is_empty() else int((series["date"] < due.min()).sum())
