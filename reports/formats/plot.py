"""Lays a chart out, for both formats: ticks as shares of the plot's size, and the marks as SVG.

The formats set the ticks and legends themselves, so that text keeps its size on a phone and the SVG holds
nothing but numbers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from pydantic_core import to_json

from reports.model import words
from reports.model.chart import Chart, Series
from reports.model.document import Bar
from reports.model.names import OUTLOOK, PALE_OUTLOOK

_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200)
_EPOCH = date(1970, 1, 1).toordinal()
_MARGIN = 0.05
Ticks = list[tuple[float, str]]


@dataclass(frozen=True)
class Plot:
    x_ticks: Ticks  # from the left
    y_ticks: Ticks  # from the top
    rules: list[float]
    marks: str


def plot(chart: Chart, width: float, height: float) -> Plot:
    x = chart.positions
    left, right = x_range(chart)
    values = np.concatenate([chart.rules, *(series.y for series in chart.drawn)])
    values = values[np.isfinite(values)]
    low, high = values.min(), values.max()
    if high - low <= 1e-6 * abs(high):  # a constant, such as an estimate that stays on its bound
        low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
    levels = round_levels(low, high, most_steps(chart))
    margin = _MARGIN * (levels[-1] - levels[0])
    bottom, top = max(levels[0], low - margin), min(levels[-1], high + margin)

    def across(value: np.ndarray | float) -> np.ndarray:
        return np.asarray((value - left) / (right - left))

    def down(value: np.ndarray | float) -> np.ndarray:
        return np.asarray((top - value) / (top - bottom))

    bars = [series for series in chart.drawn if series.mark == "bars"]
    marks, across_x = [], width * across(x)
    for series in chart.drawn:
        down_y = height * down(series.y)
        if series.mark == "bars":
            path = _bars(across_x, down_y, height * float(down(0)), bars.index(series), len(bars))
        else:
            path = _dots(across_x, down_y) if series.mark == "dots" else _line(across_x, down_y)
        marks.append(f'<path d="{path}" {_paint(series)}/>')
    x_ticks = chart.x_ticks or (
        _date_ticks(left, right) if chart.is_dated else _labelled(round_levels(left, right, 8), chart.x_unit)
    )
    return Plot(
        [(round(float(across(at)), 4), text) for at, text in x_ticks if left <= at <= right],
        [
            (round(float(down(at)), 4), text)
            for at, text in _labelled(levels, chart.unit)
            if bottom <= at <= top
        ],
        [round(float(down(level)), 4) for level in chart.rules],
        "".join(marks),
    )


def sparkline(values: Sequence[float], width: float, height: float) -> str:
    """On a log scale, since one spike would otherwise flatten the rest. The values are positive."""
    y = np.log(values)
    down = 1 + (height - 2) * (y.max() - y) / (np.ptp(y) or 1)
    path = _line(np.linspace(0, width, len(y)), down)
    return as_svg(f'<path d="{path}" fill="none" stroke="#33475B" stroke-linejoin="round"/>', width, height)


def bar(one: Bar, longest: float) -> str:
    """It has only upright and level edges, so a format may stretch it."""
    marks = f'<path d="M0 2h{395 * one.value / longest:.1f}v8H0z" fill="{PALE_OUTLOOK}"/>'
    if one.mark is not None:
        marks += f'<path d="M{395 * one.mark / longest - 1:.1f} 0h2v12h-2z" fill="{OUTLOOK}"/>'
    return as_svg(marks, 400, 12).replace("<svg", '<svg preserveAspectRatio="none"')


def key(series: Series) -> str:
    """The sample of a series in the legend."""
    path = {"line": "M1 5H21", "dots": "M11 5h.01", "bars": "M6 1h10v8H6z"}[series.mark]
    return as_svg(f'<path d="{path}" {_paint(series, least_width=2)}/>', 22, 10)


def as_svg(marks: str, width: float, height: float) -> str:
    size = f'width="{width:g}" height="{height:g}" viewBox="0 0 {width:g} {height:g}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size}>{marks}</svg>'


def round_levels(low: float, high: float, most: int) -> list[float]:
    """Round numbers that enclose the range, in at most `most` + 1 steps."""
    size = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(
        size * factor for factor in (1, 2, 5, 10) if size * factor * most >= (high - low) * (1 - 1e-9)
    )
    return [step * i for i in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]


def thinned(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The positions of the ends, and of the lowest and highest y in each unit of x, which ascends."""
    is_first = np.diff(np.floor(x), prepend=-np.inf) > 0
    if is_first.all():
        return np.arange(len(x))
    starts, column, position = np.flatnonzero(is_first), is_first.cumsum() - 1, np.arange(len(x))
    is_lowest, is_highest = (y == extreme.reduceat(y, starts)[column] for extreme in (np.minimum, np.maximum))
    is_kept = np.zeros(len(x), bool)
    is_kept[[0, -1]] = True
    is_kept[np.minimum.reduceat(np.where(is_lowest, position, len(x)), starts)] = True
    is_kept[np.maximum.reduceat(np.where(is_highest, position, 0), starts)] = True
    return np.flatnonzero(is_kept)


def most_steps(chart: Chart) -> int:
    return 5 if chart.is_low else 7


def x_range(chart: Chart) -> tuple[float, float]:
    x = chart.positions[[0, min(1, len(chart.x) - 1), -1]].tolist()
    if len(chart.x) == 1:
        return x[0] - 1, x[0] + 1
    marks = {series.mark for series in chart.drawn}
    margin = 0.6 * (x[1] - x[0]) if "bars" in marks else 0.01 * (x[-1] - x[0]) if "dots" in marks else 0.0
    return x[0] - margin, x[-1] + margin


def _labelled(levels: list[float], unit: str) -> Ticks:
    decimals = max(0, -math.floor(math.log10(levels[1] - levels[0]) + 1e-9))
    return [(level, words.fixed(level, decimals) + unit) for level in levels]


def _date_ticks(left: float, right: float) -> Ticks:
    first, last = (date.fromordinal(int(end) + _EPOCH) for end in (left, right))
    start, stop = (12 * end.year + end.month - 1 for end in (first, last))
    step = next((step for step in _MONTH_STEPS if stop - start <= 6 * step), _MONTH_STEPS[-1])
    days = [
        date(months // 12, months % 12 + 1, 1)
        for months in range(start + (first.day > 1), stop + 1)
        if months % step == 0
    ]
    names = [str(at.year) if at.month == 1 else words.month(at.month) for at in days]
    if days and days[0].month > 1:
        names[0] += f" {days[0].year}"
    return [(at.toordinal() - _EPOCH, name) for at, name in zip(days, names, strict=True)]


def _line(x: np.ndarray, y: np.ndarray) -> str:
    """Broken at missing values, unless the gap would be too narrow to see."""
    known = np.flatnonzero(np.isfinite(y))
    gaps = np.flatnonzero((np.diff(known) > 1) & (np.diff(x[known]) > 3)) + 1
    pieces = []
    for stretch in np.split(known, gaps):
        kept = stretch[thinned(x[stretch], y[stretch])]
        pieces.append(f"M{_coordinates(x[kept], y[kept])}{'h.01' if len(kept) == 1 else ''}")
    return "".join(pieces)


def _dots(x: np.ndarray, y: np.ndarray) -> str:
    known = np.isfinite(y)
    numbers = _coordinates(x[known], y[known]).split(",")
    return "".join(dict.fromkeys(map("M{},{}h.01".format, numbers[::2], numbers[1::2])))


def _coordinates(x: np.ndarray, y: np.ndarray) -> str:
    """Each x and its y, with commas between all. The JSON writer is much quicker at this than Python's formats."""
    return to_json(np.column_stack([x, y]).round(1).ravel().tolist()).decode()[1:-1]


def _bars(x: np.ndarray, y: np.ndarray, zero: float, place: int, places: int) -> str:
    width = 0.8 * (x[1] - x[0]) / places
    lefts = x + width * (place - places / 2)
    bars = ((left, top) for left, top in zip(lefts, y, strict=True) if math.isfinite(top))
    return "".join(f"M{left:.1f},{zero:.1f}V{top:.1f}h{width:.1f}V{zero:.1f}z" for left, top in bars)


def _paint(series: Series, least_width: float = 0) -> str:
    if series.mark == "bars":
        return f'fill="{series.colour}"'
    ends = (
        f'stroke-dasharray="{" ".join(map(str, series.dash))}"' if series.dash else 'stroke-linecap="round"'
    )
    width = max(series.width, least_width)
    return f'fill="none" stroke="{series.colour}" stroke-width="{width:g}" stroke-linejoin="round" {ends}'
