"""Draws a run's pages, or takes them from the cache, and publishes them."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import polars as pl
from pydantic import TypeAdapter

from data_lake.runs.reader import Run
from reports.analysis.asset import AssetResults
from reports.analysis.briefing import brief
from reports.analysis.quality import quality
from reports.cache import Cache, Files
from reports.folder import LATEST, REPORTS_KEPT, ReportFolder
from reports.formats import exports, fonts, html, pdf
from reports.headlines import Headlines
from reports.model import words
from reports.model.document import Page
from reports.pages.archive import archive_page
from reports.pages.asset import asset_page, brief_page, page_name, undrawn_page
from reports.pages.methods import methods_page
from reports.pages.models import models_page
from reports.pages.overview import overview_page
from reports.sections.data import data

_MOST_THREADS = 4  # Typst and Polars release the GIL; the rest of the work holds it
_LINKS = {
    "Overview": "index.html",
    "Models": "models.html",
    "Methods": "methods.html",
    "Brief": "brief.pdf",
    "Full PDF": "report.pdf",
    "Past runs": "../index.html",
}
_OUTLINE = TypeAdapter(pdf.Outline)
Chapter = tuple[Path, pdf.Outline]


class Builder:
    """The caller holds the folder's lock."""

    def __init__(self, run: Run, folder: ReportFolder) -> None:
        self._run, self._folder = run, folder
        self._cache = Cache(folder.cache, is_writable=True)
        self._headlines = Headlines(self._cache)
        self._edition = f"Run {run.run_id}" + " · With sample data" * any(run.assets["is_sample"])
        self._cjk: set[str] = set()
        self._errors: list[Exception] = []

    def build(self) -> Path:
        run, folder = self._run, self._folder
        threads = ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1))
        try:
            methods = threads.submit(self._add_page, methods_page(run))
            assets = list(threads.map(self._add_asset, run.symbols))
        finally:
            threads.shutdown(cancel_futures=True)
        briefing = brief(run, self._headlines.of)
        overview = overview_page(run, briefing)
        first, models = self._add_page(overview, "Overview"), self._add_page(models_page(briefing.headlines))
        chapters = [first, *(whole for whole, _ in assets), models, methods.result()]
        sheets = [first, *(sheet for _, sheet in assets)]
        cover = overview.title, overview.subtitle, self._edition
        folder.add_to_draft(
            {
                "report.pdf": pdf.bind(chapters, *cover),
                "brief.pdf": pdf.bind(sheets, *cover, has_contents=False),
            }
        )
        folder.add_to_draft(html.static_files())
        if characters := "".join(sorted(self._cjk)):
            folder.add_to_draft(
                self._cache.files(lambda: {"static/cjk.otf": fonts.cjk_web_font(characters)}, characters)
            )
        published = folder.publish(run.run_id, run.is_latest)
        index_runs(folder, run.runs, REPORTS_KEPT)
        if run.is_latest:
            self._cache.drop_unused()
        if self._errors:
            raise self._errors[0]
        return published / "index.html"

    def _add_asset(self, symbol: str) -> tuple[Chapter, Chapter]:
        """Its chapter of the full PDF, and its sheet of the brief."""
        run, asset = self._run, AssetResults(self._run, symbol)
        state = quality(run, symbol)
        # Whatever the page shows that the fingerprint of its results leaves out.
        context = repr([state, asset.description.get("name"), asset.record["is_sample"], *data(asset)])

        def draw() -> Files:
            headline = self._headlines.of_results(run, asset)
            return _drawn(asset_page(asset, headline, state)) | _sheet(brief_page(asset, headline, state))

        try:
            files = self._cache.files(draw, "page", symbol, run.fingerprint(symbol), context)
        except OSError:
            raise
        except Exception as error:  # one asset must not cost the others their report
            self._errors.append(error)
            files = _drawn(undrawn_page(symbol)) | _sheet(undrawn_page(symbol))
        sheet = self._folder.scratch / f"{page_name(symbol)}.brief.pdf"
        sheet.write_bytes(files.pop("sheet"))
        return self._add(page_name(symbol), symbol, files), (sheet, pdf.Outline(symbol, 1, []))

    def _add_page(self, page: Page, title: str | None = None) -> Chapter:
        return self._add(page.name, title or page.title, _drawn(page))

    def _add(self, name: str, title: str, files: Files) -> Chapter:
        body, outline = files.pop("body").decode(), _OUTLINE.validate_json(files.pop("outline"))
        chapter = self._folder.scratch / f"{name}.pdf"
        chapter.write_bytes(files.pop("chapter"))
        self._cjk.update(fonts.cjk_characters(body))
        self._folder.add_to_draft(files | {f"{name}.html": html.framed(body, title, self._edition, _LINKS)})
        return chapter, replace(outline, title=title)


def index_runs(folder: ReportFolder, runs: pl.DataFrame, reports_kept: int) -> None:
    """Delete all but the newest reports, and list the runs. The caller holds the folder's lock."""
    page = archive_page(runs, folder.keep_newest(runs["run_id"].to_list(), reports_kept))
    links = {"Latest report": f"{LATEST}/index.html"} if (folder.path / LATEST).exists() else {}
    index = html.framed(
        html.body(page), page.title, words.count(runs.height, "run"), links, has_cjk_font=False
    )
    folder.replace(html.static_files() | exports.export_files(page) | {"index.html": index})


def _sheet(page: Page) -> Files:
    return {"sheet": pdf.chapter(page)[0]}


def _drawn(page: Page) -> Files:
    chapter, outline = pdf.chapter(page)
    parts = {"body": html.body(page).encode(), "chapter": chapter, "outline": _OUTLINE.dump_json(outline)}
    return parts | exports.export_files(page)
