"""Draws pages into a report's draft, or takes them from the cache. Any process on the machine can do a share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import TypeAdapter

from data_lake.runs.reader import Run
from reports.analysis.asset import AssetResults
from reports.analysis.briefing import AssetBriefing, Briefer
from reports.analysis.headline import Headline, portfolio_headline
from reports.analysis.quality import Quality
from reports.analysis.recorded import PortfolioResults
from reports.cache import Cache, Files
from reports.folder import ReportFolder
from reports.formats import exports, fonts, html, pdf
from reports.headlines import Headlines
from reports.model.document import Page
from reports.pages.asset import asset_page, brief_page, page_name, undrawn_page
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
_READ_TOGETHER = 8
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
    headlines = Headlines(writer.cache)
    briefer, briefings, pages = Briefer(run, headlines.of), {}, []
    for position, symbol in enumerate(symbols):
        if position % _READ_TOGETHER == 0:
            run.read_together(symbols[position : position + _READ_TOGETHER])
        if symbol in run.portfolio_results:
            portfolio = PortfolioResults(run, symbol)
            briefings[symbol] = briefer.of(symbol, headline := portfolio_headline(portfolio))
            pages.append(writer.add_portfolio(portfolio, headline, briefings[symbol].quality))
        elif symbol in run.symbols:
            asset = AssetResults(run, symbol)
            briefings[symbol] = briefer.of(symbol, headline := headlines.of_results(run, asset))
            pages.append(writer.add_asset(asset, headline, briefings[symbol].quality))
        else:
            briefings[symbol] = briefer.of(symbol, None)
    return DrawnAssets(briefings, pages, writer.cjk_characters, writer.cache.used)


class ChapterWriter:
    """Whoever asked for the pages holds the folder's lock."""

    def __init__(self, run: Run) -> None:
        self._run, self._folder = run, ReportFolder(run.home)
        self.cache = Cache(self._folder.cache, is_writable=True)
        self.edition = f"Run {run.run_id}" + " · With sample data" * any(run.assets["is_sample"])
        self.cjk_characters: set[str] = set()

    def add_page(self, page: Page, title: str | None = None) -> Chapter:
        return self._add(page.name, title or page.title, _drawn(page))

    def add_asset(self, asset: AssetResults, headline: Headline, state: Quality) -> DrawnAsset:
        # Whatever the page shows that the fingerprint of its results leaves out.
        context = repr([state, asset.description.get("name"), asset.record["is_sample"], *data(asset)])
        return self._add_pages(
            asset.symbol,
            lambda: (asset_page(asset, headline, state), brief_page(asset, headline, state)),
            self._run.fingerprint(asset.symbol),
            context,
        )

    def add_portfolio(self, portfolio: PortfolioResults, headline: Headline, state: Quality) -> DrawnAsset:
        facts = [portfolio.record[name] for name in ("is_sample", "frequency", "first_date", "last_date")]
        return self._add_pages(
            portfolio.symbol,
            lambda: portfolio_pages(portfolio, headline, state),
            *self._run.outlook_fingerprint(portfolio.symbol),
            repr([state, facts]),
        )

    def _add_pages(self, symbol: str, pages: Callable[[], tuple[Page, Page]], *inputs: str) -> DrawnAsset:
        """`pages` makes the whole page and the brief's sheet, unless they are cached under these `inputs`."""
        failure = None

        def draw() -> Files:
            whole, brief = pages()
            files = _drawn(whole) | _sheet(brief)
            pdf.forget_layouts()
            return files

        try:
            files = self.cache.files(draw, "page", symbol, *inputs)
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
        self._folder.add_to_draft(files | {f"{name}.html": html.framed(body, title, self.edition, _LINKS)})
        return chapter, replace(outline, title=title)


def _sheet(page: Page) -> Files:
    return {"sheet": pdf.chapter(page)[0]}


def _drawn(page: Page) -> Files:
    chapter, outline = pdf.chapter(page)
    parts = {"body": html.body(page).encode(), "chapter": chapter, "outline": _OUTLINE.dump_json(outline)}
    return parts | exports.export_files(page)
