"""What a trade would do to each level of a book, and what it would lose under shocks. Nothing is stored."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from data_lake.across.holdings import Holding, Holdings
from data_lake.across.positions import as_shock
from data_lake.errors import UserError
from data_lake.runs.record import as_seen_by
from data_lake.storage.store import Store
from data_lake.tables.books import BOOK_INPUTS
from data_lake.tables.runs import NEWEST_FIRST
from tasks.compute.books import Book
from tasks.planning.book_sources import BookSources, levels_of
from tasks.planning.books import plan_book, with_figures
from tasks.settings.file import stored_settings
from tasks.settings.suggest import unknown

_NEWEST_RUN = f"""
    SELECT * FROM stored.runs r WHERE run_id IN (SELECT run_id FROM main.portfolios) ORDER BY {NEWEST_FIRST} LIMIT 1"""
_LARGEST_TRADE = 1e18


def what_if(store: Store, name: str, trades: Iterable[str], shocks: Iterable[str]) -> dict[str, Any]:
    """On the positions, prices and settings of the last night. `trades` are such as SPX=5e6, `shocks` SPX=-10%."""
    snapshot = store.require().snapshot()
    if (runs := snapshot.sql(_NEWEST_RUN)).is_empty():
        raise UserError(
            "No run has computed a book yet. Add [books] to the settings, and start `volengine run`."
        )
    run = runs.row(0, named=True)
    sources = BookSources(as_seen_by(snapshot, run), stored_settings(run["config"]), run["as_of"])
    sources.unpack(snapshot.read(BOOK_INPUTS).filter(run_id=run["run_id"]))
    if name not in (known := sources.books()):
        raise UserError(f"There is an {unknown('book', name, known)}")
    bought, moves = _trades(trades, sources), _shocks(shocks, sources)
    if not (bought or moves):
        raise UserError("Give a trade, such as --trade SPX=5e6, or a shock, such as --shock SPX=-10%.")
    levels, holdings = [], dict[str, Holding]()
    for book in reversed([name] if name in sources.portfolios else levels_of(name)):
        levels.append(_level(book, sources, bought, moves, holdings))
    currency = None if name in sources.portfolios else sources.settings.books.currency
    return levels[0] | {"currency": currency, "trades": bought, "shocks": moves, "levels": levels}


def _level(
    name: str,
    sources: BookSources,
    bought: Mapping[str, float],
    moves: Mapping[str, float],
    holdings: dict[str, Holding],
) -> dict[str, Any]:
    """`holdings` is filled in at the book that trades: it buys an asset in the currency in which it holds it."""
    directory = sources.directory
    for symbol in bought:
        holdings.setdefault(symbol, _as_held(name, symbol, sources))
    job = plan_book("what-if", name, sources, [*holdings.values(), *map(Holding, moves)]).job
    book = Book(with_figures(job, sources, job.days[-1]))
    before, after = job.amounts[-1], job.amounts[-1].copy()
    for symbol, amount in bought.items():
        after[job.holdings.index(holdings[symbol])] += amount
    limit, returns = directory.books.limits.get(name), book.moves(moves) if moves else None

    def figures(amounts: np.ndarray) -> dict[str, Any]:
        row, exposure = book.newest(amounts).row(0, named=True), book.exposure(amounts)
        if row["var_1pct"] is None:
            raise UserError(
                f"An asset of the trade has no return by {job.record_dates[-1]}, the date of {name}."
            )
        found: dict[str, Any] = {"exposure": exposure} | {
            measure: row[measure] for measure in ("annual_volatility", "var_1pct", "es_1pct")
        }
        if returns is not None:
            found["loss"] = -float(book.gains(returns) @ book.weights(amounts))
        for measure in {"var_1pct", "es_1pct", "loss"} & found.keys():
            found[f"{measure}_amount"] = None if exposure is None else found[measure] * exposure
        return found | {
            "limit_use": found["var_1pct_amount"] / limit if limit and exposure is not None else None
        }

    level = {
        "book": name,
        "date": job.record_dates[-1],
        "limit": limit,
        "before": figures(before),
        "after": figures(after),
    }
    if returns is not None:
        held = {symbol for place in np.flatnonzero(after) for symbol, _ in job.holdings[place].legs}
        level["moves"] = {
            symbol: float(move) for symbol, move in zip(job.members, returns, strict=True) if symbol in held
        }
    return level


def _as_held(name: str, symbol: str, sources: BookSources) -> Holding:
    directory = sources.directory
    held = (holding for holding in Holdings(sources.lines(name), directory).held if holding.asset == symbol)
    return next(held, None) or Holding(symbol, directory.rates(directory.currencies.get(symbol)))


def _trades(given: Iterable[str], sources: BookSources) -> dict[str, float]:
    trades: dict[str, float] = {}
    for symbol, text in _pairs(given, sources, "SPX=5e6"):
        try:
            amount = float(text.replace("−", "-"))
        except ValueError:
            amount = math.nan
        if not abs(amount) < _LARGEST_TRADE:
            raise UserError(
                f"{text!r} is no amount. Give one such as {symbol}=5e6, or {symbol}=-250000 to sell."
            )
        trades[symbol] = trades.get(symbol, 0) + amount
    return trades


def _shocks(given: Iterable[str], sources: BookSources) -> dict[str, float]:
    """A scenario of the settings can be given by its name."""
    scenarios, given = sources.settings.books.scenarios, list(given)
    named = {symbol: move for name in given for symbol, move in scenarios.get(name, {}).items()}
    pairs = _pairs([each for each in given if each not in scenarios], sources, "SPX=-10%")
    try:
        return named | {symbol: as_shock(text) for symbol, text in pairs}
    except ValueError as error:
        raise UserError(f"{error}.") from None


def _pairs(given: Iterable[str], sources: BookSources, example: str) -> list[tuple[str, str]]:
    pairs = []
    for each in given:
        name, _, value = (part.strip() for part in each.rpartition("="))
        if not name:
            raise UserError(f"{each!r} lacks an asset or a size. Write it as {example}.")
        if (
            symbol := sources.directory.asset({"identifier": name, "isin": None, "description": None})
        ) is None:
            raise UserError(f"There is an {unknown('asset', name, sorted(sources.directory.symbols))}")
        pairs.append((symbol, value))
    return pairs


def described(answer: dict[str, Any]) -> tuple[list[str], list[dict[str, str]]]:
    """Sentences, and a table with a row for each level."""

    def size(figures: dict[str, Any], measure: str) -> str:
        amount = figures[f"{measure}_amount"]
        return f"{figures[measure]:.2%}" if amount is None else f"{amount:z,.0f}"

    rows = []
    for level in answer["levels"]:
        before, after = level["before"], level["after"]
        row = {"book": level["book"], "date": str(level["date"]), "1% VaR": size(before, "var_1pct")}
        if answer["trades"]:
            row |= {
                "after": size(after, "var_1pct"),
                "1% ES": size(before, "es_1pct"),
                "ES after": size(after, "es_1pct"),
            }
        uses = dict.fromkeys(
            f"{each['limit_use']:.0%}" for each in (before, after) if each["limit_use"] is not None
        )
        row["limit used"] = " to ".join(uses) + (", OVER" if (after["limit_use"] or 0) > 1 else "") or "-"
        if answer["shocks"]:
            row["loss"] = size(before, "loss")
            row |= {"loss after": size(after, "loss")} if answer["trades"] else {}
        rows.append(row)
    money = f", and amounts are in {answer['currency']}" if answer["currency"] else ""
    lines = [f"VaR and expected shortfall (ES) are over one period{money}."]
    if moves := answer["levels"][-1].get("moves"):
        largest = sorted(moves.items(), key=lambda item: -abs(item[1]))[:12]
        lines.append(
            f"The moves, given and implied: {', '.join(f'{symbol} {move:+.1%}' for symbol, move in largest)}."
        )
    return lines, rows
