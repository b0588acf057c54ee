"""Fits a group of models to a window, and puts the estimates and tests into rows."""

import math
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

import volengine as ve
from data_lake.tables.results import (
    BIAS_TEST_VARIANTS,
    BIAS_TESTS,
    DIAGNOSTICS,
    FITS,
    GOODNESS_OF_FIT,
    LOCAL_OPTIMA,
    LR_TESTS,
    NO_MODEL,
    PARAMETERS,
    STABILITY_TESTS,
)
from tasks.compute.rows import Rows
from tasks.planning.jobs import Job, PlannedFit, WarmStart
from volengine.fitting.samples.idle import traded_rows
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.fitting.search.strategy import LocalOptima
from volengine.inference.bias import VARIANTS, bias_rows
from volengine.inference.goodness import goodness_rows
from volengine.inference.likelihood_ratio import rejection_p_values
from volengine.inference.residuals import diagnostic_rows
from volengine.inference.stability import stability_rows
from volengine.model.spec import Spec
from volengine.model.variance import ALIASES
from volengine.restoring import engine_arguments, spec_from_json, spec_to_json, usable_rows
from volengine.results import estimate_of
from volengine.univariate import fit_many

_COMMON_NAMES = {cell: alias for alias, cell in ALIASES.items()}
_spec = lru_cache(maxsize=256)(spec_from_json)


def estimate(planned: PlannedFit, job: Job, rows: Rows) -> dict[str, ve.Fit]:
    """Returns the fits that did not fail."""
    specs, window = planned.group.specs, job.series.head(job.size)
    first = next(iter(specs.values()))
    sample = usable_rows(window, first)
    described = {
        label: _describe(label, spec, planned.group.is_family, sample.height < window.height)
        for label, spec in specs.items()
    }
    optima = _local_optima(planned.warm_start, list(specs.values()), rows) if planned.warm_start else None
    try:
        fitted = _fit(sample, list(specs.values()), optima)
    except UnusableDataError as reason:  # such as constant returns, or too few for so many parameters
        rows.add(
            FITS,
            planned.key,
            [row | {"status": "failed", "message": str(reason)} for row in described.values()],
        )
        return {}
    fits = dict(zip(specs, fitted, strict=True))
    usable = {label: fit for label, fit in fits.items() if fit.status != "failed"}
    if len(fits) > 1:
        tests = _lr_rows(fits, 0 if first.exog else job.bootstrap)
        rows.add(LR_TESTS, planned.key, tests)
        cells = {label: spec.canonical_model for label, spec in specs.items()}
        by_cell = rejection_p_values(
            {
                (cells[row["null_model"]], cells[row["alternative_model"]]): row["robust_p_value"]
                for row in tests
            }
        )
        for label in usable:
            described[label]["rejection_p_value"] = by_cell.get(cells[label])
    rows.add(FITS, planned.key, [described[label] | outcome_row(fit) for label, fit in fits.items()])
    for label, fit in usable.items():
        rows.add(PARAMETERS, planned.key, parameter_rows(fit), model=label)
        if job.is_moving:
            rows.add(BIAS_TESTS, planned.key, bias_rows(fit, ["joint"])["joint"], model=label)
            continue
        by_variant = bias_rows(fit, VARIANTS)
        rows.add(BIAS_TESTS, planned.key, by_variant.pop("joint"), model=label)
        _add_diagnostics(rows, planned.key, label, fit, by_variant)
        rows.add(GOODNESS_OF_FIT, planned.key, goodness_rows(fit), model=label)
        if fit.nparams:
            rows.add(STABILITY_TESTS, planned.key, stability_rows(fit), model=label)
    return usable


def _fit(sample: pl.DataFrame, specs: list[Spec], optima: LocalOptima | None) -> list[ve.Fit]:
    return fit_many(
        sample["return"].to_numpy(), specs, local_optima=optima, **engine_arguments(sample, specs[0])
    )


def _local_optima(start: WarmStart, specs: list[Spec], rows: Rows) -> LocalOptima:
    """Read from their rows, or else found by the full search and put into rows."""
    if start.local_optima is not None:
        stored = (
            start.local_optima.sort(LOCAL_OPTIMA.key)
            .group_by("spec")
            .agg(pl.col("optimum").n_unique(), "value")
        )
        return {_spec(spec): np.reshape(values, (count, -1)) for spec, count, values in stored.iter_rows()}
    optima = LocalOptima()
    with suppress(UnusableDataError):  # the window itself is then searched in full, or says why it cannot be
        _fit(usable_rows(start.series, specs[0]), specs, optima)
    if start.is_new:
        for spec, points in optima.items():
            coordinates = [{"optimum": i, "position": j, "value": x} for (i, j), x in np.ndenumerate(points)]
            rows.add(LOCAL_OPTIMA, start.key, coordinates, spec=spec_to_json(spec))
        rows.finish(start.key)
    return optima


def diagnose_raw_returns(key: str, window: pl.DataFrame, rows: Rows) -> None:
    with suppress(UnusableDataError):  # the fits already say why these returns are unusable
        returns = traded_rows(window)["return"].to_numpy()
        _add_diagnostics(rows, key, NO_MODEL, returns, bias_rows(returns, [v for v in VARIANTS if v != "lm"]))


def outcome_row(fit: ve.Fit) -> dict[str, Any]:
    row = {"status": fit.status, "message": fit.message, "nobs": fit.nobs, "nparams": fit.nparams}
    if fit.status == "failed":
        return row
    state = fit.stationarity
    return row | {
        "bounds_hit": ", ".join(fit.bounds_hit) or None,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "bic": fit.bic,
        "persistence": state.persistence,
        "half_life": state.half_life,
        "long_run_volatility": state.long_run_volatility,
        "stationarity_note": state.note or None,
        "variance_ratio": fit.variance_ratio if estimate_of(fit).dynamics.model.driver_lags else None,
    }


def parameter_rows(fit: ve.Fit) -> list[dict[str, Any]]:
    robust, hessian, opg = (fit.std_errors(kind) for kind in ("robust", "hessian", "opg"))
    is_singular = not any(map(math.isfinite, robust.values()))

    def note(name: str) -> str | None:
        if name not in robust:
            return "fixed"
        return None if math.isfinite(robust[name]) else "singular" if is_singular else "on a bound"

    return [
        {
            "parameter": name,
            "position": position,
            "estimate": value,
            "std_error": robust.get(name),
            "hessian_std_error": hessian.get(name),
            "opg_std_error": opg.get(name),
            "note": note(name),
        }
        for position, (name, value) in enumerate(fit.params.items(), start=1)
    ]


def _describe(label: str, spec: Spec, is_family: bool, lacks_days: bool) -> dict[str, Any]:
    form, asymmetry = spec.model.split("-") if is_family else (None, None)
    observations = "prefiltered returns" if spec.prefilter else "returns"
    if spec.variance_model().needs_measure:
        observations += " and realized variance"
    lags = spec.variance_model().driver_lags
    needed = sorted(spec.exog) + ([f"{lags} earlier values of the driver"] if lags else [])
    if lacks_days and needed:
        observations += f" on days with {' and '.join(needed)}"
    return {
        "model": label,
        "alias": _COMMON_NAMES.get(spec.model, spec.model) + label.removeprefix(spec.model)
        if is_family
        else label,
        "form": form,
        "asymmetry": asymmetry,
        "mean": spec.mean,
        "dist": spec.dist,
        "observations": observations,
        "spec": spec_to_json(spec),
    }


def _lr_rows(fits: dict[str, ve.Fit], bootstrap: int) -> list[dict[str, Any]]:
    rows = ve.lr_tests(fits, bootstrap=bootstrap).to_dicts()
    for row in rows:
        row |= {
            "null_model": row.pop("null"),
            "alternative_model": row.pop("alternative"),
            "note": row["note"] or None,
        }
        null, larger = (
            fits[row[side]].spec.canonical_model.split("-")[0] for side in ("null_model", "alternative_model")
        )
        row["kind"] = "feedback" if larger == "feedback" else "asymmetry" if null == larger else "form"
    return rows


def _add_diagnostics(
    rows: Rows, key: str, label: str, tested: Any, by_variant: dict[str, list[dict[str, Any]]]
) -> None:
    rows.add(DIAGNOSTICS, key, diagnostic_rows(tested), model=label)
    for variant, bias in by_variant.items():
        rows.add(BIAS_TEST_VARIANTS, key, bias, model=label, variant=variant)
