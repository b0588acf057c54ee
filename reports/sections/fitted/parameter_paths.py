"""How the parameters, and the evidence of asymmetry, moved from one window to the next."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from reports.analysis.asset import AssetResults
from reports.model import words
from reports.model.cells import SIGNIFICANT
from reports.model.chart import Chart, Series
from reports.model.document import Figure
from reports.model.names import MEASURED, colour, full_name, model_line

_MEANINGS = {
    "b": "Shift b",
    "c": "Rotation c",
    "gamma": "Extra weight γ",
    "lambda": "Power λ",
    "alpha": "Weight of news α",
    "beta": "Memory β",
}
_MOST_PARAMETERS = 4
_SMALLEST_P = 1e-10


def parameter_paths(asset: AssetResults) -> Iterator[Figure]:
    fits = asset.moving_fits
    ends = fits["window_end"].unique().sort()
    fitted = fits.filter(pl.col("status") != "failed")["model"].unique().sort().to_list()
    if len(ends) < 2 or not fitted:
        return
    # With b and c both free the two trade off from window to window, so each is read where it acts alone.
    shift, rotation, power = (
        model if (model := asset.main.find(*names)) in fitted else None
        for names in (["square-shift"], ["square-rot", "gjr"], ["power-both", "power-rot"])
    )
    plain = next(model for model in (shift, rotation, asset.model, *fitted) if model and model in fitted)
    owners = dict(
        zip(_MEANINGS, (shift or plain, rotation, rotation or plain, power, plain, plain), strict=True)
    )
    charts = [chart for name, model in owners.items() if model and (chart := _path(asset, ends, model, name))]
    persistence = model_line(plain, _over_time(ends, fits.filter(model=plain), "persistence"), 1.8)
    charts = [*charts[:_MOST_PARAMETERS], _chart(f"Persistence, in {full_name(plain)}", ends, [persistence])]
    caption = (
        f"{words.count(len(ends), fits['window_kind'][0] + ' window')}, by their last day. Grey lines lie two "
        "robust standard errors away, and stop where the estimate is on a bound or its error exceeds the path's range."
    )
    if (evidence := _evidence(asset, ends)) and evidence.drawn:
        charts.append(evidence)
        caption += " Above the dashed line, symmetry is rejected at 5%; robust p-values are cut off at 10⁻¹⁰."
    if drawn := [chart for chart in charts if chart.drawn]:
        yield Figure("Parameter paths", drawn, caption)


def _over_time(ends: pl.Series, rows: pl.DataFrame, column: str) -> np.ndarray:
    moving = rows.filter(pl.col("window_kind") != "fixed")
    return ends.to_frame().join(moving, on="window_end", how="left", maintain_order="left")[column].to_numpy()


def _chart(title: str, ends: pl.Series, series: list[Series], rules: tuple[float, ...] = ()) -> Chart:
    return Chart(title, ends.to_numpy(), series, decimals=4, rules=rules, is_low=True)


def _path(asset: AssetResults, ends: pl.Series, model: str, parameter: str) -> Chart | None:
    rows = asset.table("parameters").filter(
        pl.col("note").ne_missing("fixed"), model=model, parameter=parameter
    )
    estimate, error = _over_time(ends, rows, "estimate"), _over_time(ends, rows, "std_error")
    if np.isnan(estimate).all():
        return None
    # One wild standard error would flatten the path.
    width = np.where(error <= np.nanmax(estimate) - np.nanmin(estimate), 2 * error, np.nan)
    series = [
        Series("+2 s.e.", estimate + width, MEASURED),
        Series("−2 s.e.", estimate - width, MEASURED),
        Series("Estimate", estimate, colour(model), width=1.8),
    ]
    return _chart(f"{_MEANINGS[parameter]}, in {full_name(model)}", ends, series)


def _evidence(asset: AssetResults, ends: pl.Series) -> Chart | None:
    family = asset.main.family
    if (verdict := family.asymmetry()) is None:
        return None
    null, alternative = family.label(f"{verdict.form}-sym"), family.label(verdict.cell)
    tests = asset.table("lr_tests").filter(null_model=null, alternative_model=alternative)
    strength = -np.log10(np.maximum(_over_time(ends, tests, "robust_p_value"), _SMALLEST_P))
    title = f"Evidence of asymmetry in the {verdict.form} form: −log₁₀ p"
    return _chart(title, ends, [model_line(alternative, strength, 1.8)], (-np.log10(SIGNIFICANT),))
