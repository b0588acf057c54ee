"""A column of dates or timestamps, whether typed, spelled out or counted from an epoch."""

import re
from collections.abc import Iterable
from datetime import datetime
from itertools import chain, pairwise

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.options import ReadOptions
from data_lake.reading.times.clocks import TIME_TAIL, parse_clocks
from data_lake.reading.times.dates import DateReader, iso_dates, readings

LOCAL = pl.Datetime("us")
_WRAPPING = " \t'\"=*＊\u00a0\u200e\u200f\ufeff"
_COMPACT = r"^((?:19|20)\d\d(?:0\d|1[0-2])[0-3]\d)[ T]?([0-2]\d[0-5]\d(?:[0-5]\d)?)$"
_YEAR_LAST = r"^(.*) (\d\d:\d\d:\d\d(?: [A-Z]{3,4}| [-+]\d{4})?) (\d{4})$"  # as in Mon Jan 2 15:04:05 2006
_EPOCH = r"^-?\d{9,19}(\.\d+)?$|^\d\.\d+[eE]\+?\d+$"
_SERIAL = r"^[1-7]\d{4}([.,]\d+)?$"
_YEAR_AND_MONTH = re.compile(r"((?:1[7-9]|20)[0-9]{2})-(0[1-9]|1[0-2])")
_PLAIN_DAY = re.compile(r"(19|20)[0-9]{2}-(0[1-9]|1[0-2])-(0[1-9]|1[0-9]|2[0-8])")
_EPOCH_UNITS = {"seconds": 1e10, "milliseconds": 1e13, "microseconds": 1e16, "nanoseconds": 1e19}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first", "ym": "months"}


def looks_like_date(text: str) -> bool:
    """Whether it is a date that no price or volume could be taken for."""
    if _PLAIN_DAY.fullmatch(text):  # the usual spelling, which needs no search
        return True
    text = re.sub(_YEAR_LAST, r"\1 \3", text.strip(_WRAPPING))
    return not re.fullmatch(r"[-\d]?\d*(\.0)?", text) and bool(readings(re.sub(TIME_TAIL, "", text)))


def could_be_date(text: str) -> bool:
    """Also true of numbers that may count days or seconds."""
    text = text.strip(_WRAPPING)
    is_count = re.match(f"{_COMPACT}|{_EPOCH}|{_SERIAL}", text)
    return bool(is_count or readings(text) or looks_like_date(text))


def counts_months(cells: list[str]) -> bool:
    """Whether numbers such as 1871.01 step from month to month, as no price does."""
    months = [
        int(found[1]) * 12 + int(found[2])
        for found in map(_YEAR_AND_MONTH.fullmatch, map(_month, cells))
        if found
    ]
    steps = [abs(later - earlier) for earlier, later in pairwise(months)]
    return len(months) > max(2, 0.8 * len(cells)) and steps.count(1) >= 0.9 * len(steps)


def _month(text: str) -> str:
    """As a number, October's 1871.10 loses its zero."""
    if not re.fullmatch(r"[0-9]{4}[.,][0-9](?:[0-9](?:0{6}[0-9]*|9{6}[0-9]*)?)?", text):
        return text
    return f"{float(text.replace(',', '.')):.2f}".replace(".", "-")


class StampReader:
    """Settles how a column spells its dates, and then reads any batch of its cells."""

    def __init__(self, samples: Iterable[pl.Series], options: ReadOptions, context: str) -> None:
        """`context` is the text above the table, whose script may tell how years are counted."""
        batches = iter(samples)
        first = next(batches)
        self._dates, self._format, self._order = (
            DateReader(options.era or "western"),
            options.date_format,
            "ymd",
        )
        self.notes: list[str] = []
        self._kind, self._rewrite, self._per_second = "text", None, 1.0
        if first.dtype.is_temporal():
            self._kind, self.description = "typed", "stored as dates"
            return
        texts = _texts(first).drop_nulls()
        sample = texts.gather_every(len(texts) // 500 + 1)
        common = [p for p in (_COMPACT, _YEAR_LAST, _EPOCH, _SERIAL) if _mostly(sample.str.contains(p))]
        if self._format:
            self._kind, self.description = "pattern", self._format
        elif counts_months(texts.head(200).to_list()):
            self._kind, self.description = "months", "year.month"
        elif common[:1] == [_EPOCH]:
            size = sample.cast(pl.Float64, strict=False).abs().quantile(0.9) or 0
            unit = next((name for name, limit in _EPOCH_UNITS.items() if size < limit), "nanoseconds")
            self._kind, self._per_second = "epoch", _EPOCH_UNITS[unit] / 1e10
            self.description = f"{unit} since 1970"
        elif common == [_SERIAL]:
            self._kind, self.description = "serial", "spreadsheet day numbers"
        else:
            rewrites = {_COMPACT: "$1 $2", _YEAR_LAST: "$1 $3 $2"}
            self._rewrite = (common[0], rewrites[common[0]]) if common else None
            days = (self._split(cells)[0] for cells in chain([first], batches))
            self._order = options.date_order or self._dates.settle_order(days)
            if not options.era:
                self._dates.settle_era(self._split(first)[0], self._order, context)
                if self._dates.era != "western":
                    self.notes.append(f"The years are read as {self._dates.era.title()} counts them (--era).")
            example = str(sample[len(sample) // 2]) if len(sample) else ""
            is_plain = re.search(r"^\d{4}\D|^\D+\d.*\d{4}|[^\W\d]{3}.*\d{4}", example)
            self.description = f"like {example}" + ("" if is_plain else f", {_ORDER_NAMES[self._order]}")

    def read(self, cells: pl.Series, times: pl.Series | None) -> pl.DataFrame:
        """`local`, the clock time as written (null if unreadable), and `offset` from UTC if it is stated."""
        if self._kind == "text" and (plain := iso_dates(cells.cast(pl.String))).count() == len(cells):
            stamps = pl.select(
                local=plain.cast(LOCAL), offset=pl.lit(None, pl.Int32)
            )  # the usual case, much quicker
        elif self._kind == "text":
            days, clocks = self._split(cells)
            stamps = _add_clock(self._dates.parse(days, self._order), clocks)
        elif self._kind == "months":
            months = pl.Series([text and _month(text) for text in _texts(cells)], dtype=pl.String)
            stamps = _from_typed(self._dates.parse(months, "ymd"))
        elif self._kind == "typed":
            stamps = _from_typed(cells)
        elif self._kind == "pattern":
            stamps = _from_pattern(_texts(cells), str(self._format))
        else:
            stamps = self._from_count(_texts(cells))
        return stamps if times is None else _add_clock(stamps["local"].dt.date(), _texts(times))

    def _split(self, cells: pl.Series) -> tuple[pl.Series, pl.Series]:
        texts = _texts(cells)
        if self._rewrite:
            texts = texts.str.replace(*self._rewrite)
        if self._rewrite and self._rewrite[0] == _COMPACT:
            days = texts.str.head(8)
        elif texts.str.contains(r"^\d{4}[-./]\d\d[-./]\d\d([ T]\d|$)").all():  # the usual case, much quicker
            days = texts.str.head(10)
        else:
            days = texts.str.replace(TIME_TAIL, "")
        return days, texts.str.strip_prefix(days)

    def _from_count(self, texts: pl.Series) -> pl.DataFrame:
        count = pl.lit(texts.str.replace(",", ".").cast(pl.Float64, strict=False))
        is_epoch = self._kind == "epoch"
        seconds = (count / self._per_second).round(3) if is_epoch else ((count - 25569) * 86400).round()
        local = pl.when(seconds.abs() < 8e9).then((seconds * 1000).round() * 1000).cast(pl.Int64).cast(LOCAL)
        return pl.select(local=local, offset=pl.lit(0 if is_epoch else None, pl.Int32))


def _mostly(flags: pl.Series) -> bool:
    return flags.sum() > len(flags) / 2


def _texts(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.strip_chars(_WRAPPING)


def _add_clock(days: pl.Series, clocks: pl.Series) -> pl.DataFrame:
    return parse_clocks(clocks).select(local=pl.lit(days).cast(LOCAL) + pl.col("clock"), offset="offset")


def _from_typed(cells: pl.Series) -> pl.DataFrame:
    if getattr(cells.dtype, "time_zone", None):
        offset = (cells.dt.base_utc_offset() + cells.dt.dst_offset()).dt.total_seconds().cast(pl.Int32)
        return pl.DataFrame({"local": cells.dt.replace_time_zone(None).cast(LOCAL), "offset": offset})
    # A workbook keeps a time as a fraction of a day, which may fall a hair short of the second.
    return pl.select(local=pl.lit(cells).cast(LOCAL).dt.round("1s"), offset=pl.lit(None, pl.Int32))


def _from_pattern(texts: pl.Series, pattern: str) -> pl.DataFrame:
    def read(text: str | None) -> tuple[datetime | None, int | None]:
        try:
            moment = datetime.strptime(text or "", pattern)
        except (ValueError, re.error):
            return None, None
        offset = moment.utcoffset()
        return moment.replace(tzinfo=None), None if offset is None else int(offset.total_seconds())

    stamps = pl.DataFrame(map(read, texts), {"local": LOCAL, "offset": pl.Int32}, orient="row")
    if len(texts) > 1 and not stamps["local"].count():
        raise UserError(f"--date-format {pattern} does not fit dates such as {texts[0]}.")
    return stamps
