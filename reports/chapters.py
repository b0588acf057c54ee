"""Draws pages into a report's draft, or takes them from the cache. Any process on the machine can do a share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import TypeAdapter

from data_lake.runs.reader import Run, read_in_groups
from data_lake.tables.nowcasts import INTRADAY_PATTERN
from data_lake.tables.runs import BOOK_COLUMNS
from reports.analysis.asset import AssetResults
from reports.analysis.attention import Concern
from reports.analysis.briefing import AssetBriefing, brief_asset, results_of
from reports.analysis.headline import Headline
from reports.analysis.quality import Quality
from reports.analysis.recorded import PortfolioResults, RecordedResults
from reports.cache import Cache, Files
from reports.folder import TODAY, report_folder
from reports.formats import exports, fonts, html, pdf
from reports.model.document import Page
from reports.pages.asset import asset_page, brief_page, page_name, pruned_page, undrawn_page, with_alerts
from reports.pages.portfolio import portfolio_pages
from reports.sections.data import data

_LINKS = {
    "Overview": "index.html",
    "Models": "models.html",
    "Methods": "methods.html",
    "Brief": "brief.pdf",
    "Full PDF": "report.pdf",
    "Past runs": "../index.html",
}
_OF_A_BOOK = tuple(column.name for column in BOOK_COLUMNS)
_OUTLINE = TypeAdapter(pdf.Outline)
Chapter = tuple[Path, pdf.Outline]


@dataclass(frozen=True)
class DrawnAsset:
    """Its chapter of the full PDF, its sheet of the brief, and why they are blank if they are."""

    chapter: Chapter
    sheet: Chapter
    error: Exception | None


@dataclass(frozen=True)
class DrawnAssets:
    """`briefings` is by symbol. An asset that has never had results is briefed, but has no pages."""

    briefings: dict[str, AssetBriefing]
    pages: list[DrawnAsset]
    cjk_characters: set[str]
    cache_entries: set[Path]


def draw_assets(run: Run, symbols: Sequence[str]) -> DrawnAssets:
    writer = ChapterWriter(run)
    briefings, pages = {}, []
    for symbol in read_in_groups(symbols, run):
        results = results_of(run, symbol)
        briefing = briefings[symbol] = brief_asset(run, symbol, results, writer.cache)
        if briefing.headline and isinstance(results, PortfolioResults):
            pages.append(
                writer.add_portfolio(results, briefing.headline, briefing.quality, briefing.attention)
            )
        elif briefing.headline and isinstance(results, AssetResults):
            pages.append(writer.add_asset(results, briefing.headline, briefing.quality, briefing.attention))
        elif briefing.headline and results:
            pages.append(writer.add_pruned(results, briefing.headline, briefing.quality, briefing.attention))
    return DrawnAssets(briefings, pages, writer.cjk_characters, writer.cache.used)


class ChapterWriter:
    """Whoever asked for the pages holds the folder's lock."""

    def __init__(self, run: Run) -> None:
        self._run, self._folder = run, report_folder(run.home)
        self.cache = Cache(self._folder.cache, is_writable=True)
        has_sample = any(row["is_sample"] for row in run.assets.values())
        self.edition = f"Run {run.run_id} · With sample data" if has_sample else f"Run {run.run_id}"
        # Of two reports, the one with the later data has the greater stamp.
        self.stamp = (
            f"{run.record['as_of']} {run.record['data_read_at'] or run.record['finished_at']:%Y%m%d%H%M%S%f}"
        )
        self._links = _LINKS | ({"Today": f"../{TODAY}/index.html"} if self._folder.has(TODAY) else {})
        self.cjk_characters: set[str] = set()

    def add_page(self, page: Page, title: str | None = None) -> Chapter:
        return self._add(page.name, title or page.title, _drawn(page))

    def add_asset(
        self, asset: AssetResults, headline: Headline, state: Quality, alerts: list[Concern]
    ) -> DrawnAsset:
        # Whatever the page shows that the fingerprint of its results leaves out.
        context = repr([state, asset.description.get("name"), asset.record["is_sample"], *data(asset)])
        context += repr(asset.market.read(INTRADAY_PATTERN, asset.symbol).rows())
        return self._add_pages(
            asset.symbol,
            alerts,
            lambda: (asset_page(asset, headline, state), brief_page(asset, headline, state)),
            self._run.fingerprint(asset.symbol),
            context,
        )

    def add_portfolio(
        self, portfolio: PortfolioResults, headline: Headline, state: Quality, alerts: list[Concern]
    ) -> DrawnAsset:
        facts = [portfolio.record[name] for name in ("is_sample", "first_date", *_OF_A_BOOK)]
        facts += [portfolio.desks.rows(), self._run.symbols]
        return self._add_pages(
            portfolio.symbol,
            alerts,
            lambda: portfolio_pages(portfolio, headline, state),
            self._run.fingerprint(portfolio.symbol),
            repr([state, facts]),
        )

    def add_pruned(
        self, results: RecordedResults, headline: Headline, state: Quality, alerts: list[Concern]
    ) -> DrawnAsset:
        page = pruned_page(results, headline, state)
        sheet = replace(page, sections=page.sections[:1], least_scale=0)
        return self._add_pages(
            page.title, alerts, lambda: (page, sheet), self._run.fingerprint(page.title), repr(state)
        )

    def _add_pages(
        self, symbol: str, alerts: list[Concern], pages: Callable[[], tuple[Page, Page]], *inputs: str
    ) -> DrawnAsset:
        """`pages` makes the whole page and the brief's sheet, unless they are cached under these `inputs`."""
        failure = None

        def draw() -> Files:
            whole, brief = (with_alerts(page, alerts) for page in pages())
            files = _drawn(whole) | _sheet(brief)
            pdf.forget_layouts()
            return files

        try:
            files = self.cache.files(draw, "page", symbol, repr(alerts), *inputs)
        except OSError:
            raise
        except Exception as error:  # one asset must not cost the others their report
            failure, files = error, _drawn(undrawn_page(symbol)) | _sheet(undrawn_page(symbol))
        sheet = self._folder.scratch / f"{page_name(symbol)}.brief.pdf"
        sheet.write_bytes(files.pop("sheet"))
        chapter = self._add(page_name(symbol), symbol, files)
        return DrawnAsset(chapter, (sheet, pdf.Outline(symbol, 1, [])), failure)

    def _add(self, name: str, title: str, files: Files) -> Chapter:
        body, outline = files.pop("body").decode(), _OUTLINE.validate_json(files.pop("outline"))
        chapter = self._folder.scratch / f"{name}.pdf"
        chapter.write_bytes(files.pop("chapter"))
        self.cjk_characters.update(fonts.cjk_characters(body))
        self._folder.add_to_draft(
            files | {f"{name}.html": html.framed(body, title, self.edition, self._links, self.stamp)}
        )
        return chapter, replace(outline, title=title)


def _sheet(page: Page) -> Files:
    return {"sheet": pdf.chapter(page)[0]}


def _drawn(page: Page) -> Files:
    chapter, outline = pdf.chapter(page)
    parts = {"body": html.body(page).encode(), "chapter": chapter, "outline": _OUTLINE.dump_json(outline)}
    return parts | exports.export_files(page)
