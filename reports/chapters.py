"""Draws pages into a report's draft, or takes them from the cache. Any process on the machine can do a share."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from pydantic import TypeAdapter

from data_lake.runs.reader import Run
from data_lake.tables.nowcasts import INTRADAY_PATTERN
from data_lake.tables.runs import BOOK_COLUMNS
from reports.analysis.asset import AssetResults
from reports.analysis.attention import Concern
from reports.analysis.briefing import AssetBriefing, brief_assets, results_of
from reports.analysis.headline import Headline
from reports.analysis.recorded import PortfolioResults, RecordedResults
from reports.cache import Cache, Files
from reports.folder import TODAY, report_folder
from reports.formats import exports, fonts, html, pdf
from reports.model.document import Page
from reports.pages.asset import asset_pages, page_name, pruned_pages, undrawn_page, with_alerts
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


@dataclass(frozen=True)
class _Order:
    """`pages` makes the whole page and the brief's sheet, unless they are cached under these `inputs`."""

    symbol: str
    pages: Callable[[], tuple[Page, Page]]
    alerts: list[Concern]
    inputs: tuple[str, ...]


def draw_assets(run: Run, symbols: Sequence[str]) -> DrawnAssets:
    writer = ChapterWriter(run := run.among(symbols))
    results = {symbol: results_of(run, symbol) for symbol in symbols}
    briefings = brief_assets(run, results, writer.cache)
    orders = deque(
        _order(own, briefing.headline, briefing)
        for symbol, briefing in briefings.items()
        if (own := results.pop(symbol)) and briefing.headline
    )
    run.read_together(order.symbol for order in orders if not writer.cache.has(*order.inputs))
    pages = [writer.add_asset(orders.popleft()) for _ in range(len(orders))]  # each frees its series
    return DrawnAssets(briefings, pages, writer.cjk_characters, writer.cache.used)


def _order(results: RecordedResults, headline: Headline, briefing: AssetBriefing) -> _Order:
    run, symbol, state = results.run, results.symbol, briefing.quality
    # Whatever the page shows that the fingerprint leaves out.
    shown: list[object] = [state, briefing.attention, results.record["is_sample"]]
    if isinstance(results, AssetResults):
        shown += [results.description.get("name"), *data(results)]
        shown += results.market.read(INTRADAY_PATTERN, symbol).rows()
        pages = partial(asset_pages, results, headline, state)
    elif isinstance(results, PortfolioResults):
        shown += [results.record[name] for name in ("first_date", *_OF_A_BOOK)]
        shown += [results.desks.rows(), run.symbols]
        pages = partial(portfolio_pages, results, headline, state)
    else:
        pages = partial(pruned_pages, results, headline, state)
    return _Order(symbol, pages, briefing.attention, ("page", symbol, run.fingerprint(symbol), repr(shown)))


class ChapterWriter:
    """Whoever asked for the pages holds the folder's lock."""

    def __init__(self, run: Run) -> None:
        self._folder = report_folder(run.home)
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

    def add_asset(self, order: _Order) -> DrawnAsset:
        symbol, failure = order.symbol, None

        def draw() -> Files:
            whole, brief = (with_alerts(page, order.alerts) for page in order.pages())
            files = _drawn(whole) | _sheet(brief)
            pdf.forget_layouts()
            return files

        try:
            files = self.cache.files(draw, *order.inputs)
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
