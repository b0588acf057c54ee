"""Every model's rank for every asset, in and out of sample."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from data_lake.tables.forecasts import BASELINES
from reports.analysis.headline import Headline
from reports.model import cells
from reports.model.document import ReportTable, TableCell, TableColumn
from reports.pages.asset import page_name

_MOST_COLUMNS = 36
# One hue, so that the order survives colour blindness and a grey printer.
_BEST, _WORST = np.array([96, 165, 215]), np.array([247, 249, 251])
Ranks = Mapping[str, int | None]


def heat_maps(headlines: dict[str, Headline]) -> Iterator[ReportTable]:
    order = list(
        dict.fromkeys(model for headline in headlines.values() for model in headline.in_sample_ranks)
    )
    yield from _maps(
        ("in-sample", "Rank of the variance equations in sample, by BIC", "1 is best."),
        {symbol: headline.in_sample_ranks for symbol, headline in headlines.items()},
        order,
        lambda symbol, model: model == headlines[symbol].best_in_sample,
    )
    yield from _maps(
        (
            "out-of-sample",
            "Rank out of sample, by QLIKE one period ahead",
            "Bold ranks are in the 90% model confidence set. The last columns are baselines.",
        ),
        {symbol: each.out_of_sample_ranks for symbol, each in headlines.items() if each.out_of_sample_ranks},
        order,
        lambda symbol, model: model in headlines[symbol].confidence_set,
    )


def _maps(
    texts: tuple[str, str, str],
    ranks: Mapping[str, Ranks],
    order: list[str],
    is_strong: Callable[[str, str], bool],
) -> Iterator[ReportTable]:
    """One table, or several if the models would not fit across a page."""
    name, title, caption = texts
    present = {model for row in ranks.values() for model in row}
    others = sorted(present.difference(order), key=lambda model: (model in BASELINES, model))
    models = [*(model for model in order if model in present), *others]
    parts = math.ceil(len(models) / _MOST_COLUMNS)
    for part in range(parts):
        shown = models[part * len(models) // parts : (part + 1) * len(models) // parts]
        rows = [
            [
                TableCell(symbol, link=page_name(symbol)),
                *(_tile(row, model, is_strong(symbol, model)) for model in shown),
            ]
            for symbol, row in ranks.items()
        ]
        columns = [TableColumn("Asset", "name"), *(TableColumn(model, "tile") for model in shown)]
        suffix, continued = (f"-{part + 1}", ", continued") if part else ("", "")
        yield ReportTable(
            name + suffix, title + continued, columns, rows, caption, "heat", "Darker is better."
        )


def _tile(ranks: Ranks, model: str, is_strong: bool) -> TableCell:
    if model not in ranks:
        return cells.missing("not fitted for this asset, or too few of its forecasts could be scored")
    if (rank := ranks[model]) is None:
        return cells.missing(
            "fitted with another mean or distribution, or to other observations, so not ranked"
        )
    if rank == 0:
        return TableCell("×", tone="bad", footnote="The fit failed.")
    share = ((rank - 1) / max(1, max(filter(None, ranks.values())) - 1)) ** 0.6
    red, green, blue = np.rint(_BEST + share * (_WORST - _BEST)).astype(int)
    return TableCell(str(rank), rank, is_strong=is_strong, fill=f"#{red:02X}{green:02X}{blue:02X}")
