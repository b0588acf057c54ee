"""How an asset's volatility is usually spread over its trading day."""

from collections.abc import Iterator

import numpy as np

from data_lake.tables.nowcasts import INTRADAY_PATTERN
from reports.analysis.asset import AssetResults
from reports.model import words
from reports.model.chart import Chart, Series
from reports.model.document import Block, Figure
from reports.sections.outlook import OUTLOOK


def clock(minute: float) -> str:
    return f"{int(minute) // 60 % 24:02}:{int(minute) % 60:02}"


def clock_ticks(minutes: np.ndarray) -> list[tuple[float, str]]:
    step = next((step for step in (15, 30, 60, 120) if np.ptp(minutes) <= 5 * step), 240)
    ticks = np.arange(np.ceil(minutes[0] / step) * step, minutes[-1] + 1, step)
    return [(tick, clock(tick)) for tick in ticks.tolist() or [minutes[0]]]


def daily_pattern(asset: AssetResults) -> Iterator[Block]:
    rows = asset.market.read(INTRADAY_PATTERN, asset.symbol)
    if rows.height < 2:
        return
    minutes, overnight = rows["minute"].to_numpy().astype(float), rows["overnight_share"][0]
    chart = Chart(
        "Times the session's average",
        minutes,
        [Series("Volatility", rows["relative_volatility"].to_numpy(), OUTLOOK, width=2)],
        x_title="Local time",
        x_ticks=clock_ticks(minutes),
        x_names=[*map(clock, minutes)],
        rules=[0, 1],
    )
    caption = "From the bars of up to 250 sessions. A short history is drawn towards a typical U shape."
    if overnight is not None:
        caption += f" The night, not shown, brings {words.percent(overnight, 0)} of a whole day's variance."
    yield Figure("Volatility by time of day", [chart], caption)
