"""Runs checks and collects what they find."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import polars as pl

from data_lake.validation.checks import Check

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
    found: list[Finding] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)  # the one behind each finding

    def messages(self, *statuses: str) -> list[str]:
        return [finding.message for finding in self.found if finding.status in statuses]

    def run(
        self, check: Check, values: pl.Series, rows: pl.DataFrame | None = None, evidence: str = ""
    ) -> pl.Series:
        """Judge the values, and return which of them fail. Examples are taken from `rows`, which match them."""
        from data_lake.validation.expectations import judge

        values = values.cast(pl.Int8) if values.dtype == pl.Boolean else values
        judgement = judge(check, values)
        count, failing = judgement.unexpected, failures(check, values)
        status, message = "passed", f"{check.expectation}."
        if count:
            status = "warning" if not check.is_blocking else "quarantined" if judgement.is_met else "failed"
            message = f"{check.finding.format(evidence)}."
        if count and rows is not None:
            message = describe(check, count, rows[failing.arg_true().head(_EXAMPLES)])
        severity = "blocking" if check.is_blocking else "warning"
        self.found.append(Finding(check.name, severity, status, len(values), count, message))
        self.checks.append(check)
        return failing


def failures(check: Check, values: pl.Series) -> pl.Series:
    values = values.cast(pl.Int8) if values.dtype == pl.Boolean else values
    failing = values <= check.limit if check.is_floor else values > check.limit
    return failing.fill_null(False) if failing.has_nulls() else failing


def describe(check: Check, count: int, examples: pl.DataFrame) -> str:
    places = ", ".join(map(_place, examples.head(_EXAMPLES).iter_rows(named=True)))
    return (
        f"{count:,} row{'s' * (count != 1)} {check.finding}: {places}{', ...' * (count > _EXAMPLES)}".rstrip(
            "."
        )
        + "." * (3 if count > _EXAMPLES else 1)
    )


def _place(row: dict[str, Any]) -> str:
    when, line = row.get("timestamp") or row.get("date"), row.get("line")
    moment = f"{when:%Y-%m-%d %H:%M} UTC" if isinstance(when, datetime) else when
    return f"{moment} (line {line})" if when and line else f"line {line}" if line else str(moment)
