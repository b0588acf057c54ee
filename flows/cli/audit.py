"""The commands that answer a model validator."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.options import By, Home

if TYPE_CHECKING:
    from tasks.audit import Audit

_SHOWN = {"annual_volatility": "volatility", "var_1pct": "1% VaR", "es_1pct": "1% ES"}
_MOST_REVISIONS = 20


def audit(symbol: str, date: datetime.date, /, *, home: Home = None) -> int:
    """Compute a published outlook again from what was known then, and compare. Exits with 1 if they differ.

    Parameters
    ----------
    symbol
        The asset or portfolio.
    date
        The outlook's date, which is that of the last return it saw, as YYYY-MM-DD.
    """
    from data_lake.storage.store import Store
    from tasks.audit import audit

    audits = list(audit(Store(home), symbol, date))
    print("\n\n".join("\n".join(_lines(each)) for each in audits))
    return 0 if all(each.agrees for each in audits) else 1


def _lines(audit: Audit) -> Iterator[str]:
    first, run = audit.stored.row(0, named=True), audit.run
    kind = "published" if first["edition"] else "filled in"
    edition = f", edition {first['edition']}" if first["edition"] else ""
    yield f"{first['symbol']}, {first['frequency']} outlook of {first['date']}{edition}."
    yield f"Its method is `{first['method']}`."
    yield f"It was {kind} by run {run['run_id']}, which read its data at {run['data_read_at']:%Y-%m-%d %H:%M:%S} UTC.\n"
    if isinstance(audit.recomputed, str):
        yield f"It cannot be computed again. {audit.recomputed}"
    else:
        yield f"{'horizon':>7}  {'figure':<10}  {kind:>12}  {'recomputed':>12}"
        for old, new in zip(audit.stored.to_dicts(), audit.recomputed.to_dicts(), strict=False):
            for name, title in _SHOWN.items():
                yield f"{old['horizon']:>7}  {title:<10}  {_figure(old, name):>12}  {_figure(new, name):>12}"
        yield f"\nThe figures {'agree' if audit.agrees else 'DIFFER'}."
    if audit.changed_versions:
        yield f"The method's version has changed since: {'; '.join(audit.changed_versions)}."
        if not audit.agrees:
            yield "Only the release that made the row can reproduce it. `runs.versions` names that release."
    yield "Revised since:" if audit.revisions else "None of its data has been revised since."
    yield from (f"  {text}" for text in audit.revisions[-_MOST_REVISIONS:])
    if (more := len(audit.revisions) - _MOST_REVISIONS) > 0:
        yield f"  The view `revisions` has {more:,} earlier days."


def _figure(row: dict, name: str) -> str:
    if row[name] is None:
        return "-"
    is_money = row["exposure"] and name != "annual_volatility"
    return f"{row[name] * row['exposure']:,.0f}" if is_money else f"{row[name]:.4%}"


def comment(symbol: str, date: datetime.date, text: str, /, *, by: By = None, home: Home = None) -> None:
    """Attach a comment to an exception, a day whose loss exceeded the 1% VaR.

    Parameters
    ----------
    symbol
        The asset or portfolio.
    date
        The day of the loss, as YYYY-MM-DD.
    text
        The comment. It takes the place of an earlier one, which stays in the view `comments`.
    """
    from data_lake.runs.exceptions import add_comment
    from data_lake.storage import catalog
    from data_lake.storage.store import Store

    store = Store(home)
    print(add_comment(store, symbol, date, text, by))
    catalog.refresh(store)


def evidence(
    symbol: str,
    /,
    *,
    start: datetime.date | None = None,
    end: datetime.date | None = None,
    output: Path | None = None,
    home: Home = None,
) -> None:
    """Write an evidence pack: a PDF and CSV files of the method, exceptions, backtests, corrections and editions.

    Parameters
    ----------
    symbol
        The asset or portfolio.
    start
        The period's first day. Default: 250 periods before its end.
    end
        The period's last day. Default: the date of the newest outlook.
    output
        The folder to write to. Default: one under the home's reports/evidence.
    """
    from reports.evidence import write_evidence

    pdf = write_evidence(home, symbol, start, end, output)
    print(f"PDF: {pdf}\nCSV: {', '.join(sorted(path.name for path in pdf.parent.glob('*.csv')))}, beside it")
