"""The fair ranking of variance equations, the finding on fat tails, and the models' plain names."""

import json
from datetime import date

import duckdb
import polars as pl
import pytest

from data_lake.tables.results import FITS
from reports.analysis.fit_finding import best_fit_text, fat_tails_text
from reports.analysis.window import WindowResults
from reports.model.plain_names import plain_name, plain_names
from volengine.model.spec import Spec
from volengine.model.variance import MODELS
from volengine.restoring import spec_to_json

FORMULAS = {column.name: column.formula for column in FITS.shown_columns if column.name.startswith("peer_")}
SAME = {"run_id": "r", "symbol": "A", "window_name": "full", "observations": "returns", "form": None}
SAME |= {
    "window_start": date(2000, 1, 3),
    "window_end": date(2020, 1, 3),
    "status": "converged",
    "bounds_hit": None,
}


def fit(label, model, bic, **options):
    spec = Spec.of(model, **options)
    own = {"model": label, "bic": bic, "spec": spec_to_json(spec), "dist": options.get("dist", "normal")}
    return SAME | own | {"mean": options.get("mean", "constant")}


def window(*fits):
    rows = pl.DataFrame(fits).with_columns(**{name: pl.sql_expr(text) for name, text in FORMULAS.items()})
    parameters = [{"model": each["model"], "parameter": "mu", "position": 1} for each in fits]
    return WindowResults(rows.to_dicts(), [], parameters)


def test_only_fits_with_the_same_mean_and_shocks_are_peers_in_both_engines():
    fits = [
        fit("garch", "garch", 30.0),
        fit("gjr-p2", "gjr", 20.0, p=2),
        fit("failed", "egarch", None),
        fit("t", "gjr", 1.0, dist="t"),
        fit("zero", "gjr", 2.0, mean="zero"),
        fit("ma", "gjr", 4.0, ma=1),
        fit("ma-p2", "garch", 3.0, ma=1, p=2),
        fit("ar", "gjr", 5.0, ar=[1, 5]),
        fit("other ar", "gjr", 6.0, ar=[1, 22]),
        fit("x", "gjr", 7.0, mean_exog=["implied"]),
        fit("y", "gjr", 8.0, mean_exog=["realized"]),
    ]
    expected = {each["model"]: 1 for each in fits} | {"garch": 2, "ma": 2, "failed": None}
    in_polars = window(*fits).fits
    assert {model: row["peer_rank"] for model, row in in_polars.items()} == expected
    assert in_polars["ma"]["peer_group"] == "normal shocks, constant mean, ma 1"
    connection = duckdb.connect().register("fits", pl.DataFrame(fits))
    in_sql = connection.sql(f"SELECT model, {', '.join(FORMULAS.values())} FROM fits").fetchall()
    assert set(in_sql) == {(model, row["peer_group"], row["peer_rank"]) for model, row in in_polars.items()}


def test_t_shocks_do_not_win_the_best_fit_but_are_a_finding_of_their_own():
    found = window(
        fit("square-sym", "square-sym", 300.0),
        fit("abs-rot", "abs-rot", 250.0),
        fit("garch-t", "garch", 180.0, dist="t"),
        fit("gjr-ma-t", "gjr", 10.0, dist="t", ma=1),
    )
    assert best_fit_text(found) == (
        "Of 2 variance equations with the same mean and normal shocks, threshold GARCH has the lowest BIC, "
        "50.0 below plain GARCH."
    )
    assert fat_tails_text(found) == (
        "Yes: Student t shocks in place of normal ones lower the BIC of plain GARCH by 120.0."
    )


@pytest.mark.parametrize(("bic", "start"), [(99.0, "Unclear"), (107.0, "No sign of them")])
def test_fat_tails_need_a_clear_gain(bic, start):
    found = window(fit("garch", "garch", 100.0), fit("garch-t", "garch", bic, dist="t"))
    assert fat_tails_text(found).startswith(start)
    assert best_fit_text(found).startswith("Not compared")


def test_fits_that_differ_in_more_than_their_shocks_say_nothing_of_tails():
    assert fat_tails_text(window(fit("a", "gjr", 100.0), fit("b", "gjr", 1.0, dist="t", ma=1))) == ""


def test_plain_names_tell_the_models_apart_and_a_new_one_goes_by_its_own():
    names = plain_names({model: json.dumps({"model": model}) for model in MODELS})
    assert len(set(names.values())) == len(MODELS)
    assert (names["mf2"], names["gjr"]) == ("multi-frequency GARCH", "GJR-GARCH (“gjr”)")
    assert plain_name("brand-new") == "the “brand-new” model"
    mine = plain_names({"mine": json.dumps({"model": "tgarch", "dist": "t"})})
    assert mine == {"mine": "threshold GARCH with Student t shocks"}
