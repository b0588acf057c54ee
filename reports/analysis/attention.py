"""What needs attention: what the record says of an asset, and what has changed since the run before."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date

from reports.analysis.headline import Headline
from reports.analysis.outlook import Outlook, Period
from reports.analysis.quality import Quality
from reports.model import words
from reports.model.cells import SIGNIFICANT

JUMP = 0.25
_URGENT = (
    "failed asset",
    "VaR breach",
    "red light",
    "failed backtest",
    "rejected data",
    "held data",
    "stale data",
)
# Most pressing first.
KINDS = (
    *_URGENT,
    "yellow light",
    "suspect data",
    "volatility jump",
    "no outlook",
    "portfolio note",
    "failed fits",
    "new best model",
    "flipped test",
)
_DATA_KINDS = {
    "Failed": "failed asset",
    "Rejected": "rejected data",
    "Held": "held data",
    "Stale": "stale data",
    "Suspect": "suspect data",
    "Noted": "portfolio note",
}


@dataclass(frozen=True)
class Concern:
    symbol: str
    kind: str
    text: str

    @property
    def is_urgent(self) -> bool:
        return self.kind in _URGENT

    def __str__(self) -> str:
        return f"{self.symbol}: {self.text}"


def alerts(
    symbol: str,
    quality: Quality,
    now: Headline | None,
    before: Headline | None,
    alerted: Collection[date] = (),
) -> list[Concern]:
    """`alerted` are days that count as new although the run before had them, as when a night is run again."""
    found = [(_DATA_KINDS[quality.label], quality.problem)] if quality.problem else []
    if now:
        if now.outlook:
            found += [
                *_market(now.outlook, now.period, before, alerted),
                *_calibration(now.outlook, now.period),
            ]
        found += [("no outlook", now.no_outlook)] if now.no_outlook else []
        found += _failures(now, before)
        if before and before.window == now.window and before.period == now.period:
            found += [*_new_best(now, before), *_flips(now, before)]
    return [Concern(symbol, kind, text) for kind, text in found]


def _market(
    now: Outlook, period: str, before: Headline | None, alerted: Collection[date]
) -> Iterator[tuple[str, str]]:
    """Over the periods that the record has gained since the run before; with no such run, the last period."""
    new = now.recent[-1:]
    if before:
        # An ad-hoc run may have seen later returns than the record did, and has not judged them.
        judged = before.outlook.day if before.outlook else before.last_return
        new = [each for each in now.recent if each.day > judged or each.day in alerted]
    if not new:
        return
    if breaches := [(each, each.value_at_risk) for each in new if each.breached and each.value_at_risk]:
        yield "VaR breach", _breach_text(breaches, period)
    earlier = new[0].volatility
    if earlier and now.volatility and now.volatility >= (1 + JUMP) * earlier:
        yield (
            "volatility jump",
            f"The volatility forecast jumped to {words.percent(now.volatility)}, "
            f"from {words.percent(earlier)} for {words.day(new[0].day)}.",
        )


def _breach_text(breaches: list[tuple[Period, float]], period: str) -> str:
    worst, limit = max(breaches, key=lambda breach: -breach[0].log_return / breach[1])
    loss = (
        f"a loss of {words.loss(-worst.log_return, worst.exposure)} on {words.day(worst.day)}, "
        f"against a VaR of {words.loss(limit, worst.exposure)}"
        + ", worked out afterwards"
        * (not worst.published)
    )
    if len(breaches) == 1:
        return f"The 1% VaR was breached by {loss}."
    return f"The 1% VaR was breached on {words.count(len(breaches), period)}, most of all by {loss}."


def _calibration(now: Outlook, period: str) -> Iterator[tuple[str, str]]:
    """These stand for as long as they are true."""
    if now.traffic_light in ("yellow", "red"):
        yield (
            f"{now.traffic_light} light",
            f"The traffic light is {now.traffic_light}: {now.recent_breaches} breaches of the 1% VaR in the last "
            f"{words.count(now.recent_nobs or 0, period)}.",
        )
    for test in now.backtests:
        if test.verdict == "failed":
            yield (
                "failed backtest",
                f"The {test.horizon}-{period} backtest failed. {words.sentence(test.reason)}",
            )


def _failures(now: Headline, before: Headline | None) -> Iterator[tuple[str, str]]:
    """A moving window stays in the results for good, so its failure is news only once."""
    known = set(before.failed_fits if before else ())
    failed = [fit for fit in now.failed_fits if fit.is_fixed or fit not in known]
    if not failed:
        return
    fixed = dict.fromkeys(fit.window for fit in failed if fit.is_fixed)
    moving = {fit.window for fit in failed if not fit.is_fixed}
    places = [
        *(f"window {name}" for name in fixed),
        *[words.count(len(moving), "moving window")] * bool(moving),
    ]
    models = words.listed(dict.fromkeys(now.name(fit.model) for fit in failed), 4)
    yield "failed fits", f"{words.count(len(failed), 'fit')} failed, in {words.listed(places)}: {models}."


def _new_best(now: Headline, before: Headline) -> Iterator[tuple[str, str]]:
    for where, new, old, still_there in (
        ("in sample", now.best_in_sample, before.best_in_sample, now.in_sample_ranks),
        ("out of sample", now.best_out_of_sample, before.best_out_of_sample, now.out_of_sample_ranks),
    ):
        if new and old and new != old:
            absent = "" if old in still_there else ", which this run did not include"
            yield (
                "new best model",
                f"The best model {where} is now {now.name(new)}; it was {before.name(old)}{absent}.",
            )


def _flips(now: Headline, before: Headline) -> Iterator[tuple[str, str]]:
    sentences = []
    for hypothesis, p in now.p_values.items():
        old = before.p_values.get(hypothesis)
        if old is not None and (p < SIGNIFICANT) != (old < SIGNIFICANT):
            verdict = "now rejected" if p < SIGNIFICANT else "no longer rejected"
            sentences.append(
                words.sentence(f"{hypothesis} is {verdict} ({words.p_is(p)}, was {words.probability(old)})")
            )
    if now.asymmetry and before.asymmetry and now.asymmetry != before.asymmetry:
        sentences.append(f"The kind of asymmetry changed from “{before.asymmetry}” to “{now.asymmetry}”.")
    if sentences:
        yield "flipped test", " ".join(sentences)
