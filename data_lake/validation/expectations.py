"""Every call to Great Expectations. Importing it takes seconds, so only code with a batch in hand does."""

import html
import json
import logging
import warnings
from datetime import datetime
from difflib import get_close_matches
from functools import cache, lru_cache
from pathlib import Path
from threading import RLock
from typing import Any

import great_expectations as gx
import pandas as pd
import polars as pl
from great_expectations.core import ExpectationSuiteValidationResult, ExpectationValidationResult
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
from great_expectations.data_context.types.resource_identifiers import (
    ExpectationSuiteIdentifier,
    ValidationResultIdentifier,
)
from tqdm import tqdm

from data_lake.errors import UserError
from data_lake.validation.checks import SLICE_ROWS, Check

# The lock that its hidden progress bars would make outlives a worker, and is then warned of.
tqdm.set_lock(RLock())
logging.getLogger("great_expectations").setLevel(logging.CRITICAL)
warnings.filterwarnings("ignore", module="great_expectations")
_TYPES = {
    kind.expectation_type: kind
    for name, kind in vars(gx.expectations).items()
    if name.startswith("Expect") and getattr(kind, "expectation_type", None)
}


def validate_measures(values: dict[Check, pl.Series]) -> list[Any]:
    """Run the checks as one suite over their measures, which are equally long, and return a result for each.

    Most measures of sound data have one value throughout, and the library need judge that only once.
    """
    results = {}
    for check, series in values.items():
        if len(series) and not series.has_nulls() and (series == series[0]).all():
            one = _judged_alone(check, check.numbers(series[:1])[0])
            if one.success:
                counts = one.result | {"element_count": len(series)}
                results[check] = ExpectationValidationResult(True, one.expectation_config, counts)
    if others := {check: series for check, series in values.items() if check not in results}:
        results |= zip(others, _in_slices(others), strict=True)
    return [results[check] for check in values]


@lru_cache(maxsize=256)
def _judged_alone(check: Check, value: float) -> Any:
    return _in_slices({check: pl.Series([value])})[0]


def _in_slices(values: dict[Check, pl.Series]) -> list[Any]:
    """The library makes several copies of whatever it is given."""
    suite = gx.ExpectationSuite("checks", expectations=[_expectation(check) for check in values])
    measures = pl.DataFrame({check.measure: series for check, series in values.items()})
    slices: list[dict[str, Any]] = []
    for start in range(0, max(measures.height, 1), SLICE_ROWS):
        piece = measures.slice(start, SLICE_ROWS)
        numbers = {check.measure: check.numbers(piece[check.measure]).to_numpy() for check in values}
        results = _validate(pd.DataFrame(numbers), suite, "BASIC").results
        slices.append({result.expectation_config.kwargs["column"]: result for result in results})
    return [_total([results[check.measure] for results in slices]) for check in values]


def validate_custom(settings: dict[str, Any], rows: pl.DataFrame) -> Any:
    """Run one expectation from an asset's settings. If it cannot be run, a UserError says why."""
    expectation = _custom_expectation(settings)
    named = _columns_read(settings)
    if absent := [name for name in named if name not in rows.columns]:
        raise UserError(f"there is no column {absent[0]!r}. The columns are {', '.join(rows.columns)}")
    if named and "row_condition" not in settings:
        rows = rows.select(*dict.fromkeys(named))
    try:
        result = _validate(rows.to_pandas(date_as_object=True), expectation, "SUMMARY")
    except Exception as error:  # the library raises some mistakes, and puts others in the result
        raise UserError(str(error)) from None
    for problem in (result.exception_info, *result.exception_info.values()):
        if hasattr(problem, "get") and problem.get("raised_exception"):
            raise UserError(problem["exception_message"])
    return result


def serialize(
    name: str, asset: str, status: str, checked_at: datetime, results: list[Any]
) -> tuple[str, Path, str]:
    """A batch's suite as JSON, and its result with the path that a validation results store gives it."""
    expected = [result.expectation_config.to_domain_obj() for result in results]
    # A result's page tells what was found, while the suite stays the same from night to night.
    for expectation, result in zip(expected, results, strict=True):
        if finding := result.meta.get("finding"):
            result.expectation_config.description = _as_text(f"{expectation.description} {finding}")
    suite = gx.ExpectationSuite(name, expected)
    run_id, met = gx.RunIdentifier(status, checked_at), sum(result.success for result in results)
    whole: Any = ExpectationSuiteValidationResult(
        status == "passed",
        results,
        name,
        statistics={
            "evaluated_expectations": len(results),
            "successful_expectations": met,
            "unsuccessful_expectations": len(results) - met,
            "success_percent": 100 * met / len(results),
        },
        meta={
            "great_expectations_version": gx.__version__,
            "run_id": run_id.to_json_dict(),
            "batch_spec": {"data_asset_name": asset},
        },
    ).to_json_dict()
    key = ValidationResultIdentifier(ExpectationSuiteIdentifier(name), run_id, "batch")
    return json.dumps(suite.to_json_dict()), Path(*key.to_tuple()).with_suffix(".json"), json.dumps(whole)


def build_site(suites: Path, results: Path, site: Path, changed: set[str], new: set[str]) -> None:
    """Render the index, the `changed` suites, and the results of the suites in `new`."""
    stores = {
        "expectations_store": {"class_name": "ExpectationsStore", "store_backend": _backend(suites)},
        "validation_results_store": {
            "class_name": "ValidationResultsStore",
            "store_backend": _backend(results),
        },
    }
    builder = {"class_name": "SiteBuilder", "show_how_to_buttons": False, "store_backend": _backend(site)}
    context = _context(stores, {"volengine": builder})
    keys = context.validation_results_store.list_keys()
    context.build_data_docs(
        resource_identifiers=[ExpectationSuiteIdentifier(name) for name in changed]
        + [key for key in keys if key.expectation_suite_identifier.name in new]
    )


def _backend(folder: Path) -> dict[str, Any]:
    return {
        "class_name": "TupleFilesystemStoreBackend",
        "base_directory": str(folder.absolute()).replace("$", r"\$"),  # or it would name a variable
        "suppress_store_backend_id": True,  # an id for telemetry
    }


def _context(stores: dict[str, Any], sites: dict[str, Any]) -> Any:
    """The configuration is held in memory, so that no file ties a home to its path."""
    defaults = InMemoryStoreBackendDefaults(init_temp_docs_sites=False)
    config = DataContextConfig(
        store_backend_defaults=defaults,
        stores=defaults.stores | stores,
        data_docs_sites=sites,
        progress_bars=ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    context: Any = gx.get_context(project_config=config, mode="ephemeral")
    context.variables.data_context_id = None
    return context


@cache
def _batch_definition() -> Any:
    asset = _context({}, {}).data_sources.add_pandas("volengine").add_dataframe_asset("batch")
    return asset.add_batch_definition_whole_dataframe("whole")


def _validate(frame: pd.DataFrame, expected: Any, result_format: str) -> Any:
    batch = _batch_definition().get_batch({"dataframe": frame})
    return batch.validate(expected, result_format=result_format)


def _expectation(check: Check) -> Any:
    bound: dict[str, Any] = (
        {"min_value": check.limit, "strict_min": True} if check.is_floor else {"max_value": check.limit}
    )
    severity: Any = "critical" if check.is_blocking else "warning"
    return gx.expectations.ExpectColumnValuesToBeBetween(
        column=check.measure,
        description=f"{check.expectation}.",
        severity=severity,
        **bound,
    )


def _custom_expectation(settings: dict[str, Any]) -> Any:
    arguments = dict(settings)
    kind = _TYPES.get(name := arguments.pop("type"))
    if kind is None:
        nearest = get_close_matches(name, _TYPES, n=1, cutoff=0)[0]
        raise UserError(f"Great Expectations has no such type. The nearest is {nearest!r}")
    if unknown := [key for key in arguments if key not in kind.__fields__ or key == "id"]:
        known = [key for key in kind.__fields__ if key not in gx.expectations.Expectation.__fields__]
        raise UserError(f"it has no argument {unknown[0]!r}. Its arguments are {', '.join(known)}")
    for key in ("description", "column"):
        if isinstance(arguments.get(key), str):
            arguments[key] = _as_text(arguments[key])
    try:
        return kind(**arguments)
    except (ValueError, TypeError, gx.exceptions.GreatExpectationsError) as error:
        first: Any = error.errors()[0] if hasattr(error, "errors") else {"loc": ["__root__"], "msg": error}
        raise UserError(f"{first['loc'][0]}: {first['msg']}".removeprefix("__root__: ")) from None


def _columns_read(settings: dict[str, Any]) -> list[str]:
    """The columns whose values an expectation needs. One about the table's layout needs none."""
    if settings["type"].startswith(("expect_table_", "expect_column_to_exist")):
        return []
    single = [settings[key] for key in ("column", "column_A", "column_B") if key in settings]
    return [*single, *settings.get("column_list", [])]


def _as_text(words: str) -> str:
    """Data Docs take a description or a column's name for HTML, in which `$` starts a variable."""
    return html.escape(words, quote=False).replace("$", "&#36;")


def _total(slices: list[Any]) -> Any:
    """One result from those of a measure's slices."""
    if len(slices) == 1:
        return slices[0]
    rows, unexpected = (
        sum(piece.result[count] for piece in slices) for count in ("element_count", "unexpected_count")
    )
    examples = [value for piece in slices for value in piece.result["partial_unexpected_list"]]
    result = {
        "element_count": rows,
        "unexpected_count": unexpected,
        "unexpected_percent": 100 * unexpected / rows,
        "partial_unexpected_list": examples[:20],
    }
    return ExpectationValidationResult(not unexpected, slices[0].expectation_config, result)
