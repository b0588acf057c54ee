"""The cells of Hentschel's family that a window has, and what their tests say."""

import json
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from reports.model.cells import SIGNIFICANT
from reports.model.names import FORMS
from volengine.model.variance import ALIASES, CELLS

Row = dict[str, Any]
NO_ASYMMETRY, MIXED, EITHER, UNTESTED_KIND = "none", "mixed evidence", "shift or rotation", "present"
_MOST_GENERAL_FIRST = ("free", "power", "square", "abs", "log")


def variance_model(fit: Row) -> str:
    """The registry's name for a fit's model, whatever the user has labelled it."""
    return _registry_name(fit["spec"])


@lru_cache(maxsize=1024)
def _registry_name(spec: str) -> str:
    name = json.loads(spec)["model"]
    return ALIASES.get(name, name)


@dataclass(frozen=True)
class Asymmetry:
    """The verdict within one form. All p-values are robust."""

    form: str
    cell: str  # the asymmetric cell that `p_value` tests against symmetry
    p_value: float
    shift_p_value: float | None  # does a shift add to a rotation?
    rotation_p_value: float | None

    @property
    def is_present(self) -> bool:
        return self.p_value < SIGNIFICANT

    @property
    def kind(self) -> str:
        if not self.is_present:
            return NO_ASYMMETRY
        if self.shift_p_value is None or self.rotation_p_value is None:
            return UNTESTED_KIND
        tests = {"shift": self.shift_p_value, "rotation": self.rotation_p_value}
        return " and ".join(kind for kind, p in tests.items() if p < SIGNIFICANT) or EITHER


@dataclass(frozen=True)
class Family:
    """Fits that differ in nothing but their cell, and the tests between them; both by cell."""

    fits: dict[str, Row]
    tests: dict[tuple[str, str], Row]

    def label(self, cell: str) -> str:
        return str(self.fits[cell]["model"])

    def is_fitted(self, cell: str) -> bool:
        return cell in self.fits and self.fits[cell]["status"] != "failed"

    def p_value(self, null: str, alternative: str) -> float | None:
        return self.tests.get((null, alternative), {}).get("robust_p_value")

    def asymmetries(self) -> list[Asymmetry]:
        """A verdict for each form that can give one: those that can tell the kinds apart first, then by generality."""
        verdicts = [verdict for form in _MOST_GENERAL_FIRST if (verdict := self._asymmetry(form))]
        return sorted(verdicts, key=lambda verdict: None in (verdict.shift_p_value, verdict.rotation_p_value))

    def asymmetry(self) -> Asymmetry | None:
        return next(iter(self.asymmetries()), None)

    @property
    def kind(self) -> str | None:
        """The leading verdict's, unless it finds nothing where most forms do: one outlier can sap a test."""
        verdicts = self.asymmetries()
        if not verdicts:
            return None
        is_outvoted = not verdicts[0].is_present and 2 * sum(each.is_present for each in verdicts) > len(
            verdicts
        )
        return MIXED if is_outvoted else verdicts[0].kind

    def rejection_p_value(self, cell: str) -> float | None:
        """Of the hypothesis that the cell is the true model."""
        return self.fits.get(cell, {}).get("rejection_p_value")

    @property
    def forms(self) -> list[str]:
        return [form for form in FORMS if any(cell.startswith(f"{form}-") for cell in self.fits)]

    def _asymmetry(self, form: str) -> Asymmetry | None:
        both = f"{form}-both"
        for cell in (both, f"{form}-rot", f"{form}-shift"):
            if (p := self.p_value(f"{form}-sym", cell)) is not None:
                return Asymmetry(
                    form, cell, p, self.p_value(f"{form}-rot", both), self.p_value(f"{form}-shift", both)
                )
        return None


def families(fits: list[Row], tests: list[Row]) -> list[Family]:
    """Largest first. A run can have several, such as one with normal and one with t errors."""
    groups: dict[str, dict[str, Row]] = defaultdict(dict)
    # Where a cell was also fitted alone, the one that was tested with its family counts.
    for fit in sorted(fits, key=lambda fit: fit["form"] is None):
        if (cell := variance_model(fit)) in CELLS:
            groups[repr(json.loads(fit["spec"]) | {"model": None})].setdefault(cell, fit)
    found = []
    for group in groups.values():
        cells = {fit["model"]: cell for cell, fit in group.items()}
        own = {
            (cells[test["null_model"]], cells[test["alternative_model"]]): test
            for test in tests
            if test["null_model"] in cells and test["alternative_model"] in cells
        }
        if own or any(fit["form"] for fit in group.values()):
            found.append(Family({cell: group[cell] for cell in CELLS if cell in group}, own))
    return sorted(
        found, key=lambda family: (-len(family.fits), sum(len(f["model"]) for f in family.fits.values()))
    )
