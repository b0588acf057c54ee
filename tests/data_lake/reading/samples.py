"""Small files in the layouts of research databases, terminals and web services, made from one true series."""

import json
from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd

_random = np.random.default_rng(5)
DAYS = [day.date() for day in pd.bdate_range("2007-02-01", periods=80) if day.date() != date(2007, 4, 6)]
CLOSES = (60 * np.exp(_random.normal(0, 0.012, len(DAYS)).cumsum())).round(2)
OTHER = (900 * np.exp(_random.normal(0, 0.012, len(DAYS)).cumsum())).round(2)
RETURNS = np.diff(np.log(CLOSES))
SPLIT = 40
# `f` is 4 before a split of 4 for 1, so that `c * f` is the price that was quoted.
ROWS = [
    SimpleNamespace(i=i, d=d, c=c, p=p, r=c / p - 1, x=x, f=4 if i < SPLIT else 1, v=1000 + i * 7919 % 5003)
    for i, (d, c, p, x) in enumerate(
        zip(DAYS, CLOSES.tolist(), [60, *CLOSES.tolist()], OTHER.tolist(), strict=False)
    )
]
FRAME = pd.DataFrame({"close": CLOSES, "volume": [r.v for r in ROWS]}, pd.DatetimeIndex(DAYS, name="date"))
THAI = ["ม.ค.", "ก.พ.", "มี.ค.", "เม.ย.", "พ.ค."]


def table(header, spell, rows=ROWS):
    return "".join(f"{line}\n" for line in [*filter(None, [header]), *map(spell, rows)])


def _epoch(row):
    return (row.d - date(1970, 1, 1)).days * 86400


def _grid():
    closes = {(r.d.month, r.d.day): f"{r.c:.2f}".replace(".", ",") for r in ROWS}
    days = (";".join([str(d), *(closes.get((m, d), "") for m in range(1, 13))]) for d in range(1, 32))
    return table(
        "Index - 2007\nDia;Jan;Fev;Mar;Abr;Mai;Jun;Jul;Ago;Set;Out;Nov;Dez", str, [*days, "MÍNIMO;;1,5;1,5"]
    )


# Each gives RETURNS, though its prices jump fourfold.
SPLITS = {
    "return and factor": table(
        "PERMNO,date,TICKER,SHRCD,BIDLO,ASKHI,PRC,VOL,RET,SHROUT,CFACPR,CFACSHR,OPENPRC,RETX,vwretd",
        lambda r: (
            f"14001,{r.d:%Y%m%d},ZZ,11,{r.c * r.f - 1:.2f},{r.c * r.f + 1:.2f},"
            f"{r.c * r.f * (-1) ** (r.i % 9 == 3):.2f},"
            f"{r.v},{f'{r.r:.6f}' if r.i else 'C'},{8000 // r.f},{r.f},{r.f},"
            f"{r.c * r.f:.2f},{r.r:.6f},{r.x / 900 - 1:.6f}"
        ),
    ),
    "two factors": table(
        "permno,date,prc,cfacpr,cfacshr", lambda r: f"14001,{r.d},{r.c * r.f:.2f},{r.f},{r.f}"
    ),
    "newer names": table(
        "PERMNO,Ticker,YYYYMMDD,DlyCalDt,DlyPrc,DlyPrcFlg,DlyCap,DlyPrevPrc,DlyRet,DlyFacPrc,DlyVol,DlyClose",
        lambda r: (
            f"14001,ZZ,{r.d:%Y%m%d},{r.d},{r.c * r.f:.2f},TR,{r.c * 8000:.1f},{r.p * (4 if r.i <= SPLIT else 1):.2f},"
            f"{r.r:.6f},{4 if r.i == SPLIT else 1},{r.v},{r.c * r.f:.2f}"
        ),
    ),
    "dividing factor": table(
        "gvkey,iid,datadate,tic,ajexdi,cshoc,prccd,trfd",
        lambda r: f"001234,01,{r.d},ZZ,{r.f},5000,{r.c * r.f:.2f},1.2",
    ),
    "multiplying factor": table("date,close,adj_factor", lambda r: f"{r.d},{r.c * r.f:.2f},{10 / r.f}"),
    "factor on its day": table(
        "date,close,Stock Splits", lambda r: f"{r.d},{r.c * r.f:.2f},{4 * (r.i == SPLIT)}"
    ),
    "applied already": table("date,close,Stock Splits", lambda r: f"{r.d},{r.c},{4 * (r.i == SPLIT)}"),
    "previous close": table(
        "trade_date,close,pre_close", lambda r: f"{r.d:%Y%m%d},{r.c * r.f:.2f},{r.p * r.f:.2f}", ROWS[::-1]
    ),
    "percent under an unknown name": table(
        "Date,Close,Muutos", lambda r: f"{r.d},{r.c * r.f:.2f},{100 * r.r:.4f}"
    ),
    "reverse split": table("date,prc,ret", lambda r: f"{r.d},{r.c * 4 / r.f:.2f},{r.r:.6f}"),
    "unnamed level": table("Date,ZZ,log return", lambda r: f"{r.d},{r.c * r.f:.2f},{np.log1p(r.r):.7f}"),
}

# Each gives DAYS and CLOSES. A name that ends in `: X` needs --select X.
LAYOUTS = {
    "trade fields": table(
        "Date,TRDPRC_1,HIGH_1,LOW_1,OPEN_PRC,BID,NUM_MOVES",
        lambda r: f"{r.d},{r.c},{r.c + 3},{r.c - 3},{r.p},{r.c - 0.01},{r.v}",
    ),
    "shares beside the price": table(
        "date,firm,outstanding,ZZ", lambda r: f"{r.d},77,{5000 + r.i // 30},{r.c}"
    ),
    "parts": table("year mon day value", lambda r: f"{r.d.year} {r.d.month} {r.d.day} {r.c}"),
    "parts in another order": table("DD,MM,YY,Close", lambda r: f"{r.d:%d,%m,%y},{r.c}"),
    "parts without names": table(None, lambda r: f"{r.d:%Y %m %d} {r.c}"),
    "taiwan": table("日期,收盤價", lambda r: f"{r.d.year - 1911}/{r.d:%m/%d},{r.c}"),
    "taiwan by its weekdays": table("Date,Close", lambda r: f"{r.d.year - 1911}/{r.d:%m/%d},{r.c}"),
    "thailand": table("Date,Close", lambda r: f"{r.d:%d/%m}/{r.d.year + 543},{r.c}"),
    "thai months": table("วันที่,ราคาปิด", lambda r: f"{r.d.day} {THAI[r.d.month - 1]} {r.d.year - 1957},{r.c}"),
    "japan": table("日付,終値", lambda r: f"H{r.d.year - 1988}.{r.d.month}.{r.d.day},{r.c}"),
    "days by months": _grid(),
    "tall header: ZZ(P)": table(
        "Start,2007-02-01,\nFrequency,D,\nName,OTHER,ZED\nCode,YY(P),ZZ(P)\nCURRENCY,E,U$",
        lambda r: f"{r.d},{r.x},{r.c}",
    ),
    "tall header: ZED": table(
        "Name,OTHER,ZED\nCode,992816,905277\nCURRENCY,E,E", lambda r: f"{r.d},{r.x},{r.c}"
    ),
    "tall header with day numbers: ZZ(P)": table(
        "Name,OTHER,ZED\nCode,YY(P),ZZ(P)", lambda r: f"{_epoch(r) // 86400 + 25569},{r.x},{r.c}"
    ),
    "shared dates: ZZ Equity": table(
        ",YY Index,,ZZ Equity,\n,Last Price,Volume,Last Price,Volume\nDates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME",
        lambda r: f"{r.d},{r.x},{r.v},{r.c},{r.v}",
    ),
    "wrapped header: P": table(
        ",S&P,,Consumer,Real\n,Comp.,Dividend,Price,\n,,,Index,Real\nDate,P,D,CPI,Price",
        lambda r: f"{r.d},{r.c},{r.x / 99:.2f},{r.x / 9:.2f},{r.x}",
    ),
    "ids: 000002": table("Stkcd,Trddt,Clsprc", lambda r: f"1,{r.d},{r.x}\n2,{r.d},{r.c}"),
    "ids under an unknown name: 17": table(
        "day,market,firm,price", lambda r: f"{r.d},NY,16,{r.x}\n{r.d},NY,17,{r.c}"
    ),
    "a new ticker": table(
        "PERMNO,date,TICKER,PRC", lambda r: f"14001,{r.d},{'OLD' if r.i < 9 else 'NEW'},{r.c}"
    ),
    "a new ticker: NEW": table(
        "PERMNO,date,TICKER,PRC",
        lambda r: f"14001,{r.d},{'OLD' if r.i < 9 else 'NEW'},{r.c}\n14002,{r.d},YY,{r.x}",
    ),
    "two classes: ZZ.B": table(
        "gvkey,datadate,tic,prccd", lambda r: f"1234,{r.d},ZZ.A,{r.x}\n1234,{r.d},ZZ.B,{r.c}"
    ),
    "some spaces for tabs": table(
        "Date  Close\tVolume",
        lambda r: f"{r.d:%Y%m%d}{'   ' if r.i % 7 == 0 else chr(9) * (1 + (r.i == 9))}{r.c}\t{r.v}",
    ),
    "spaces and tabs throughout": table("Date Close\tVolume", lambda r: f"{r.d}  {r.c}\t{r.v}"),
    **{
        f"json {how}": FRAME.to_json(orient=how, date_format="iso")
        for how in ("split", "index", "columns", "table")
    },
    "json records": FRAME.reset_index().to_json(orient="records", date_format="iso"),
    "json lines": FRAME.reset_index().to_json(orient="records", date_format="iso", lines=True),
    "json numbered": FRAME.reset_index().to_json(date_format="iso"),
    "json series": FRAME["close"].to_json(orient="split", date_format="iso"),
    "json candles": json.dumps(
        [{"time": str(r.d), "mid": {"h": r.c + 1, "l": r.c - 1, "c": r.c}} for r in ROWS]
    ),
    "json pairs": json.dumps({"prices": [[_epoch(r) * 1000, r.c] for r in ROWS]}),
    "json by date": json.dumps({"base": "EUR", "rates": {str(r.d): {"ZZZ": r.c} for r in ROWS}}),
    "json fields": json.dumps(
        {
            "fields": ["日期", "收盤價"],
            "notes": ["a", "b"],
            "data": [[f"96/{r.d:%m/%d}", str(r.c)] for r in ROWS],
        }
    ),
    "json observations": json.dumps(
        {
            "observations": [
                {"realtime_start": "2020-01-02", "date": str(r.d), "value": str(r.c)} for r in ROWS
            ]
        }
    ),
    "json chart": json.dumps(
        {
            "chart": {
                "result": [
                    {
                        "meta": {"validRanges": ["1d", "5d"]},
                        "timestamp": [_epoch(r) + 52200 for r in ROWS],
                        "indicators": {"quote": [{"close": CLOSES.tolist(), "open": OTHER.tolist()}]},
                    }
                ],
                "error": None,
            }
        }
    ),
}


def selection(name):
    return {"select": name.partition(": ")[2] or None}
