"""How the models compare across assets, and what their names mean."""

from collections.abc import Iterator

from reports.analysis.family import MIXED, NO_ASYMMETRY
from reports.analysis.headline import Headline
from reports.model import cells, words
from reports.model.document import Block, Page, Paragraph, ReportTable, Section, TableCell, TableColumn
from reports.model.names import colour
from reports.model.plain_names import plain_name
from reports.pages.asset import page_name
from reports.pages.heat_maps import heat_maps


def models_page(headlines: dict[str, Headline]) -> Page:
    content: dict[str, list[Block]] = {
        "By asset": [*_in_brief(headlines), _by_asset(headlines)],
        "Models against assets": list(heat_maps(headlines)),
        "Names": [_names(headlines)],
    }
    sections = [Section(title, blocks) for title, blocks in content.items() if headlines and blocks]
    subtitle = "How the models compare. The outlook does not depend on which of them wins."
    notices = [] if headlines else [Paragraph("No asset has results.", "warning")]
    return Page("models", "Models", subtitle, sections, notices)


def _in_brief(headlines: dict[str, Headline]) -> Iterator[Paragraph]:
    sentences, garch = [], plain_name("garch")
    if len(kinds := [each.asymmetry for each in headlines.values() if each.asymmetry]) > 1:
        found = sum(kind not in (NO_ASYMMETRY, MIXED) for kind in kinds)
        sentences.append(f"Asymmetry is found in {words.share(found, len(kinds))} assets tested.")
    if len(p_values := [each.p_values[garch] for each in headlines.values() if garch in each.p_values]) > 1:
        rejected = sum(p < cells.SIGNIFICANT for p in p_values)
        sentences.append(f"Plain GARCH is rejected for {words.share(rejected, len(p_values))}.")
    if sentences:
        yield Paragraph(" ".join(sentences), is_lead=True)


def _by_asset(headlines: dict[str, Headline]) -> ReportTable:
    def named(headline: Headline, model: str | None, why: str) -> TableCell:
        if model is None:
            return cells.missing(why)
        return TableCell(headline.name(model), below=[TableCell(model)], swatch=colour(model))

    return ReportTable(
        "best",
        "The leading models",
        [
            TableColumn("Asset", "name"),
            TableColumn("Best fit", "text", ("name in SQL",)),
            TableColumn("Lowest loss out of sample", "text", ("name in SQL",)),
            TableColumn("Asymmetry", "text"),
        ],
        [
            [
                TableCell(symbol, link=page_name(symbol), is_strong=True),
                named(each, each.best_in_sample, "every fit failed"),
                named(each, each.best_out_of_sample, "no scores: too few returns, or no moving windows"),
                TableCell(each.asymmetry)
                if each.asymmetry
                else cells.missing("the models that the test needs were not fitted, or failed"),
            ]
            for symbol, each in headlines.items()
        ],
        "The best fit has the lowest BIC among variance equations with the same mean and distribution of shocks. "
        "The loss is QLIKE, one period ahead.",
    )


def _names(headlines: dict[str, Headline]) -> ReportTable:
    names = sorted(
        {name: plain for each in headlines.values() for name, plain in each.plain_names.items()}.items()
    )
    pairs = [[TableCell(name, swatch=colour(name)), TableCell(plain)] for name, plain in names]
    half = (len(pairs) + 1) // 2
    pairs.append([TableCell(), TableCell()])
    return ReportTable(
        "names",
        "What each model is called",
        [TableColumn("In SQL and in tables", "name"), TableColumn("In sentences", "text")] * 2,
        [[*left, *right] for left, right in zip(pairs[:half], pairs[half:], strict=False)],
    )
