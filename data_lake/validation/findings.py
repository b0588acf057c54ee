"""Gathers a batch's checks into suites for Great Expectations, and puts what it finds into words."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import polars as pl

from data_lake.errors import UserError
from data_lake.validation.checks import SLICE_ROWS, Check, can_quarantine

_EXAMPLES = 3


@dataclass(frozen=True)
class Finding:
    """A row of `validations`."""

    check: str
    severity: str
    status: str
    checked_rows: int
    failed_rows: int
    message: str


@dataclass
class Findings:
    """`results` are Great Expectations' own, from which `found` is made."""

    found: list[Finding] = field(default_factory=list)
    results: list[Any] = field(default_factory=list)
    _waiting: list[tuple[Check, pl.Series, pl.DataFrame | None, str]] = field(default_factory=list)

    def messages(self, *statuses: str) -> list[str]:
        return [finding.message for finding in self.found if finding.status in statuses]

    def expect(
        self, check: Check, values: pl.Series, rows: pl.DataFrame | None = None, evidence: str = ""
    ) -> pl.Series:
        """Add a check for `validate` to run, and return which values fail it. `rows` match them, for examples."""
        failing = check.failing(values)
        examples = None if rows is None else rows[failing.arg_true().head(_EXAMPLES)]
        self._waiting.append((check, values, examples, evidence))
        if len(values) > SLICE_ROWS:  # too long to keep waiting in memory
            self.validate()
        return failing

    def validate(self) -> None:
        """Run the checks that are waiting. Those whose measures are equally long make one suite."""
        from data_lake.validation.expectations import validate_measures

        waiting, self._waiting = self._waiting, []
        results: dict[Check, Any] = {}
        for length in {len(values) for _, values, *_ in waiting}:
            suite = {check: values for check, values, *_ in waiting if len(values) == length}
            results |= zip(suite, validate_measures(suite), strict=True)
        for check, values, examples, evidence in waiting:
            count = results[check].result.get("unexpected_count", 0)
            status, message = "passed", f"{check.expectation}."
            if count:
                status = _status(check, count, len(values))
                message = f"{check.finding.format(evidence)}."
                if examples is not None:
                    message = describe(check.finding, count, examples)
                results[check].meta["finding"] = message
            severity = "blocking" if check.is_blocking else "warning"
            self.found.append(Finding(check.name, severity, status, len(values), count, message))
            self.results.append(results[check])

    def validate_custom(self, expectations: Iterable[dict[str, Any]], rows: pl.DataFrame) -> None:
        """Run the expectations in an asset's settings. One that cannot be run holds the batch back."""
        from data_lake.validation.expectations import validate_custom

        for settings in expectations:
            name = settings["type"]
            try:
                result = validate_custom(settings, rows.drop("file", "line"))
            except UserError as error:
                message = f"The expectation `{name}` cannot be run: {str(error).rstrip('.')}. "
                message += "Correct it in the asset's `expectations`."
                self.found.append(Finding(name, "blocking", "failed", rows.height, 0, message))
                continue
            is_blocking = settings["severity"] == "critical"
            status = "passed" if result.success else "failed" if is_blocking else "warning"
            count = result.result.get("unexpected_count", 0)
            message = _describe_custom(settings, result, rows)
            severity = "blocking" if is_blocking else "warning"
            self.found.append(Finding(name, severity, status, rows.height, count, message))
            self.results.append(result)


def describe(finding: str, count: int, examples: pl.DataFrame) -> str:
    places = ", ".join(map(_place, examples.head(_EXAMPLES).iter_rows(named=True)))
    noun, ending = "row" if count == 1 else "rows", ", ..." if count > _EXAMPLES else "."
    return f"{count:,} {noun} {finding}: {places}{ending}"


def _status(check: Check, failed: int, total: int) -> str:
    if not check.is_blocking:
        return "warning"
    return "quarantined" if check.of_rows and can_quarantine(failed, total) else "failed"


def _describe_custom(settings: dict[str, Any], result: Any, rows: pl.DataFrame) -> str:
    arguments = (f"{key} = {value}" for key, value in settings.items() if key not in ("type", "severity"))
    title = settings.get("description") or f"{settings['type']} ({', '.join(arguments)})"
    if result.success:
        return f'The batch meets "{title}".'
    if positions := result.result.get("partial_unexpected_index_list"):
        return describe(f'failing "{title}"', result.result["unexpected_count"], rows[positions])
    if (observed := result.result.get("observed_value")) is not None:
        return f'The batch fails "{title}": the observed value is {observed!s:.200}.'
    return f'The batch fails "{title}".'


def _place(row: dict[str, Any]) -> str:
    when, line = row.get("timestamp") or row.get("date"), row.get("line")
    moment = f"{when:%Y-%m-%d %H:%M} UTC" if isinstance(when, datetime) else when
    return f"{moment} (line {line})" if when and line else f"line {line}" if line else str(moment)
