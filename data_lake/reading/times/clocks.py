"""Times of day, and their offsets from UTC."""

import re

import polars as pl

# What follows the date in a cell that also has a time.
TIME_TAIL = (
    r"(?i)(?:,?\s+(?:at\s+|-\s+)?|[T_:-])(?:[ap]m\s*)?\d{1,2}:\d\d.*$|(?:\s+|T)(?:\d{6}|\d\d\.\d\d\.\d\d)Z?$"
)
_CLOCK = re.compile(
    r"(?P<early>[ap]m)?\s*(?P<hour>\d{1,2})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?P<fraction>[.,:]\d+)?)?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>[a-z]{1,4})?\s*(?:(?P<sign>[-+−])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"\s*(?:[(\[].*|[a-z]+/[a-z_]+|[a-z]{3,4})?$",
    re.IGNORECASE,
)
# Only abbreviations with one meaning. Any other leaves the time without a zone, so that one is asked for.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cet": 1, "cest": 2, "jst": 9, "hkt": 8}
_HOUR = 3600


def looks_like_time(text: str) -> bool:
    return ":" in text and bool(_CLOCK.match(text.removeprefix("1899-12-31 ").removeprefix("1899-12-30 ")))


def parse_clocks(texts: pl.Series) -> pl.DataFrame:
    """`clock` since midnight (zero for no text, null for a bad one) and `offset` from UTC in seconds."""
    texts = texts.fill_null("")
    distinct = texts.unique()
    # Spreadsheets drop leading zeros, so 930 is 09:30 or 00:09:30 according to the longest in the column.
    width = 6 if distinct.str.contains(r"^[\sT]*\d{5,6}Z?$").any() else 4
    schema = pl.Schema({"text": pl.String(), "clock": pl.Duration("us"), "offset": pl.Int32()})
    known = pl.DataFrame([(text, *_read(text, width)) for text in distinct], schema, orient="row")
    return texts.to_frame("text").join(known, on="text", how="left", maintain_order="left").drop("text")


def _read(text: str, width: int) -> tuple[int | None, int | None]:
    text = re.sub(r"^[\s,T_:-]*(at\s+|1899-12-3\d )?", "", text).strip()
    if not text:
        return 0, None
    if re.fullmatch(r"0\.\d{3,}", text):  # a spreadsheet's fraction of a day
        return round(float(text) * 24 * _HOUR) * 10**6, None
    if compact := re.fullmatch(r"(\d{1,6})(?:\.0)?(Z?)", text):
        text = ":".join(re.findall("..", compact[1].zfill(width))) + compact[2]
    if not (match := _CLOCK.match(text)):
        return None, None
    hour, minute, second = (int(match[name] or 0) for name in ("hour", "minute", "second"))
    if half := match["half"] or match["early"]:
        hour = hour % 12 + (12 if half[0].lower() == "p" else 0)
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 59:
        return None, None
    seconds = hour * _HOUR + minute * 60 + second + float("0." + (match["fraction"] or ".0")[1:])
    return round(seconds * 10**6), _offset(match)


def _offset(match: re.Match[str]) -> int | None:
    if match["sign"]:
        size = int(match["hours"]) * _HOUR + int(match["minutes"] or 0) * 60
        return size if match["sign"] == "+" else -size
    hours = _ZONE_HOURS.get((match["zone"] or "").lower())
    return None if hours is None else hours * _HOUR
