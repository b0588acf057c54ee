"""Finds what has changed among an asset's models since its previous run."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from data_lake.errors import UserError
from data_lake.runs.reader import Run
from reports.analysis.briefing import model_summaries
from reports.analysis.headline import ModelSummary
from reports.cache import Cache
from reports.folder import report_folder
from reports.model import words
from reports.model.cells import SIGNIFICANT


def model_changes(run: Run, symbols: Sequence[str]) -> list[dict[str, Any]]:
    """Rows of `changes`, at most one of each kind for an asset."""
    cache = Cache(report_folder(run.home).cache, is_writable=False)
    now, before = model_summaries(run, symbols, cache), {}
    if previous := run.previous:
        with suppress(UserError):  # damage to an older run's files must not stop this one
            before = model_summaries(previous, [each for each in symbols if each in previous.symbols], cache)
    return [
        {"symbol": symbol, "kind": kind, "message": message}
        for symbol in symbols
        for kind, message in differences(now[symbol], before.get(symbol)).items()
    ]


def differences(now: ModelSummary, before: ModelSummary | None) -> dict[str, str]:
    found = {"failed fits": _failures(now, before)}
    if before and (before.window, before.period) == (now.window, now.period):
        found |= {"new best model": _new_best(now, before), "flipped test": _flips(now, before)}
    return {kind: message for kind, sentences in found.items() if (message := " ".join(sentences))}


def _failures(now: ModelSummary, before: ModelSummary | None) -> Iterator[str]:
    """A moving window stays in the results for good, so its failure is news only once."""
    known = set(before.failed_fits if before else ())
    if failed := [fit for fit in now.failed_fits if fit.is_fixed or fit not in known]:
        places = [f"window {name}" for name in dict.fromkeys(fit.window for fit in failed if fit.is_fixed)]
        if moving := {fit.window for fit in failed if not fit.is_fixed}:
            places.append(words.count(len(moving), "moving window"))
        models = words.listed(dict.fromkeys(now.name(fit.model) for fit in failed), 4)
        yield f"{words.count(len(failed), 'fit')} failed, in {words.listed(places)}: {models}."


def _new_best(now: ModelSummary, before: ModelSummary) -> Iterator[str]:
    for where, new, old, still_there in (
        ("in sample", now.best_in_sample, before.best_in_sample, now.in_sample_ranks),
        ("out of sample", now.best_out_of_sample, before.best_out_of_sample, now.out_of_sample_ranks),
    ):
        if new and old and new != old:
            absent = "" if old in still_there else ", which this run did not include"
            yield f"The best model {where} is now {now.name(new)}; it was {before.name(old)}{absent}."


def _flips(now: ModelSummary, before: ModelSummary) -> Iterator[str]:
    for hypothesis, p in now.p_values.items():
        old = before.p_values.get(hypothesis)
        if old is not None and (p < SIGNIFICANT) != (old < SIGNIFICANT):
            verdict = "now rejected" if p < SIGNIFICANT else "no longer rejected"
            yield words.sentence(f"{hypothesis} is {verdict} ({words.p_is(p)}, was {words.probability(old)})")
    if now.asymmetry and before.asymmetry and now.asymmetry != before.asymmetry:
        yield f"The kind of asymmetry changed from “{before.asymmetry}” to “{now.asymmetry}”."
