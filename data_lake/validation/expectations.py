"""Has Great Expectations judge a measure. Importing this module takes seconds."""

import logging
import os
from functools import cache
from typing import Any

import great_expectations as gx
import polars as pl
from great_expectations.core import ExpectationSuiteValidationResult, ExpectationValidationResult
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations.metadata_types import FailureSeverity

from data_lake.validation.checks import Check, quarantined_share

_SLICE_ROWS = 500_000


@cache
def _batch_definition() -> Any:
    os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
    logging.getLogger("great_expectations").setLevel(logging.ERROR)
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("volengine").add_dataframe_asset("measures")
    return asset.add_batch_definition_whole_dataframe("batch")


def judge(check: Check, values: pl.Series) -> ExpectationValidationResult:
    """A long measure goes in slices, since the library makes several copies of whatever it is given."""
    bound: dict[str, Any] = (
        {"min_value": check.limit, "strict_min": True} if check.is_floor else {"max_value": check.limit}
    )
    expectation: Any = gx.expectations.ExpectColumnValuesToBeBetween(
        column=check.measure,
        mostly=1 - quarantined_share(len(values)) if check.is_blocking and check.of_rows else 1,
        severity=FailureSeverity.CRITICAL if check.is_blocking else FailureSeverity.WARNING,
        description=f"{check.expectation}.",
        **bound,
    )
    slices = values.to_frame(check.measure).iter_slices(_SLICE_ROWS)
    result, *others = (_validate(expectation, rows) for rows in slices)
    if others:
        found = [each.result for each in (result, *others)]
        count = sum(each["unexpected_count"] for each in found)
        examples = [value for each in found for value in each["partial_unexpected_list"]]
        result.success = 1 - count / len(values) >= expectation.mostly
        result.result = {
            "element_count": len(values),
            "unexpected_count": count,
            "unexpected_percent": 100 * count / len(values),
            "partial_unexpected_list": examples[:20],
        }
    return result


def _validate(expectation: Any, rows: pl.DataFrame) -> ExpectationValidationResult:
    numbers = rows.cast(pl.Float64).fill_null(0)  # narrower types are compared one by one, in Python
    batch = _batch_definition().get_batch({"dataframe": numbers.to_pandas()})
    result = batch.validate(expectation, result_format="BASIC")
    if "unexpected_count" not in result.result:
        raise RuntimeError(
            f"Great Expectations could not judge {expectation.column}: {result.exception_info}"
        )
    return result


def suite_result(
    name: str, success: bool, results: list[ExpectationValidationResult], meta: dict[str, Any]
) -> ExpectationSuiteValidationResult:
    passed = sum(bool(result.success) for result in results)
    statistics = {
        "evaluated_expectations": len(results),
        "successful_expectations": passed,
        "unsuccessful_expectations": len(results) - passed,
        "success_percent": 100 * passed / len(results),
    }
    meta = {"great_expectations_version": gx.__version__, **meta}
    return ExpectationSuiteValidationResult(success, results, name, statistics=statistics, meta=meta)
