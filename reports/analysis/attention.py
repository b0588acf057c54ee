"""What needs attention: the differences between an asset's headline and the one of the run before."""

from collections.abc import Iterator
from dataclasses import dataclass

from reports.analysis.headline import Headline, Period
from reports.analysis.quality import Quality
from reports.model import words
from reports.model.cells import SIGNIFICANT
from reports.model.names import full_name

JUMP = 0.25
# Most pressing first; the first four are urgent.
KINDS = (
    "failed asset",
    "VaR breach",
    "rejected data",
    "stale data",
    "volatility jump",
    "no forecast",
    "failed fits",
    "new best model",
    "flipped test",
)
_DATA_KINDS = {"Failed": "failed asset", "Rejected": "rejected data", "Stale": "stale data"}


@dataclass(frozen=True)
class Concern:
    symbol: str
    kind: str
    text: str

    @property
    def is_urgent(self) -> bool:
        return self.kind in KINDS[:4]

    def __str__(self) -> str:
        return f"{self.symbol}: {self.text}"


def alerts(symbol: str, quality: Quality, now: Headline | None, before: Headline | None) -> list[Concern]:
    found = [(_DATA_KINDS[quality.label], quality.problem)] if quality.problem else []
    if now:
        found += [*_market(now, before), *_failures(now, before)]
        found += [("no forecast", now.withheld)] if now.withheld else []
        if before and before.window == now.window and before.period == now.period:
            found += [*_new_best(now, before), *_flips(now, before)]
    return [Concern(symbol, kind, text) for kind, text in found]


def _market(now: Headline, before: Headline | None) -> Iterator[tuple[str, str]]:
    """Over the periods since the run before; with no such run, the last period."""
    new = [period for period in now.recent if period.day > before.last_return] if before else now.recent[-1:]
    if not new:
        return
    limits = {period.day: period.value_at_risk for period in new}
    previous_day = max((period.day for period in now.recent if period.day < new[0].day), default=None)
    if before and before.value_at_risk and before.period == now.period and before.as_of == previous_day:
        limits[new[0].day] = before.value_at_risk  # the figure that the last report gave
    breaches = [
        (period, limit) for period in new if (limit := limits[period.day]) and period.log_return < -limit
    ]
    if breaches:
        yield "VaR breach", _breach_text(breaches, now.period)
    earlier = new[0].volatility
    if earlier and now.next_period and now.next_period >= (1 + JUMP) * earlier:
        yield (
            "volatility jump",
            f"The volatility forecast jumped to {words.percent(now.next_period)}, "
            f"from {words.percent(earlier)} for {words.day(new[0].day)}.",
        )


def _breach_text(breaches: list[tuple[Period, float]], period: str) -> str:
    worst, limit = max(breaches, key=lambda breach: -breach[0].log_return / breach[1])
    loss = (
        f"a loss of {words.percent(-worst.log_return, 2)} on {words.day(worst.day)}, "
        f"against a VaR of {words.percent(limit, 2)}"
    )
    if len(breaches) == 1:
        return f"The 1% VaR was breached by {loss}."
    return f"The 1% VaR was breached on {words.count(len(breaches), period)}, most of all by {loss}."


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
    models = words.listed(dict.fromkeys(fit.model for fit in failed), 4)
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
                f"The best model {where} is now {full_name(new)}; it was {full_name(old)}{absent}.",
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
