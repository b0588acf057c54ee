"""Writes the page of the day so far. It belongs to no run, and each nowcast replaces it."""

from pathlib import Path

from data_lake.calendars import calendar_zone
from data_lake.storage.store import Store
from data_lake.tables.market import ASSETS
from reports.folder import LATEST, report_folder
from reports.formats import exports, html
from reports.pages.today import today_page

# An asset whose bars have stopped drops out.
_NEWEST_SESSIONS = """
    SELECT * FROM stored.nowcast
    QUALIFY date = max(date) OVER (PARTITION BY symbol) AND date >= max(date) OVER () - 4"""
_BOOKS = (
    "SELECT * FROM main.intraday_pnl WHERE date >= (SELECT max(date) - 1 FROM stored.nowcast) ORDER BY symbol"
)
_ALERTS = f"""
    SELECT message FROM stored.alerts SEMI JOIN ({_NEWEST_SESSIONS}) USING (symbol, date)
    WHERE event LIKE 'volengine.nowcast.%' ORDER BY symbol, event"""


def write_today(home: Path) -> Path:
    snapshot, folder = Store(home).snapshot(), report_folder(home)
    zones = {
        symbol: calendar_zone(calendar) if calendar else zone or "UTC"
        for symbol, calendar, zone in snapshot.read(ASSETS)["symbol", "calendar", "timezone"].rows()
    }
    sessions = snapshot.sql(_NEWEST_SESSIONS).sort("symbol", "time")
    page = today_page(sessions, snapshot.sql(_BOOKS), snapshot.sql(_ALERTS), zones)
    links = {"Last night's report": f"../{LATEST}/index.html"} if folder.has(LATEST) else {}
    index = html.framed(html.body(page), page.title, "Reload for newer bars", links)
    return folder.replace_today(html.static_files() | exports.export_files(page) | {"index.html": index})
