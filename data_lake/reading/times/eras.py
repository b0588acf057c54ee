"""Years as Taiwan, Thailand and Japan count them."""

import re
from collections.abc import Callable
from datetime import date

from data_lake.reading.options import Era

_TAIWAN, _THAILAND = 1911, -543
_JAPAN = {"s": 1925, "昭和": 1925, "h": 1988, "平成": 1988, "r": 2018, "令和": 2018}
_JAPANESE_YEAR = re.compile(rf"^({'|'.join(_JAPAN)}) ?([0-9]{{1,2}}|元)(?=[./年][0-9]+[./月][0-9])")
_THAI_MONTHS = """ม.ค. มกราคม jan ก.พ. กุมภาพันธ์ feb มี.ค. มีนาคม mar เม.ย. เมษายน apr พ.ค. พฤษภาคม may มิ.ย. มิถุนายน jun
    ก.ค. กรกฎาคม jul ส.ค. สิงหาคม aug ก.ย. กันยายน sep ต.ค. ตุลาคม oct พ.ย. พฤศจิกายน nov ธ.ค. ธันวาคม dec""".split()  # noqa: SIM905
# Thai letters, and characters that Taiwan writes differently from the mainland and from Japan.
_SCRIPTS: dict[Era, str] = {"taiwan": "[價數證國臺]|[開收]盤", "thailand": "[\u0e01-\u0e5b]"}


def in_western_words(text: str) -> str:
    """A folded date with any Japanese reign year or Thai month put into its usual form."""
    text = _JAPANESE_YEAR.sub(lambda m: str(_JAPAN[m[1]] + int(m[2].replace("元", "1"))), text)
    if text.isascii():
        return text
    for short, long, english in zip(*(_THAI_MONTHS[i::3] for i in range(3)), strict=True):
        text = text.replace(short, f" {english} ").replace(long, f" {english} ")
    return text.removeprefix("民國")


def western_year(digits: str, era: Era) -> int:
    """Three digits can only be Taiwan's count, and a year beyond 2400 only Thailand's."""
    number = int(digits)
    if len(digits) == 4:
        return number + _THAILAND if 2400 < number < 2650 else number
    if len(digits) == 3 or era == "taiwan":
        return number + _TAIWAN if number + _TAIWAN <= date.today().year + 1 else 0
    if era == "thailand":
        return 2500 + number + _THAILAND
    return number + (2000 if number <= date.today().year % 100 + 1 else 1900)


def guess_era(texts: list[str], order: str, context: str, read: Callable[[Era], list[date]]) -> Era:
    """For years of two digits: by the weekdays that each count gives, and by the script of `context`."""
    if order == "ymd" and sum(bool(re.match(r"\D*1\d\d\D", text)) for text in texts) > len(texts) / 200 + 1:
        return "taiwan"
    era: Era = "taiwan" if order == "ymd" else "thailand"
    western, local = read("western"), read(era)
    if not local or western == local or min(local).year < 1961 or max(local) > date.today():
        return "western"
    if order == "ymd" and len(local) > len(western):
        return era
    # Taipei traded on Saturdays until 2000.
    shut = [
        sum(
            day.weekday() == 6 or (day.weekday() == 5 and not (is_taipei and day.year <= 2000))
            for day in days
        )
        for days, is_taipei in ((western, False), (local, era == "taiwan"))
    ]
    if re.search(_SCRIPTS[era], context + texts[0]):
        return era if shut[1] <= shut[0] + len(local) / 50 else "western"
    on_weekends = sum(day.weekday() > 4 for day in local)
    return era if on_weekends <= len(local) / 200 and shut[0] >= max(4, len(local) / 40) else "western"
