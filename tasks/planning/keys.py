"""The keys under which results are stored and found again.

A *result* is a set of rows that are computed and stored together. Its *key* is a digest of everything that determines
those rows, so a run computes a result only if the store lacks its key. A key must hold no less, or a stale result would
be reused, and should hold no more, or work would be repeated for nothing.

Every key holds the asset's symbol and the declared versions (see `versions.py`) of its stage and the stages before.
No key holds source code or the release number. The rest is:

    result        is one for each       and its key holds
    fit           window and group      the estimates; whether the window is fixed; the bootstrap's size
    warm start    fixed window, group   the estimates on the day of the last full search (see `warm_starts.py`)
    raw           fixed window          the window's returns
    series        fixed window          the estimates of every group; the frequency
    forecast      span and group        the estimates; the data that the group reads, to the span's end; the horizons
    baselines     span, if moving       returns, realized and implied, to the span's end; the frequency; the horizons;
                                        for HAR, the returns and realized variances before the window too
    combination   span, if moving       the keys of the forecasts that it averages
    score         asset                 the whole series; the keys of all that it scores; the outlook's last basis

A *group* is the models that are fitted together because tests compare them. A *span* is a stretch of days from which
forecasts are made with one window's parameters. *The estimates* stands for what determines a group's parameters: the
data it reads in the window and at its last full search, its models and their options, and the versions of those models
and of all they nest.

Tests are stored with the fit, since they need more of a fit than its stored parameters. Series and forecasts hold
the estimates and not the fit's key. So a larger bootstrap, for example, fits again but forecasts nothing again.
"""

import polars as pl

from data_lake.storage.files import digest
from data_lake.tables.results import SERIES_KIND
from tasks.planning.jobs import Span
from tasks.planning.versions import STAGES, model_versions, stage_versions
from tasks.settings.models import Group
from tasks.settings.windows import LocatedWindow

_BASELINES_READ = ("date", "return", "realized", "implied")
HAR_READS = ["return", "realized"]


class SeriesDigests:
    """Digests of stretches of a series, which depend on those rows alone."""

    def __init__(self, series: pl.DataFrame) -> None:
        self._columns = {
            column.name: column.to_numpy()
            if column.dtype == pl.Array
            else column.to_physical().cast(pl.Float64).fill_null(float("nan")).to_numpy()
            for column in series.iter_columns()
        }
        self._known: dict[tuple[int, int, tuple[str, ...]], str] = {}

    def of(self, start: int, stop: int, columns: list[str] | None = None) -> str:
        asked = start, stop, tuple(sorted(columns or self._columns))
        if asked not in self._known:
            self._known[asked] = self._digest(*asked)
        return self._known[asked]

    def _digest(self, start: int, stop: int, columns: tuple[str, ...]) -> str:
        stretches = {name: self._columns[name][start:stop] for name in columns}
        # A column that has nothing in these rows counts as absent, so that attaching it later changes no key.
        present = {name: values for name, values in stretches.items() if (values == values).any()}
        return digest(*present, *(values.tobytes() for values in present.values()))


class Keys:
    """Makes the keys of one asset's results."""

    def __init__(self, symbol: str, series: pl.DataFrame, frequency: str) -> None:
        self._symbol, self._frequency, self._height = symbol, frequency, series.height
        self._data = SeriesDigests(series)
        self._baselines_read = [name for name in _BASELINES_READ if name in series.columns]
        realized = series.get_column("realized", default=pl.Series([]))
        self._first_realized = next(iter(realized.is_not_null().arg_true()), series.height)
        self._stages = {stage: repr(sorted(stage_versions(stage).items())) for stage in STAGES}
        self._models: dict[str, str] = {}

    def fit(self, window: LocatedWindow, group: Group, bootstrap: int) -> str:
        samples = bootstrap if len(group.specs) > 1 else 0  # a single model has no ratio to test
        detail = f"{window.kind == 'fixed'} {group.is_family} {samples}"
        return self._key("fit", "tests", self._estimates(window, group), detail)

    def warm_start(self, window: LocatedWindow, group: Group) -> str:
        # The prefix is the one under which earlier releases stored them.
        return self._key("anchor", "fit", self._estimates(window, group))

    def raw(self, window: LocatedWindow) -> str:
        return self._key("raw", "tests", self._data.of(window.start, window.stop, ["return"]))

    def series(self, window: LocatedWindow, groups: list[Group]) -> str:
        estimates = sorted(self._estimates(window, group) for group in groups)
        return self._key(SERIES_KIND, "series", self._frequency, *estimates)

    def forecast(self, window: LocatedWindow, group: Group, span: Span, horizons: list[int]) -> str:
        ahead = self._ahead(window, group.columns, span, horizons)
        return self._key("forecast", "forecasts", self._estimates(window, group), ahead)

    def baselines(self, window: LocatedWindow, span: Span, horizons: list[int]) -> str:
        ahead = self._ahead(window, self._baselines_read, span, horizons)
        has_har = self._first_realized < window.stop + span.last
        earlier = self._data.of(0, window.start, HAR_READS) if has_har else ""
        return self._key("baselines", "baselines", self._frequency, ahead, earlier)

    def combination(self, forecasts: list[str]) -> str:
        return self._key("combination", "combination", *sorted(forecasts))

    def score(self, forecasts: list[str], outlook: str) -> str:
        return self._key("score", "scores", self._data.of(0, self._height), outlook, *sorted(forecasts))

    def _estimates(self, window: LocatedWindow, group: Group) -> str:
        if group.description not in self._models:
            versions = model_versions(group.specs.values())
            self._models[group.description] = digest(group.description, repr(versions))
        read = [window, window.full_search] if window.full_search and group.has_many_maxima else [window]
        data = (self._data.of(each.start, each.stop, group.columns) for each in read)
        return self._models[group.description] + "".join(data)

    def _ahead(self, window: LocatedWindow, columns: list[str], span: Span, horizons: list[int]) -> str:
        data = self._data.of(window.start, window.stop + span.last, columns)
        return f"{data} {window.kind == 'fixed'} {span.first} {span.last} {horizons}"

    def _key(self, kind: str, stage: str, *inputs: str) -> str:
        return f"{kind}-{digest(self._symbol, self._stages[stage], *inputs)}"
