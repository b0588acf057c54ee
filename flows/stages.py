"""A run from start to end: ingest, verify, fit, publish, report, alert."""

import math
from contextlib import closing, nullcontext
from dataclasses import replace
from datetime import date
from typing import Literal

from data_lake.runs.reader import load_run
from data_lake.runs.record import RunRecord
from data_lake.storage.snapshot import check_intact
from data_lake.storage.store import Store
from data_lake.tables.market import INTRADAY_BARS
from flows.crew import Crew, started_crew
from flows.fan_out import fit_assets, ingest_assets, look_across
from flows.recording import Recorder, recorded_run
from tasks.alert import announce, announce_first_results, announce_report, send_alerts
from tasks.publish import publish_results
from tasks.report import gather_findings, refresh_run_list, render_report
from tasks.retain import apply_retention
from tasks.run.headway import Headway
from tasks.run.step import whole
from tasks.run.values import AcrossAssets, AssetResult, OpenRun, ReportResult, settled
from tasks.settings.file import Settings

Reads = Literal["all", "intraday", "nothing"]
_LONGEST_BACKLOG = 4_500_000  # in `Job.cost`: some 150 windows of the default models


def run_stages(
    flow: str, store: Store, settings: Settings, as_of: date | None, reads: Reads, fits: bool
) -> RunRecord:
    """Returns the run's row of `runs`. `reads` says which of the assets' sources to ingest."""
    assets, report = [AssetResult(asset.symbol) for asset in settings.assets], None
    with recorded_run(flow, store, settings, as_of) as (run, recorder):
        with started_crew(settings) if fits else nullcontext() as crew:
            if reads != "nothing":
                with recorder.timed("ingest"):
                    assets = ingest_assets(run, intraday_only=reads == "intraday")
            if crew:
                assets, report = _fit_and_report(run, recorder, assets, crew)
        with recorder.timed("alert"):
            unsent = send_alerts(whole(run), settled(recorder.record, assets, report), whole(assets), report)
        recorder.record = settled(recorder.record, assets, report, unsent)
    announce(whole(run), recorder.record, whole(assets), report)
    if report and report.page:
        refresh_run_list(store.home)
        announce_report(report.page, store.home, run.run_id, settings.report_url)
    if flow == "nightly":
        apply_retention(whole(run))
    return recorder.record


def _fit_and_report(
    run: OpenRun, recorder: Recorder, assets: list[AssetResult], crew: Crew
) -> tuple[list[AssetResult], ReportResult]:
    """Tomorrow's risk should not wait for decades of moving windows, so a night that has many publishes twice.

    The results are those of the assets and then of the portfolios.
    """
    results = {asset.symbol: asset for asset in assets}
    headway = Headway(sum(not asset.failure for asset in assets))

    across: AcrossAssets | None = None if run.publishes_outlook else AcrossAssets()

    def publish(waiting: list[AssetResult], allowance: float) -> tuple[list[AssetResult], ReportResult]:
        nonlocal across
        snapshot = recorder.take_snapshot(run.as_of)
        with recorder.timed("verify"):
            # Parquet has no checksum of its own: a flipped bit would be read as another number.
            check_intact(part for part in snapshot.all_parts() if part.table != INTRADAY_BARS.name)
        fitted = fit_assets(run, snapshot, waiting, crew, headway, allowance)
        with recorder.timed("fit"), closing(fitted):
            for asset in fitted:
                results[asset.symbol] = results[asset.symbol].followed_by(asset)
                recorder.count_fits(results.values())
        if across is None:
            with recorder.timed("across"):
                across = look_across(run, snapshot, results, crew)
        with recorder.timed("publish"):
            stored = publish_results(
                whole(run), recorder.record, [*map(whole, results.values())], whole(snapshot), whole(across)
            )
        with recorder.timed("report"):
            report = report_run(run, stored, crew)
        return [*results.values(), *across.portfolios], replace(
            report, failure=report.failure or across.failure
        )

    assets, report = publish(assets, _LONGEST_BACKLOG if run.publishes_outlook else math.inf)
    if waiting := [asset for asset in results.values() if asset.put_off and not asset.failure]:
        announce_first_results(whole(run), whole(assets), report)
        assets, report = publish(waiting, math.inf)
    return assets, report


def report_run(run: OpenRun, published: RunRecord, crew: Crew) -> ReportResult:
    """The results are stored by now, so a report that fails only makes the run partial."""
    page = briefing = failure = None
    try:
        page = render_report(run.store.home, published.run_id, crew.spread)
        if run.as_of is None and not load_run(run.store.home, published.run_id).is_latest:
            # A run on newer data overtook this one. Its report gains the assets that only this one has.
            render_report(run.store.home, None, crew.spread)
    except Exception as error:
        failure = run.explain(error)
    try:
        briefing = gather_findings(run.store.home, published.run_id)
    except Exception as error:
        failure = failure or run.explain(error)
    return ReportResult(page, briefing, failure)
