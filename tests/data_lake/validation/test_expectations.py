"""What Great Expectations is asked and answers, for the built-in checks and for a team's own."""

import math
import subprocess
import sys
from datetime import date

import polars as pl
import pytest

from data_lake.errors import UserError
from data_lake.storage.files import digest, file_digest
from data_lake.tables import market
from data_lake.validation import checks, expectations
from data_lake.validation.data_docs import build_data_docs
from data_lake.validation.findings import Findings
from tasks.settings.file import parse_settings

BETWEEN = "expect_column_values_to_be_between"


def floor(value, **more):
    return {"type": BETWEEN, "column": "close", "min_value": value, **more}


@pytest.mark.parametrize("dtype", [pl.Float32, pl.Float64])
@pytest.mark.parametrize(
    ("check", "value", "fails"),
    [
        (checks.POSITIVE, math.nan, True),
        (checks.POSITIVE, None, False),
        (checks.POSITIVE, math.inf, False),
        (checks.POSITIVE, -math.inf, True),
        (checks.POSITIVE, 0.0, True),
        (checks.SPIKE, math.nan, True),
        (checks.SPIKE, None, False),
        (checks.SPIKE, math.inf, True),
        (checks.SPIKE, -math.inf, False),
        (checks.SPIKE, 6.0, False),
    ],
)
def test_a_value_gets_one_verdict(check, value, fails, dtype):
    findings, rows = Findings(), pl.DataFrame({"line": [1, 2]})
    failing = findings.expect(check, pl.Series([1.0, value], dtype=dtype), rows)
    findings.validate()
    assert failing.to_list() == [False, fails]
    assert (findings.found[0].failed_rows, findings.results[0].success) == (int(fails), not fails)
    assert findings.found[0].message.endswith(": line 2.") == fails


@pytest.mark.parametrize("slice_rows", [100, 1000])
@pytest.mark.parametrize(
    ("count", "status"), [(0, "passed"), (8, "quarantined"), (9, "failed"), (400, "failed")]
)
def test_slices_add_up_to_the_verdict_on_the_whole(count, status, slice_rows, monkeypatch):
    monkeypatch.setattr(expectations, "SLICE_ROWS", slice_rows)
    findings = Findings()
    findings.expect(checks.POSITIVE, pl.Series([5.0] * (400 - count) + [-1.0] * count))
    findings.validate()
    result = findings.results[0]
    assert (findings.found[0].status, result.success) == (status, not count)
    assert (result.result["element_count"], result.result["unexpected_count"]) == (400, count)


def test_a_batch_takes_three_calls_and_prints_nothing(lake, prices, monkeypatch, capfd):
    lake.ingest(prices, symbol="Y")  # what is judged once in a process is then out of the count
    calls, validate = [], expectations._validate
    monkeypatch.setattr(expectations, "_validate", lambda *given: calls.append(1) or validate(*given))
    lake.ingest(prices)
    assert (len(calls), *capfd.readouterr()) == (3, "", "")


def test_a_critical_expectation_holds_the_batch_back(lake, prices):
    outcome = lake.ingest(prices, expectations=[floor(2400)])
    assert (outcome.status, lake.verdicts(), lake.data_files()) == ("rejected", {BETWEEN: "failed"}, set())
    assert (
        f'1 row failing "{BETWEEN} (column = close, min_value = 2400)": 2018-12-24 (line 397).'
        in outcome.message
    )
    assert lake.ingest(prices, expectations=[floor(2400, mostly=0.99)]).added == 400
    assert lake.table(market.VALIDATIONS).filter(check=BETWEEN)["failed_rows"].to_list() == [1, 1]


@pytest.mark.parametrize(
    ("expectation", "words"),
    [
        (floor(2400, description="Above 2,400"), '1 row failing "Above 2,400": 2018-12-24'),
        (floor(date(2017, 6, 1), column="date"), "1 row failing"),
        ({"type": "expect_column_max_to_be_between", "column": "close", "max_value": 9}, "value is 2930.75"),
        ({"type": "expect_table_row_count_to_equal", "value": 9}, "value is 400"),
        ({"type": "expect_column_to_exist", "column": "rate"}, '(column = rate)".'),
        (
            {"type": "expect_table_columns_to_match_ordered_list", "column_list": ["close"]},
            "value is ['date'",
        ),
        ({"type": "expect_column_distinct_values_to_be_in_set", "column": "close", "value_set": [1]}, ')".'),
        (
            {"type": "expect_column_pair_values_to_be_equal", "column_A": "low", "column_B": "high"},
            "400 rows",
        ),
    ],
)
def test_a_warning_lets_the_batch_in(lake, prices, expectation, words):
    outcome = lake.ingest(prices, expectations=[expectation | {"severity": "warning"}])
    assert (outcome.added, lake.verdicts()) == (400, {expectation["type"]: "warning"})
    assert words in outcome.warnings[0]


def test_an_attached_input_has_its_own_expectations(lake, prices):
    rates = lake.write(prices.select("date", DTB3=pl.lit(1.5)), "rates.csv")
    lake.ingest(prices, risk_free={"source": rates, "expectations": [floor(2, column="rate")]})
    rows = lake.table(market.VALIDATIONS).filter(check=BETWEEN)
    assert rows.select("input", "status").rows() == [("risk_free", "failed")]


@pytest.mark.filterwarnings("ignore:.*condition.* is deprecated")
@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"type": "expect_column_values_between"}, f"The nearest is '{BETWEEN}'"),
        ({"minimum": 1}, "no argument 'minimum'. Its arguments are"),
        ({"id": "mine"}, "no argument 'id'"),
        ({"column": "Close"}, "no column 'Close'. The columns are date, open"),
        ({"min_value": "low"}, "min_value: value is not a valid float"),
        ({"min_value": None}, "run: min_value and max_value cannot both be None"),
        ({"min_value": date(2020, 1, 1)}, "cannot be run"),
        ({"min_value": {"$PARAMETER": "absent"}}, "cannot be run"),
        ({"row_condition": "nothing >", "condition_parser": "pandas"}, "cannot be run"),
    ],
)
def test_a_mistaken_expectation_names_its_cause_and_remedy(lake, prices, mistake, words):
    outcome = lake.ingest(prices, expectations=[floor(1, severity="warning") | mistake])
    assert outcome.status == "rejected" and words in outcome.message and "Traceback" not in outcome.message
    assert outcome.message.endswith("Correct it in the asset's `expectations`.")


@pytest.mark.parametrize(
    ("asset", "words"),
    [
        ({"source": "x.csv", "expectations": [{"column": "close"}]}, "type: this key is required"),
        ({"source": "x.csv", "expectations": [floor(1, severity="fatal")]}, "'critical', 'warning' or"),
        ({"expectations": [floor(1)]}, "apply to the rows of `source`"),
    ],
)
def test_the_settings_refuse_a_malformed_expectation(asset, words):
    with pytest.raises(UserError, match=words):
        parse_settings({"assets": [{"symbol": "X", **asset}]}, "volengine.toml")


def test_only_a_change_of_expectations_has_an_unchanged_file_checked_again(lake, prices):
    batches = []
    for own in (None, [], [floor(1)], [floor(1)], [floor(2)]):
        lake.ingest(prices, expectations=own)
        batches.append(lake.table(market.INPUTS).height)
    assert batches == [1, 1, 2, 2, 3]
    without = digest(file_digest(lake.folder / "prices.csv"), "source", "{}", "None None")
    assert lake.table(market.INPUTS)["fingerprint"][0] == without


QUIET_NIGHT = """
import sys
from data_lake.assets import Asset
from data_lake.market import ingest_asset, read_returns
from data_lake.storage.store import Store
from data_lake.validation.data_docs import build_data_docs
from flows.cli import main
import flows.pipeline, tasks.ingest, tasks.report
home, file = sys.argv[1:]
asset = Asset(symbol="X", source=file, expectations=[{expectation}])
assert ingest_asset(Store(home), asset).status == "unchanged" and not build_data_docs(Store(home).home)
read_returns(file)
assert main(["inspect", file]) == main(["sql", "FROM validations", "--home", home]) == 0
assert "great_expectations" not in sys.modules
"""


def test_what_validates_nothing_does_not_import_the_library(lake, prices):
    lake.ingest(prices, expectations=[floor(1)])
    build_data_docs(lake.store.home)
    script = QUIET_NIGHT.format(expectation=floor(1))
    subprocess.run([sys.executable, "-c", script, lake.store.home, lake.folder / "prices.csv"], check=True)
