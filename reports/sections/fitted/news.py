"""News impact curves, in Engle and Ng's form and in Hentschel's."""

from collections.abc import Iterator

import numpy as np

from reports.analysis.asset import AssetResults
from reports.model import cells, words
from reports.model.chart import Chart
from reports.model.document import Block, Figure, ReportTable, TableColumn
from reports.model.names import FORMS, model_cell, model_curve

_TABULATED_SHOCKS = (-5, -3, -2, -1, 0, 1, 2, 3, 5)
SHOCK_TITLE = "Shock, in standard deviations"


def news_impact(asset: AssetResults) -> Iterator[Block]:
    if not asset.featured:
        return
    family, spline = asset.main.family, asset.main.find("pnp")
    models = list(dict.fromkeys(filter(None, [*asset.featured, asset.main.asymmetric_model, spline])))
    general = [family.label(cell) for form in FORMS if family.is_fitted(cell := f"{form}-both")]
    z = asset.curve(models[0])["z"].to_numpy()
    following = {model: asset.annual(asset.curve(model)["variance"]) for model in models}
    scale = 100 * np.sqrt(asset.periods_per_year)
    surprises = {
        model: scale * asset.curve(model)["volatility_surprise"].to_numpy() for model in general or models
    }
    levels = [model_curve(model, 100 * values) for model, values in following.items()]
    changes = [model_curve(model, values) for model, values in surprises.items()]
    caption = "Both start from the sample's variance, and are annualised. "
    if spline:
        caption += f"{spline} is Engle and Ng's non-parametric curve, which assumes no shape; "
        caption += "its ends rest on few shocks. "
    caption += "The second chart is Hentschel's Figure 3: the next volatility less its expectation."
    yield Figure(
        "News impact curves",
        [
            Chart(f"Volatility on the next {asset.period}", z, levels, "%", x_title=SHOCK_TITLE),
            Chart("Surprise in volatility, in points", z, changes, x_title=SHOCK_TITLE, rules=[0]),
        ],
        caption,
    )
    yield ReportTable(
        "news-impact",
        f"Volatility on the next {asset.period}, by the size of the shock",
        [
            TableColumn("Model", "name"),
            *(
                TableColumn(words.fixed(shock, 0, signed=True) + ("σ" if shock else ""))
                for shock in _TABULATED_SHOCKS
            ),
        ],
        [
            [model_cell(model), *map(cells.percent, asset.volatility_after(model, _TABULATED_SHOCKS))]
            for model in models
        ],
        "Annualised, starting from the sample's variance.",
    )
