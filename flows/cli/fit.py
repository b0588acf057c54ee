"""The `fit` command."""

import gc
import json as json_text
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from data_lake.errors import UserError
from flows.cli.data import Reading, read_options

if TYPE_CHECKING:
    from volengine import Fit


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The command is mostly imports, which leave many objects to search, now and at the exit, and no garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@_no_garbage_collection()
def fit(
    file: Path,
    /,
    *,
    model: str = "garch",
    mean: Literal["zero", "constant", "variance", "volatility"] | None = None,
    dist: str = "normal",
    ar: str = "0",
    ma: int = 0,
    p: int = 1,
    q: int = 1,
    m: str | None = None,
    lags: int | None = None,
    target: bool = False,
    stationary: bool = False,
    horizon: int = 1,
    json: bool = False,
    options: Reading = None,
) -> int:
    """Fit one model to one file and print it with its tests. Stores nothing and needs no Prefect.

    Parameters
    ----------
    file
        Prices or returns, as `volengine inspect` reads them. Prices become log returns, as fractions.
    model
        Such as garch, gjr, egarch, aparch, hentschel, or a cell of the family such as abs-shift.
    mean
        The mean equation. Default: constant, or variance for the feedback models.
    dist
        The distribution of the shocks, such as normal, t, skewt or jsu.
    ar
        Lags of the return in the mean: 2 is the first two, 1,5,22 is just those, and 5, is the fifth alone.
    ma
        Lags of the residual in the mean.
    p
        Lags of the shock in the variance.
    q
        Lags of the variance; 0 gives ARCH.
    m
        The window of mf2 in periods, or auto to choose it by BIC.
    lags
        How many months of past variance drive midas.
    target
        Set the intercept so that the long-run variance is the sample's.
    stationary
        Hold the persistence at or below 1, so that forecasts do not explode.
    horizon
        Forecast each period up to this many ahead.
    json
        Print one JSON object.
    """
    import volengine as ve
    from data_lake.market import read_returns

    chosen: dict[str, Any] = {"ar": _lags(ar), "ma": ma, "p": p, "q": q, "target": target}
    if lags is not None:
        chosen["lags"] = lags
    if m is not None:
        chosen["m"] = int(m) if m.isdecimal() else m
    if horizon < 1:
        raise UserError(f"--horizon must be at least 1, not {horizon}.")
    data = read_returns(file, read_options(options))
    dates = data.rows["date"].to_numpy() if "date" in data.rows.columns else None
    returns = data.rows["return"].to_numpy()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            result = ve.fit(
                returns, model, mean=mean, dist=dist, stationary=stationary, dates=dates, **chosen
            )
            facts = _facts(result, horizon)
        except ValueError as error:
            raise UserError(str(error)) from None
    cautions = dict.fromkeys(str(each.message).replace("stationary=True", "--stationary") for each in caught)
    facts["warnings"] = list(cautions)
    if json:
        from flows.cli.rows import plain

        print(json_text.dumps(plain(facts | {"notes": data.notes}), indent=2, ensure_ascii=False))
    else:
        print(*data.notes, result, sep="\n")
        _print_tests(facts)
        if horizon > 1 and "forecasts" in facts:
            _print_forecasts(facts["forecasts"])
        for caution in cautions:
            print(f"Warning: {caution}")
    return int(result.status == "failed")


def _lags(text: str) -> int | list[int]:
    try:
        return [int(lag) for lag in text.removesuffix(",").split(",")] if "," in text else int(text)
    except ValueError:
        raise UserError(
            f"--ar takes a number of lags, such as 2, or a list, such as 1,5,22; not {text!r}."
        ) from None


def _facts(result: "Fit", horizon: int) -> dict[str, Any]:
    import volengine as ve
    from tasks.compute.estimates import outcome_row

    facts = {"model": result.model, "mean": result.spec.mean, "dist": result.spec.dist, **outcome_row(result)}
    if result.dates is not None:
        facts |= {"first_date": str(result.dates[0])[:10], "last_date": str(result.dates[-1])[:10]}
    if result.status == "failed":
        return facts
    forecasts = result.forecast(horizon).to_dicts()
    return facts | {
        "params": result.params,
        "std_errors": result.std_errors(),
        "bias_tests": ve.bias_tests(result).to_dicts(),
        "diagnostics": ve.diagnostics(result).to_dicts(),
        "forecast": forecasts[0],
        "forecasts": forecasts,
    }


def _print_tests(facts: dict[str, Any]) -> None:
    for key, title in (("bias_tests", "Engle-Ng bias test"), ("diagnostics", "standardised residuals")):
        if key in facts:
            print(f"\n{title:<24}{'statistic':>11}{'p-value':>11}")
        for row in facts.get(key, []):
            cells = (
                "" if row[c] is None else f"{row[c]:.{n}f}" for c, n in (("statistic", 3), ("p_value", 4))
            )
            print(f"{row['test']:<24}{''.join(cell.rjust(11) for cell in cells)}".rstrip())
    forecast = facts.get("forecast")
    if forecast and None not in (forecast[name] for name in ("return_variance", "var_1pct", "es_2_5pct")):
        print(
            f"\nNext period, in the returns' unit: volatility {forecast['return_variance'] ** 0.5:.4g}, "
            f"1% Value at Risk {forecast['var_1pct']:.4g}, 2.5% expected shortfall {forecast['es_2_5pct']:.4g}"
        )


def _print_forecasts(forecasts: list[dict[str, Any]]) -> None:
    titles = ("volatility", "summed: s.d.", "1% VaR", "2.5% ES")
    print("\nThe volatility is that period's. The rest are of the return summed up to it.")
    print(f"{'ahead':>5}{''.join(title.rjust(14) for title in titles)}")
    for row in forecasts:
        summed = row["return_variance"] and row["return_variance"] ** 0.5
        figures = (row["volatility"], summed, row["var_1pct"], row["es_2_5pct"])
        cells = ("" if figure is None else f"{figure:.4g}" for figure in figures)
        print(f"{row['horizon']:>5}{''.join(cell.rjust(14) for cell in cells)}")
