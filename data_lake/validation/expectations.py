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

from data_lake.validation.checks import QUARANTINED_SHARE, Check


@cache
def _batch_definition() -> Any:
    os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
    logging.getLogger("great_expectations").setLevel(logging.ERROR)
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("volengine").add_dataframe_asset("measures")
    return asset.add_batch_definition_whole_dataframe("batch")


def judge(check: Check, values: pl.Series) -> ExpectationValidationResult:
    """One column at a time, so that ten million bars are never copied whole into pandas."""
    bound: dict[str, Any] = (
        {"min_value": check.limit, "strict_min": True} if check.is_floor else {"max_value": check.limit}
    )
    expectation = gx.expectations.ExpectColumnValuesToBeBetween(
        column=check.measure,
        mostly=1 - QUARANTINED_SHARE if check.is_blocking and check.of_rows else 1,
        severity=FailureSeverity.CRITICAL if check.is_blocking else FailureSeverity.WARNING,
        description=f"{check.expectation}.",
        **bound,
    )
    frame = values.to_frame(check.measure).to_pandas()
    result = _batch_definition().get_batch({"dataframe": frame}).validate(expectation, result_format="BASIC")
    if "unexpected_count" not in result.result:
        raise RuntimeError(f"Great Expectations could not run {check.name}: {result.exception_info}")
    return result


def suite_result(
    name: str, results: list[ExpectationValidationResult], meta: dict[str, Any]
) -> ExpectationSuiteValidationResult:
    passed = sum(bool(result.success) for result in results)
    statistics = {
        "evaluated_expectations": len(results),
        "successful_expectations": passed,
        "unsuccessful_expectations": len(results) - passed,
        "success_percent": 100 * passed / len(results),
    }
    meta = {"great_expectations_version": gx.__version__, **meta}
    return ExpectationSuiteValidationResult(
        passed == len(results), results, name, statistics=statistics, meta=meta
    )
