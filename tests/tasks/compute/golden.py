"""Holds what the pipeline computes to the declared versions that it is stored under.

An *entry* of `golden.jsonl` is one stage of one case, such as `gjr: forecasts`. It has the versions that the
stage's key holds, and a summary of every column that the stage stores. The figures are the code's own: they show
that results have not moved, and other tests show that they are right.

After raising a version, or adding a model, run `python -m tests.tasks.compute.golden` to renew the file.
"""

import json
import sys
from pathlib import Path

import numpy as np
import polars as pl

import volengine as ve
from data_lake.market.sessions import trading_days
from data_lake.storage.files import digest
from data_lake.tables import forecasts, results
from data_lake.tables.record import OUTLOOK_ROWS
from tasks.compute.record import extended, run_outlook
from tasks.planning.record import plan_outlook
from tasks.planning.versions import model_versions, stage_versions
from tasks.settings.models import ModelEntry
from tests.tasks.support import Memory, market_series
from volengine.model.distributions import DISTRIBUTIONS
from volengine.model.means import MEANS
from volengine.model.variance import MODELS

FILE = Path(__file__).with_name("golden.jsonl")
COMMAND = "python -m tests.tasks.compute.golden"
# Of a column's mean size. Processors round differently: AVX2 and AVX-512 agree to a tenth of this.
TOLERANCE = 1e-5

_SETTINGS = {"mean": "constant", "windows": ["full"], "rolling": {"window": 1200, "step": 100}}
_OPTIONS = {
    **{f"dist {name}": {"dist": name} for name in DISTRIBUTIONS if name != "normal"},
    **{f"mean {name}": {"mean": name} for name in MEANS if name != "constant"},
    "arma": {"ar": 1, "ma": 1},
    "two lags": {"p": 2},
    "presample": {"start": "presample"},
    "prefilter": {"mean": "zero", "prefilter": True},
    "exog": {"exog": ["range_variance"]},
}
LEAGUE, PORTFOLIO = "league", "portfolio"
OUTLOOKS = {"outlook": None, "approved model": ModelEntry(model="gjr", dist="t")}
CASES = {
    **{name: {} for name in (*OUTLOOKS, PORTFOLIO)},
    **{name: {"models": [name]} for name in MODELS},
    **{name: {"models": [{"model": "garch", **options}]} for name, options in _OPTIONS.items()},
    "ratio test": {"models": ["garch", "nagarch"], "bootstrap": 9},
    LEAGUE: {"models": ["garch", "gjr"], "rolling": {"window": 500, "step": 250}},
}
_STAGE_OF_KIND = {"raw": "tests", "forecast": "forecasts", "score": "scores"}
# The other cases would only repeat these.
_LEAGUE_ONLY = ("raw", "baselines", "combination", "score")


def compute(case, series=None):
    """The case's entries, by name."""
    if case in OUTLOOKS:
        close = (pl.col("return") / 100).cum_sum().exp()
        leader = {
            "high": close * 1.01,
            "low": close * 0.99,
            "close": close,
            "previous_close": close.shift(),
        }
        led = (market_series() if series is None else series).with_columns(
            leader_implied="implied", **{f"leader_{name}": column for name, column in leader.items()}
        )
        return {f"{case}: outlook": _outlook(OUTLOOKS[case], led)}
    if case == PORTFOLIO:
        return {f"{case}: {case}": _book()}
    settings, memory = _SETTINGS | CASES[case], Memory()
    plan = memory.run(market_series() if series is None else series, score=case == LEAGUE, **settings)
    specs = [ModelEntry.model_validate(entry).specs("constant") for entry in settings["models"]]
    models = model_versions(spec for labelled in specs for spec in labelled.values())
    entries = {}
    for table in (
        table
        for table in (*results.TABLES, *forecasts.TABLES)
        if "result_key" in table.schema and table.public
    ):
        rows = memory.results(plan, table).with_columns(pl.col("result_key").str.split("-").list.first())
        for (kind,), part in sorted(rows.partition_by("result_key", as_dict=True, include_key=False).items()):
            if kind in _LEAGUE_ONLY and case != LEAGUE:
                continue
            is_test = kind == "fit" and table not in (results.FITS, results.PARAMETERS)
            stage = "tests" if is_test else _STAGE_OF_KIND.get(kind, kind)
            uses_models = kind not in ("raw", "baselines")
            entry = entries.setdefault(
                f"{case}: {'raw returns' if kind == 'raw' else stage}",
                {"stages": stage_versions(stage), "models": models if uses_models else {}, "columns": {}},
            )
            for column in part.drop("message", strict=False):  # its wording is no result
                if column.count():
                    entry["columns"][f"{table.name}.{column.name}"] = _summary(column)
    return entries


def _outlook(approved, series):
    sessions = trading_days(series["date"], "XNYS")
    job = plan_outlook("run", "A", series, "daily", approved, OUTLOOK_ROWS.empty(), sessions)
    rows = extended(OUTLOOK_ROWS.empty(), run_outlook(job), job.series["date"], job.kept_until).drop("basis")
    return {
        "stages": stage_versions("outlook"),
        "models": model_versions([job.model] if job.model else []),
        "columns": {f"outlook.{column.name}": _summary(column) for column in rows if column.count()},
    }


def _book():
    rows = market_series().select("date", close=(pl.col("return") / 100).cum_sum().exp())
    lagged = rows.with_columns(pl.col("close") * pl.col("close").shift(fill_value=1) ** 0.5)
    table = ve.portfolio_outlook({"A": rows, "B": lagged}, {"A": 1, "B": -0.4})
    columns = {f"outlook.{column.name}": _summary(column) for column in table}
    return {"stages": stage_versions(PORTFOLIO), "models": {}, "columns": columns}


def _summary(column):
    """For floats: their count, their mean size, and a mean whose weights make it notice signs and order."""
    if not column.dtype.is_float():
        return digest(*column.cast(pl.String).fill_null("null"))[:8]
    values = column.cast(pl.Float64).fill_null(0).to_numpy()
    weighted = values * np.linspace(0.5, 1.5, len(values))
    return [column.count(), *(float(f"{mean:.7g}") for mean in (np.abs(values).mean(), weighted.mean()))]


def moved_columns(old, new, tolerance=TOLERANCE):
    def is_same(before, now):
        if not (isinstance(before, list) and isinstance(now, list)):
            return before == now
        return before[0] == now[0] and np.allclose(
            now[1:], before[1:], rtol=0, atol=tolerance * before[1] + 1e-9
        )

    before, now = old["columns"], new["columns"]
    return [name for name in before | now if not is_same(before.get(name), now.get(name))]


def _versions(entry):
    return {(kind, name): version for kind in ("stages", "models") for name, version in entry[kind].items()}


def refusal(name, old, new):
    """Why the entry may not be renewed, if it may not."""
    before, now = _versions(old), _versions(new)
    if lowered := [key[1] for key in before if now.get(key, before[key]) < before[key]]:
        return f"{name}: the version of {lowered[0]} went down. Stores may hold results under that number: raise it."
    if before != now or not (moved := moved_columns(old, new)):
        return None
    case, stage = name.split(": ")[0], next(iter(new["stages"]))
    advice = f'raise STAGES["{stage}"] in tasks/planning/versions.py'
    if new["models"]:
        model = case if case in MODELS else " or ".join(new["models"])
        advice = f"raise `version` in the class of {model} if the change is to that model alone, and otherwise {advice}"
    return (
        f"{name}: results moved and no version did, so users would keep stale ones ({', '.join(moved[:4])}). "
        f"If that is meant, {advice}. Then run `{COMMAND}`."
    )


def complaints(golden, entries):
    """A case's first stage comes first, and raising its version also covers the stages after it."""
    found = []
    for name, new in entries.items():
        old = golden.get(name)
        if old and (reason := refusal(name, old, new)):
            found.append(reason)
        elif not old or _versions(old) != _versions(new):
            found.append(f"{name}: is new, or has new versions. Run `{COMMAND}`.")
    return found


def load(file=FILE):
    lines = file.read_text().splitlines() if file.exists() else []
    return {entry.pop("name"): entry for entry in map(json.loads, lines)}


def renew(entries, file=FILE):
    """Writes the entries that are new or have new versions. If any is refused, writes nothing and says why."""
    golden = load(file)
    refusals = [refusal(name, golden[name], new) for name, new in entries.items() if name in golden]
    if any(refusals):
        return "\n".join(["Nothing was renewed.", *filter(None, refusals)])
    # Old figures stay, so that small moves cannot add up unseen.
    kept = {
        name: old
        for name, old in golden.items()
        if name in entries and _versions(old) == _versions(entries[name])
    }
    lines = (
        json.dumps({"name": name, **entry}, separators=(",", ":"))
        for name, entry in sorted((entries | kept).items())
    )
    file.write_text("\n".join(lines) + "\n")
    print(f"Renewed {len(entries) - len(kept)} of {len(entries)} entries.")
    return None


if __name__ == "__main__":
    sys.exit(renew({name: entry for case in CASES for name, entry in compute(case).items()}))
