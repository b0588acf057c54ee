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
class Drawn:
    """What one process drew. `briefings` is by symbol. An asset that has never had results has no pages."""

    chapters: list[Chapter]
    sheets: list[Chapter]
    briefings: dict[str, AssetBriefing]
    errors: list[Exception]  # why some pages are blank
    cjk_characters: set[str]
    cache_entries: set[Path]


@dataclass(frozen=True)
class _Order:
    """`pages` makes the whole page and the brief's sheet, unless they are cached under these `inputs`."""

    symbol: str
    pages: Callable[[], tuple[Page, Page]]
    alerts: list[Concern]
    inputs: tuple[str, ...]


def draw_assets(run: Run, symbols: Sequence[str]) -> Drawn:
    writer = ChapterWriter(run := run.among(symbols))
    results = {symbol: results_of(run, symbol) for symbol in symbols}
    briefings = brief_assets(run, results, writer.cache)
    orders = deque(
        _order(own, briefing.headline, briefing)
        for symbol, briefing in briefings.items()
        if (own := results.pop(symbol)) and briefing.headline
    )
    run.read_together(order.symbol for order in orders if not writer.cache.has(*order.inputs))
    while orders:
        writer.add_asset(orders.popleft())  # which frees its series
    writer.drawn.briefings.update(briefings)
    return writer.drawn


def draw_page(run: Run, page: Page, title: str | None = None, *inputs: str) -> Drawn:
    """A page that is no asset's. It is cached if there are `inputs`."""
    writer = ChapterWriter(run)
    files = writer.cache.files(lambda: _drawn(page), page.name, *inputs) if inputs else _drawn(page)
    writer.add(page.name, title or page.title, files)
    pdf.forget_layouts()
    return writer.drawn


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
        self.drawn = Drawn([], [], {}, [], set(), self.cache.used)

    def add_asset(self, order: _Order) -> None:
        symbol = order.symbol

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
            self.drawn.errors.append(error)
            files = _drawn(undrawn_page(symbol)) | _sheet(undrawn_page(symbol))
        sheet = self._folder.scratch / f"{page_name(symbol)}.brief.pdf"
        sheet.write_bytes(files.pop("sheet"))
        self.drawn.sheets.append((sheet, pdf.Outline(symbol, 1, [])))
        self.add(page_name(symbol), symbol, files)

    def add(self, name: str, title: str, files: Files) -> None:
        body, outline = files.pop("body").decode(), _OUTLINE.validate_json(files.pop("outline"))
        chapter = self._folder.scratch / f"{name}.pdf"
        chapter.write_bytes(files.pop("chapter"))
        self.drawn.cjk_characters.update(fonts.cjk_characters(body))
        self._folder.add_to_draft(
            files | {f"{name}.html": html.framed(body, title, self.edition, self._links, self.stamp)}
        )
        self.drawn.chapters.append((chapter, replace(outline, title=title)))


def _sheet(page: Page) -> Files:
    return {"sheet": pdf.chapter(page)[0]}


def _drawn(page: Page) -> Files:
    chapter, outline = pdf.chapter(page)
    parts = {"body": html.body(page).encode(), "chapter": chapter, "outline": _OUTLINE.dump_json(outline)}
    return parts | exports.export_files(page)
