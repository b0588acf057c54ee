"""Has Great Expectations judge a measure. Importing this module takes seconds.

The library's `Batch.validate` works out afresh on every call which metrics an expectation needs, and that costs
ten times more than computing them. Here it is worked out once for each check, and no data context is needed.
"""

import logging
from collections import Counter
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import pandas as pd
import polars as pl

from data_lake.validation.checks import Check, quarantined_share
from data_lake.validation.importing import postponing

# Only the expectations about distributions use these two, which are a third of the import.
with postponing("altair", "scipy.stats"):
    from great_expectations.execution_engine import PandasExecutionEngine
    from great_expectations.execution_engine.pandas_batch_data import PandasBatchData
    from great_expectations.expectations import ExpectColumnValuesToBeBetween
    from great_expectations.validator.metrics_calculator import MetricsCalculator

logging.getLogger("great_expectations").setLevel(logging.ERROR)
_SLICE_ROWS = 500_000
_UNEXPECTED = "column_values.between.unexpected_count"
_ENGINE = PandasExecutionEngine(caching=False)


@dataclass(frozen=True)
class Judgement:
    """`is_met` allows for the share of rows that a blocking check may set aside."""

    unexpected: int
    is_met: bool


def judge(check: Check, values: pl.Series) -> Judgement:
    values = values.fill_null(0) if values.has_nulls() else values
    if len(values) and values.max() == values.min() and _is_expected(check, values[0]):
        return Judgement(0, is_met=True)
    totals = _count(check, values)
    unexpected = totals[_metrics(check)[1][_UNEXPECTED]]
    if not (unexpected and check.is_blocking and check.of_rows):
        return Judgement(unexpected, is_met=not unexpected)
    expectation = _expectation(check, mostly=1 - quarantined_share(len(values)))
    return Judgement(unexpected, bool(expectation.metrics_validate(totals, execution_engine=_ENGINE).success))


@lru_cache(maxsize=256)
def _is_expected(check: Check, value: float) -> bool:
    """Most measures of sound data are 0 in every row of every batch, and that needs judging only once."""
    return not _count(check, pl.Series([value]))[_metrics(check)[1][_UNEXPECTED]]


def _count(check: Check, values: pl.Series) -> Counter[Any]:
    """A long measure goes in slices, since the library makes several copies of whatever it is given."""
    graph, counts = _metrics(check)
    totals: Counter[Any] = Counter()
    for start in range(0, len(values), _SLICE_ROWS):
        # Narrower types are compared one by one, in Python.
        numbers = values.slice(start, _SLICE_ROWS).to_numpy().astype(float)
        _ENGINE.load_batch_data("batch", PandasBatchData(_ENGINE, pd.DataFrame({check.measure: numbers})))
        found, _ = graph.resolve({"catch_exceptions": False}, show_progress_bars=False)
        totals.update({count: int(found[count]) for count in counts.values()})
    return totals


def _expectation(check: Check, mostly: float = 1) -> Any:
    bound: dict[str, Any] = (
        {"min_value": check.limit, "strict_min": True} if check.is_floor else {"max_value": check.limit}
    )
    bound["result_format"] = "BOOLEAN_ONLY"
    return ExpectColumnValuesToBeBetween(column=check.measure, mostly=mostly, **bound)


@cache
def _metrics(check: Check) -> tuple[Any, dict[str, Any]]:
    """How to compute the counts on which the expectation rests, and the id of each by its name."""
    needed = _expectation(check).get_validation_dependencies(_ENGINE).metric_configurations
    graph = MetricsCalculator(_ENGINE).build_metric_dependency_graph(list(needed.values()))
    return graph, {name: metric.id for name, metric in needed.items()}
