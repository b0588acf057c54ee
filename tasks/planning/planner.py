"""Works out an asset's results, and which of them are not yet stored."""

from dataclasses import replace

import polars as pl

from data_lake.errors import UserError
from data_lake.runs.results import AssetResultStore
from data_lake.tables.forecasts import BASELINES, COMBINATION, FORECASTS
from data_lake.tables.results import LOCAL_OPTIMA, PARAMETERS
from tasks.planning.jobs import Job, PlannedFit, PlannedForecast, Span, WarmStart
from tasks.planning.keys import HAR_READS, Keys
from tasks.planning.plan import AssetPlan
from tasks.planning.warm_starts import last_full_search
from tasks.settings.file import Settings
from tasks.settings.models import Group, model_groups
from tasks.settings.windows import SHORTEST_WINDOW, LocatedWindow
from volengine.fitting.samples.driver import Driver
from volengine.restoring import with_driver_lags

TERM_STRUCTURE = range(1, 23)
_FEWEST_MOVING = 250
_SIMPLE_BASELINES = tuple(name for name in BASELINES if name != COMBINATION)


class Planner:
    def __init__(
        self,
        series: pl.DataFrame,
        frequency: str,
        settings: Settings,
        stored: AssetResultStore,
        outlook_key: str = "",
        driver: Driver | None = None,
    ) -> None:
        listed = (settings.models, settings.rolling_models if settings.rolling else ())
        groups = [group for entries in listed for group in model_groups(entries, settings.mean, frequency)]
        series = with_driver_lags(series, driver, (spec for group in groups for spec in group.specs.values()))
        self._series, self._frequency, self._settings, self._stored = series, frequency, settings, stored
        self._keys = Keys(stored.symbol, series, frequency)
        self._outlook_key = outlook_key
        self._known = stored.keys()
        self._planned: set[str] = set()
        self._plan = AssetPlan(stored.symbol)

    def plan(self) -> AssetPlan:
        self._plan_fixed_windows()
        self._plan_moving_windows()
        self._load_parameters()
        self._load_forecasts()
        self._load_local_optima()
        return self._plan

    def _plan_fixed_windows(self) -> None:
        settings, dates = self._settings, self._series["date"]
        groups = self._usable(
            model_groups(settings.models, settings.mean, self._frequency, settings.stationary)
        )
        has_full = any(entry.name == "full" for entry in settings.windows)
        for entry in settings.windows:
            window = entry.locate(dates)
            if (size := window.stop - window.start) < SHORTEST_WINDOW:
                self._plan.notes.append(
                    f"Window {entry.name} has {size} returns; a fit needs {SHORTEST_WINDOW}."
                )
            elif not (entry.years and window.start == 0 and has_full):  # it would only repeat `full`
                window = replace(window, full_search=last_full_search(entry, self._series))
                self._add(
                    window, groups, [Span(0, 0)], sorted({*TERM_STRUCTURE, *settings.horizons}), window.name
                )
        if not self._plan.listed:
            raise UserError(" ".join([*self._plan.notes, "Give more data, or change `windows` or `models`."]))

    def _plan_moving_windows(self) -> None:
        settings, dates, rolling = self._settings, self._series["date"], self._settings.rolling
        if rolling is None:
            return
        groups = self._usable(
            model_groups(settings.rolling_models, rolling.mean, self._frequency, settings.stationary)
        )
        for window in rolling.windows(dates):
            later = len(dates) - window.stop
            # Until the next refit is due, each day's forecasts are one result, so that a night adds only its own.
            spans = (
                [Span(0, rolling.step - 1)]
                if later >= rolling.step - 1
                else [Span(i, i) for i in range(later + 1)]
            )
            listing = f"{window.kind}:{dates[window.stop - 1].year}"
            self._plan.scored_keys += self._add(window, groups, spans, settings.horizons, listing)
        if not self._plan.scored_keys:
            self._plan.notes.append(f"No out-of-sample scores: they need more than {rolling.window} returns.")
            return
        key = self._keys.score(self._plan.scored_keys, self._outlook_key)
        self._list("scores", LocatedWindow(rolling.kind, rolling.kind, 0, len(dates)), [key])
        self._plan.score_key, self._plan.needs_scoring = key, self._is_new(key)

    def _usable(self, groups: list[Group]) -> list[Group]:
        usable = []
        for group in groups:
            if missing := [name for name in group.columns if name not in self._series.columns]:
                note = f"{next(iter(group.specs))} was left out: the asset has no {missing[0]} series."
                if note not in self._plan.notes:
                    self._plan.notes.append(note)
            else:
                usable.append(group)
        return usable

    def _add(
        self,
        window: LocatedWindow,
        groups: list[Group],
        spans: list[Span],
        horizons: list[int],
        listing: str,
    ) -> list[str]:
        """Plan one window, and return the keys of its forecasts."""
        is_moving = window.kind != "fixed"
        bootstrap = 0 if is_moving else self._settings.bootstrap
        groups = [group for group in groups if self._covers(window, group)]
        if not groups:
            return []
        fits = [
            PlannedFit(self._keys.fit(window, group, bootstrap), group, self._warm_start(window, group))
            for group in groups
        ]
        forecasts, to_combine = [], []
        for span in spans:
            in_span = [
                PlannedForecast(self._keys.forecast(window, group, span, horizons), span, tuple(group.specs))
                for group in groups
            ]
            if is_moving:
                members = [forecast.key for forecast in in_span]
                combination = PlannedForecast(self._keys.combination(members), span, (COMBINATION,))
                baselines = PlannedForecast(
                    self._keys.baselines(window, span, horizons), span, _SIMPLE_BASELINES
                )
                in_span += [combination, baselines]
                if combination.key not in self._known:
                    to_combine += [key for key in members if key in self._known]
            forecasts += in_span
        series_key = None if is_moving else self._keys.series(window, groups)
        raw_key = None if is_moving else self._keys.raw(window)
        keys = [
            *sorted(fit.key for fit in fits),
            *(forecast.key for forecast in forecasts),
            series_key,
            raw_key,
        ]
        keys += [fit.warm_start.key for fit in fits if fit.warm_start]
        self._list(listing, window, [key for key in keys if key])

        reused = [fit for fit in fits if fit.key in self._known]
        self._plan.fits_reused += sum(len(fit.group.specs) for fit in reused)
        job = Job(
            series=self._series[window.start : window.stop + spans[-1].last],
            size=window.stop - window.start,
            frequency=self._frequency,
            is_moving=is_moving,
            horizons=horizons,
            bootstrap=bootstrap,
            to_fit=[fit for fit in fits if self._is_new(fit.key)],
            to_restore=[],
            forecasts=[forecast for forecast in forecasts if self._is_new(forecast.key)],
            series_key=series_key if series_key and self._is_new(series_key) else None,
            raw_key=raw_key if raw_key and self._is_new(raw_key) else None,
            to_combine=to_combine,
        )
        for warm_start in (fit.warm_start for fit in job.to_fit if fit.warm_start):
            warm_start.is_new = self._is_new(warm_start.key)
        if is_moving:
            self._note_due(groups, job.series.slice(job.size - 1))
            if "realized" in self._series.columns:
                job.earlier = self._series[: window.start, HAR_READS]
        forecasting = {forecast.models for forecast in job.forecasts}
        job.to_restore = [fit for fit in reused if job.series_key or tuple(fit.group.specs) in forecasting]
        if job.to_fit or job.forecasts or job.series_key or job.raw_key:
            self._plan.jobs.append(job)
        return [forecast.key for forecast in forecasts]

    def _warm_start(self, window: LocatedWindow, group: Group) -> WarmStart | None:
        searched = window.full_search
        if not (searched and group.has_many_maxima):
            return None
        return WarmStart(self._keys.warm_start(searched, group), self._series[searched.start : searched.stop])

    def _note_due(self, groups: list[Group], origins: pl.DataFrame) -> None:
        for group in groups:
            for model in group.specs if len(group.columns) > 2 else ():
                dates = origins.drop_nulls(group.columns)["date"]
                self._plan.due.setdefault(model, dates.clear()).append(dates)

    def _covers(self, window: LocatedWindow, group: Group) -> bool:
        """A model that reads another series is fitted on the window's days that have it."""
        if len(group.columns) == 2:
            return True
        rows = self._series[window.start : window.stop].drop_nulls(group.columns).height
        return rows >= (
            SHORTEST_WINDOW if window.kind == "fixed" else min(_FEWEST_MOVING, window.stop - window.start)
        )

    def _is_new(self, key: str) -> bool:
        """True once for each key that is not stored: two windows may hold the same days."""
        is_new = key not in self._known and key not in self._planned
        self._planned.add(key)
        return is_new

    def _list(self, listing: str, window: LocatedWindow, keys: list[str]) -> None:
        dates = self._series["date"]
        shared = {
            "window_name": window.name,
            "window_kind": window.kind,
            "window_start": dates[window.start],
            "window_end": dates[window.stop - 1],
        }
        self._plan.listed.setdefault(listing, []).extend({"result_key": key, **shared} for key in keys)

    def _load_parameters(self) -> None:
        jobs = {fit.key: job for job in self._plan.jobs for fit in job.to_restore}
        if jobs:
            rows = self._stored.read(PARAMETERS, list(jobs)).select(
                "result_key", "model", "parameter", "estimate"
            )
            for key, model, parameter, estimate in rows.iter_rows():
                jobs[key].stored_parameters.setdefault(model, {})[parameter] = estimate

    def _load_forecasts(self) -> None:
        if keys := [key for job in self._plan.jobs for key in job.to_combine]:
            rows = self._stored.read(FORECASTS, keys)
            for job in self._plan.jobs:
                if job.to_combine:
                    job.stored_forecasts = rows.filter(pl.col("result_key").is_in(job.to_combine))

    def _load_local_optima(self) -> None:
        warm_starts = [fit.warm_start for job in self._plan.jobs for fit in job.to_fit if fit.warm_start]
        if stored := [warm_start for warm_start in warm_starts if warm_start.key in self._known]:
            rows = self._stored.read(LOCAL_OPTIMA, [warm_start.key for warm_start in stored])
            for warm_start in stored:
                warm_start.local_optima = rows.filter(result_key=warm_start.key)
