"""Shares out the drawing of a run's pages, binds the PDFs, and publishes the report."""

from dataclasses import replace
from functools import partial
from operator import call
from pathlib import Path

import polars as pl

from data_lake.runs.reader import Run
from reports import Spread, shares
from reports.analysis.briefing import Briefing, followed, joined
from reports.chapters import Chapter, ChapterWriter, draw_assets, draw_page
from reports.folder import LATEST, REPORTS_KEPT, ReportFolder, report_folder
from reports.formats import exports, fonts, html, pdf
from reports.model import words
from reports.pages.archive import archive_page
from reports.pages.methods import methods_page
from reports.pages.models import models_page
from reports.pages.overview import overview_page


def build(run: Run, folder: ReportFolder, spread: Spread) -> tuple[Path, Briefing]:
    """The caller holds the folder's lock."""
    assets = list(spread(partial(draw_assets, run), shares(followed(run))))
    briefing = joined(run, {symbol: each for share in assets for symbol, each in share.briefings.items()})
    overview = overview_page(run, briefing)
    fitted = {symbol: each for symbol, each in briefing.headlines.items() if each.window}
    models, methods = (replace(page, day=overview.day) for page in (models_page(fitted), methods_page(run)))
    pages = [
        partial(draw_page, run, overview, "Overview"),
        partial(draw_page, run, models, None, repr(models)),  # it has no chart, whose arrays `repr` would cut
        partial(draw_page, run, methods),
    ]
    first, *last = spread(call, pages)
    drawn, writer = [first, *assets, *last], ChapterWriter(run)
    chapters = [chapter for each in drawn for chapter in each.chapters]
    sheets = [*first.chapters, *(sheet for each in assets for sheet in each.sheets)]
    bind = partial(_bind, run.home, overview.title, overview.subtitle, writer.edition)
    list(
        spread(call, [partial(bind, "report.pdf", chapters, True), partial(bind, "brief.pdf", sheets, False)])
    )
    folder.add_to_draft(html.static_files() | html.newer_script(writer.stamp))
    if characters := "".join(sorted({character for each in drawn for character in each.cjk_characters})):
        folder.add_to_draft(
            writer.cache.files(lambda: {"static/cjk.otf": fonts.cjk_web_font(characters)}, characters)
        )
    if run.known_at:
        published = folder.publish(f"known-at-{run.known_at:%Y%m%d-%H%M%S}", is_latest=False)
    else:
        published = folder.publish(run.run_id, run.is_latest)
        index_runs(folder, run.runs, REPORTS_KEPT)
    if run.is_latest:
        writer.cache.used.update(*(each.cache_entries for each in drawn))
        writer.cache.drop_unused()
    if errors := [error for each in assets for error in each.errors]:
        raise errors[0]
    return published / "index.html", briefing


def _bind(
    home: Path,
    title: str,
    subtitle: str,
    edition: str,
    name: str,
    chapters: list[Chapter],
    has_contents: bool,
) -> None:
    report_folder(home).add_to_draft({name: pdf.bind(chapters, title, subtitle, edition, has_contents)})
    pdf.forget_layouts()


def index_runs(folder: ReportFolder, runs: pl.DataFrame, reports_kept: int) -> None:
    """Keep the newest reports of nights and of other runs, and list the runs. The caller holds the folder's lock."""
    is_nightly = pl.col("flow") == "nightly"
    rendered = folder.keep_newest(runs.filter(is_nightly)["run_id"].to_list(), reports_kept)
    rendered += folder.keep_newest(runs.filter(~is_nightly)["run_id"].to_list(), REPORTS_KEPT)
    page = archive_page(runs, rendered, set(folder.briefed()))
    links = {"Latest report": f"{LATEST}/index.html"} if folder.has(LATEST) else {}
    index = html.framed(html.body(page), page.title, words.count(runs.height, "run"), links)
    folder.replace(html.static_files() | exports.export_files(page) | {"index.html": index})
