"""The fits to one stretch of an asset's returns."""

from collections import defaultdict
from datetime import date
from functools import cached_property

from reports.analysis.family import NO_ASYMMETRY, UNTESTED_KIND, Family, Row, families, variance_model
from reports.model import words
from reports.model.names import FORMS
from reports.model.plain_names import plain_names
from volengine.model.variance import MODELS

# The models that are symmetric if one parameter is 0, and that parameter.
_ASYMMETRY_PARAMETERS = {"gjr": "gamma", "egarch": "gamma"} | {
    f"{form}-{kind}": name for form in FORMS for kind, name in (("rot", "c"), ("shift", "b"))
}
T_AT_5_PERCENT, T_AT_1_PERCENT = 1.96, 2.576


def _registry_order(fit: Row) -> tuple[bool, str, int, str]:
    """Whole families first, one after the other."""
    suffix = fit["model"].removeprefix(f"{fit['form']}-{fit['asymmetry']}") if fit["form"] else ""
    positions = {name: position for position, name in enumerate(MODELS)}
    return not fit["form"], suffix, positions.get(variance_model(fit), len(positions)), fit["model"]


class WindowResults:
    def __init__(self, fits: list[Row], tests: list[Row], parameters: list[Row]) -> None:
        self.name: str = fits[0]["window_name"]
        self.start: date = fits[0]["window_start"]
        self.end: date = fits[0]["window_end"]
        self.fits = {fit["model"]: fit for fit in sorted(fits, key=_registry_order)}
        self.tests = tests
        self.parameters: dict[str, dict[str, Row]] = {}
        for row in sorted(parameters, key=lambda row: row["position"]):
            self.parameters.setdefault(row["model"], {})[row["parameter"]] = row

    @property
    def title(self) -> str:
        if self.name == "full":
            return "Full sample"
        years = self.name.removesuffix("y")
        return (
            f"Last {words.count(int(years), 'year')}"
            if years.isdecimal() and years != self.name
            else self.name
        )

    @property
    def span(self) -> str:
        return words.span(self.start, self.end)

    @cached_property
    def families(self) -> list[Family]:
        return families(list(self.fits.values()), self.tests)

    @property
    def family(self) -> Family:
        """The one that the findings rest on; it is empty if no cells were tested."""
        return self.families[0] if self.families else Family({}, {})

    @cached_property
    def asymmetry_parameter(self) -> Row | None:
        """Where no likelihood ratio tests symmetry, as for gjr against garch, this row's robust t-ratio does."""
        if self.family.asymmetry():
            return None
        models = ((self.find(model), name) for model, name in _ASYMMETRY_PARAMETERS.items())
        rows = (self.parameters[model].get(name) for model, name in models if model)
        return next((row for row in rows if row and row["statistic"] is not None), None)

    @property
    def asymmetry_kind(self) -> str | None:
        if row := self.asymmetry_parameter:
            return UNTESTED_KIND if abs(row["statistic"]) > T_AT_5_PERCENT else NO_ASYMMETRY
        return self.family.kind

    @property
    def asymmetric_model(self) -> str | None:
        """The fit on which the finding of asymmetry rests."""
        if verdict := self.family.asymmetry():
            return self.family.label(verdict.cell)
        return self.asymmetry_parameter["model"] if self.asymmetry_parameter else None

    @property
    def failed(self) -> list[str]:
        return [model for model, fit in self.fits.items() if fit["status"] == "failed"]

    @cached_property
    def names(self) -> dict[str, str]:
        """Each fit's plain name, by its label."""
        return plain_names({model: fit["spec"] for model, fit in self.fits.items()})

    @cached_property
    def ranked(self) -> list[str]:
        """The largest group of peers, by `peer_rank`. Fits to plain returns come before any others."""
        groups: dict[tuple[str, str], list[Row]] = defaultdict(list)
        for fit in self.fits.values():
            if fit["peer_rank"] is not None:
                groups[fit["observations"], fit["peer_group"]].append(fit)
        if not groups:
            return []
        largest = max(groups, key=lambda key: (key[0] == "returns", len(groups[key])))
        return [fit["model"] for fit in sorted(groups[largest], key=lambda fit: fit["peer_rank"])]

    def gap(self, model: str, criterion: str) -> float | None:
        """How far the fit's AIC or BIC lies above the lowest of the ranked, if it saw the same observations."""
        fit = self.fits[model]
        if fit[criterion] is None or fit["observations"] != self.fits[self.ranked[0]]["observations"]:
            return None
        return float(fit[criterion] - min(self.fits[other][criterion] for other in self.ranked))

    def find(self, *names: str) -> str | None:
        """The label of the plainest fit that did not fail of the first of these models that has one."""
        for name in names:
            labels = [model for model in self.parameters if variance_model(self.fits[model]) == name]
            if labels:
                return min(
                    labels, key=lambda model: (self.fits[model]["dist"] != "normal", len(model), model)
                )
        return None
