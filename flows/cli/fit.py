"""The `fit` command."""

import json as json_text
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from data_lake.errors import UserError
from flows.cli.data import Reading, read_options

if TYPE_CHECKING:
    from volengine import Fit


def fit(
    file: Path,
    /,
    *,
    model: str = "garch",
    mean: Literal["zero", "constant", "variance", "volatility"] | None = None,
    dist: str = "normal",
    stationary: bool = False,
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
    stationary
        Hold the persistence at or below 1, so that forecasts do not explode.
    json
        Print one JSON object.
    """
    import volengine as ve
    from data_lake.market import read_returns

    data = read_returns(file, read_options(options))
    dates = data.rows["date"].to_numpy() if "date" in data.rows.columns else None
    returns = data.rows["return"].to_numpy()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            result = ve.fit(returns, model, mean=mean, dist=dist, stationary=stationary, dates=dates)
        except ValueError as error:
            raise UserError(str(error)) from None
        facts = _facts(result)
    cautions = dict.fromkeys(str(each.message).replace("stationary=True", "--stationary") for each in caught)
    facts["warnings"] = list(cautions)
    if json:
        from flows.cli.rows import plain

        print(json_text.dumps(plain(facts | {"notes": data.notes}), indent=2, ensure_ascii=False))
    else:
        print(*data.notes, result, sep="\n")
        _print_tests(facts)
        for caution in cautions:
            print(f"Warning: {caution}")
    return int(result.status == "failed")


def _facts(result: "Fit") -> dict[str, Any]:
    import volengine as ve
    from tasks.compute.estimates import outcome_row

    facts = {"model": result.model, "mean": result.spec.mean, "dist": result.spec.dist, **outcome_row(result)}
    if result.dates is not None:
        facts |= {"first_date": str(result.dates[0])[:10], "last_date": str(result.dates[-1])[:10]}
    if result.status == "failed":
        return facts
    return facts | {
        "params": result.params,
        "std_errors": result.std_errors(),
        "bias_tests": ve.bias_tests(result).to_dicts(),
        "diagnostics": ve.diagnostics(result).to_dicts(),
        "forecast": result.forecast(1).row(0, named=True),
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
