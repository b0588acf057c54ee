"""The words that exports use for columns and months, in the languages of the main markets."""

import re
import unicodedata
from functools import lru_cache

# Spelled as `fold` leaves them, without spaces. Within a role, an earlier name is preferred.
_ROLE_NAMES = {
    "date": """date datetime timestamp tradedate tradingdate tradingday observationdate pricedate asofdate
        effectivedate exchangedate localtime gmttime utctime opentime tsevent dates dt caldt dlycaldt datadate
        dtyyyymmdd yyyymmdd trddt mthcaldt day month week fecha datum data dato dag paivamaara tarih tanggal ngay seance
        日期 交易日期 日付 年月日 データ日付 날짜 일자 дата ημερομηνια วันที่ วันเดือนปี""",
    "time": "time times t ts hour hora heure zeit uhrzeit ora czas tijd tid saat 时间 時間 時刻 시간 время",
    "symbol": """symbol ticker tic ric tscode code isin secid permno gvkey instrument simbolo 股票代码 代码 コード тикер
        stkcd lpermno securityid stockid stockcode indexcd secucode sedol cusip
        证券代码 證券代號 銘柄コード 종목코드""",
    "open": """open o opening first apertura abertura ouverture ouv premier eroffnung eroffn erster eroffnungskurs
        otwarcie oppning acilis pembukaan 开盘 开盘价 開盤 開盤價 始値 시가 открытие откр
        openprc prcod dlyopen opnprc 開盤指數 ราคาเปิด เปิด""",
    "high": """high h hi highest max maximum maximo maxima massimo haut plushaut hoch tageshoch hochstkurs
        najwyzszy hoog hogsta yuksek tertinggi 最高 最高价 最高價 高 高値 고가 максимум макс
        high1 askhi prchd dlyhigh hiprc 最高指數 ราคาสูงสุด สูงสุด""",
    "low": """low l lo lowest min minimum minimo minima bas plusbas tief tagestief tiefstkurs najnizszy laag
        lagsta dusuk terendah 最低 最低价 最低價 低 安値 저가 минимум мин
        low1 bidlo prcld dlylow loprc 最低指數 ราคาต่ำสุด ต่ำสุด""",
    "close": """close closelast closing c last lasttrade settle settlement cierre fechamento fecho chiusura
        cloture clot fermeture schluss schlusskurs zamkniecie slot slotkoers slutkurs stangning kapanis
        ultimo dernier zuletzt letzter ostatnio laatste senaste simdi terakhir price prc prccd dlyprc nav
        dlyclose mthprc prccm trdprc1 clsprc clsindex mclsprc 收盤指數 ราคาปิด ปิด
        precio preco prezzo cours kurs koers 收盘 收盘价 收盤 收盤價 終値 종가 закрытие закр цена""",
    "adj_close": """adjclose adjustedclose closeadj closeadjusted adjusted adjclosing cierreajustado
        clotureajustee 調整後終値""",
    "volume": """volume tickvol tickvolume vol v totalvolume sharestraded numberofshares
        volumen volumi wolumen wol volym
        stuck stucke hacim 成交量 交易量 出来高 거래량 объем cshtrd cshtrm dlyvol mthvol acvoluns dnshrtrd 成交股數""",
    "rv": "rv5 rv realizedvariance realisedvariance rv5ss rv10 rv1 rkparzen",
}
# Columns that are never the series itself, though their names may hold a role's word.
_OTHER = re.compile(
    r"prev|pre ?close|prior|chang|chg|diff|interest|openint|turnover|spread|vwap|count|dividend|split"
    r"|shrout|shares|cshoc|permco|market ?cap|mkt ?cap|^dly\w*cap$|^(h?sic|h?exch|shr|dist|dlst)cd$|^iid$|numtrd"
    r"|\b(52\w*|ma|time|per|ex|to|yield|ratio|var|unnamed)\b|前|涨跌"
)
_DECORATION = re.compile(r"\b(px|price|prices|value|index|level|daily|tr|usd|eur|gbp|jpy|chf|inr|utc|gmt)\b")
_RETURN = re.compile(
    r"ret(urn)?s?\b|\breturn|\brtn|ret[xd]\b|ret[wn]d$|^sprtrn$|^r$|^mkt rf$|chang|chg|rendi|rendement|收益|騰落"
)
_FACTOR = re.compile(
    r"^factor$|(cum|price) ?factor|fac(pr|shr)|^ajex|^trf[dm]$|split|adj\w* ?(fac|coef|ratio)|复权因子|調整係数"
)
_PREVIOUS = re.compile(r"prev|pre ?close|prior|前|昨")
# Ids that a security keeps when its ticker changes.
_LASTING_IDS = ("permno", "lpermno", "gvkey", "secid", "securityid")
_DATE_PARTS = (
    "year yr yyyy yy jahr annee ano anno 年 年份",
    "month mon mo mth mm monat mois mes mese 月 月份",
    "day dd dy tag jour dia giorno 日",
)

_MONTH_NAMES = """
    january janvier januar januari janner jan enero ene janeiro gennaio gen styczen stycznia sty ocak январь января
    february fevrier februar februari febrero fevereiro febbraio luty lutego subat февраль февраля
    march mars marz maerz mrz maart mrt marzo marco marzec marca mart март марта
    april avril abril aprile kwiecien kwietnia nisan апрель апреля
    may mai mei mayo maio maggio maj maja mayis май мая
    june juin juni junio junho giugno czerwiec czerwca haziran июнь июня
    july juillet juli julio julho luglio lipiec lipca temmuz июль июля
    august aout augustus augusti agosto sierpien sierpnia agustos август августа
    september septembre septiembre setembro settembre wrzesien wrzesnia eylul сентябрь сентября
    october octobre oktober octubre outubro ottobre pazdziernik pazdziernika ekim октябрь октября
    november novembre noviembre novembro listopad listopada kasim ноябрь ноября
    december decembre dezember diciembre dezembro dicembre grudzien grudnia aralik декабрь декабря"""
_DATE_FILLERS = """monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag
    freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves
    viernes sabado domingo st nd rd th er de del of m г 年 月 日 火 水 木 金 土 년 월 일"""


def fold(text: str) -> str:
    """Lower case, without accents, in plain-width characters."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l").replace("ı", "i"))
    return unicodedata.normalize("NFC", "".join(c for c in letters if not "\u0300" <= c <= "\u036f"))


def words(name: str) -> str:
    """A column's name as folded words: `<PX_LAST>` gives `px last`."""
    return " ".join(re.findall(r"[^\W_]+", fold(name)))


_ROLES = {
    words(name).replace(" ", ""): (role, rank)
    for role, names in _ROLE_NAMES.items()
    for rank, name in enumerate(names.split())
}
_MONTHS = {
    fold(name)[:length]: number
    for number, names in enumerate(_MONTH_NAMES.strip().splitlines(), 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLERS = {name[:length] for name in _DATE_FILLERS.split() for length in range(2, 12)}


def role_of(name: str) -> tuple[str, int] | None:
    """The role of a column with this name, and the name's rank among those for the role."""
    if second := re.fullmatch(r"\db\. (.*)", name):  # `4b. close (USD)` follows `4a. close (EUR)`
        return (found := role_of(second[1])) and (found[0], found[1] + len(_ROLES))
    bare = words(re.sub(r"\(.*?\)|\[.*?\]|^\da?\. ", " ", name))
    for candidate in (words(name), bare, _DECORATION.sub("", bare)):
        if (found := _ROLES.get(candidate.replace(" ", ""))) and (found[0] != "close" or "%" not in name):
            return found
    return None


def split_name(name: str) -> tuple[str, str] | None:
    """The symbol and the role in a name such as `SPY.Close`, `Close_SPY` or `('Close', 'SPY')`."""
    if is_other(name):
        return None
    cuts = list(re.finditer(r"[\s._:,'\"()/|-]+", name))
    pairs = [(name[: cut.start()], name[cut.end() :]) for cut in cuts]
    for symbol, rest in [*pairs, *(pair[::-1] for pair in reversed(pairs))]:
        symbol = symbol.strip(" '\"()")
        if symbol and len(words(rest)) > 2 and (found := role_of(rest.strip("()"))):
            # In `Open PRC` it is the first word that gives the role.
            qualifier = role_of(symbol) if len(symbol) > 3 and found[0] == "close" else None
            return (
                ("", qualifier[0])
                if qualifier and qualifier[0] in ("open", "high", "low")
                else (symbol, found[0])
            )
    return None


def is_other(name: str) -> bool:
    return bool(_OTHER.search(words(name))) or names_factor(name)


def names_returns(name: str) -> bool:
    return bool(_RETURN.search(words(name)))


def names_factor(name: str) -> bool:
    return bool(_FACTOR.search(words(name)))


def names_dividend_factor(name: str) -> bool:
    return words(name) in ("trfd", "trfm")


def may_adjust(name: str) -> bool:
    """Whether a column with this name may show a split."""
    return names_returns(name) or names_factor(name) or bool(_PREVIOUS.search(words(name)))


def names_lasting_id(name: str) -> bool:
    return words(name).replace(" ", "") in _LASTING_IDS


def date_part(name: str) -> int | None:
    """0 for the year, 1 for the month and 2 for the day."""
    return next((i for i, names in enumerate(_DATE_PARTS) if words(name) in names.split()), None)


@lru_cache(maxsize=1000)
def month_of(word: str) -> int | None:
    """The month that a folded word names; 0 for a word that a date may hold beside it, such as a weekday."""
    return _MONTHS.get(word, 0 if word in _FILLERS else None)
