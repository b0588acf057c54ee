"""Shares out the drawing of a run's pages, binds the PDFs, and publishes the report."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from data_lake.runs.reader import Run
from reports import Spread, shares
from reports.analysis.briefing import AssetBriefing, Briefing, followed, joined
from reports.chapters import ChapterWriter, draw_assets
from reports.folder import LATEST, REPORTS_KEPT, ReportFolder
from reports.formats import exports, fonts, html, pdf
from reports.model import words
from reports.pages.archive import archive_page
from reports.pages.methods import methods_page
from reports.pages.models import models_page
from reports.pages.overview import overview_page


def build(run: Run, folder: ReportFolder, spread: Spread) -> tuple[Path, Briefing]:
    """The caller holds the folder's lock."""
    writer, briefings, assets = ChapterWriter(run), dict[str, AssetBriefing](), []
    for drawn in spread(partial(draw_assets, run), shares(followed(run))):
        briefings |= drawn.briefings
        assets += drawn.pages
        writer.cjk_characters |= drawn.cjk_characters
        writer.cache.used |= drawn.cache_entries
    briefing = joined(run, briefings)
    overview = overview_page(run, briefing)
    first = writer.add_page(overview, "Overview")
    last = [
        writer.add_page(replace(page, day=overview.day))
        for page in (
            models_page({symbol: each for symbol, each in briefing.headlines.items() if each.window}),
            methods_page(run),
        )
    ]
    chapters = [first, *(asset.chapter for asset in assets), *last]
    sheets = [first, *(asset.sheet for asset in assets)]
    cover = overview.title, overview.subtitle, writer.edition
    folder.add_to_draft(
        {"report.pdf": pdf.bind(chapters, *cover), "brief.pdf": pdf.bind(sheets, *cover, has_contents=False)}
    )
    folder.add_to_draft(html.static_files() | html.newer_script(writer.stamp))
    if characters := "".join(sorted(writer.cjk_characters)):
        folder.add_to_draft(
            writer.cache.files(lambda: {"static/cjk.otf": fonts.cjk_web_font(characters)}, characters)
        )
    if run.known_at:
        published = folder.publish(f"known-at-{run.known_at:%Y%m%d-%H%M%S}", is_latest=False)
    else:
        published = folder.publish(run.run_id, run.is_latest)
        index_runs(folder, run.runs, REPORTS_KEPT)
    if run.is_latest:
        writer.cache.drop_unused()
    if errors := [asset.error for asset in assets if asset.error]:
        raise errors[0]
    return published / "index.html", briefing


def index_runs(folder: ReportFolder, runs: pl.DataFrame, reports_kept: int) -> None:
    """Keep the newest reports of nights and of other runs, and list the runs. The caller holds the folder's lock."""
    is_nightly = pl.col("flow") == "nightly"
    rendered = folder.keep_newest(runs.filter(is_nightly)["run_id"].to_list(), reports_kept)
    rendered += folder.keep_newest(runs.filter(~is_nightly)["run_id"].to_list(), REPORTS_KEPT)
    page = archive_page(runs, rendered, set(folder.briefed()))
    links = {"Latest report": f"{LATEST}/index.html"} if folder.has(LATEST) else {}
    index = html.framed(html.body(page), page.title, words.count(runs.height, "run"), links)
    folder.replace(html.static_files() | exports.export_files(page) | {"index.html": index})
