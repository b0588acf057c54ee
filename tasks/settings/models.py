"""The models a run fits: entries of the settings, turned into groups that are fitted and tested together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from data_lake.tables.forecasts import BASELINES, OUTLOOK
from data_lake.tables.results import NO_MODEL
from tasks.settings.suggest import unknown
from volengine.forecasting.outlook.approved import check_approved
from volengine.inference.likelihood_ratio import STANDARD_PAIRS
from volengine.model.spec import OPTIONS, OWN_OPTIONS, Spec
from volengine.model.variance import CELLS, MODELS
from volengine.restoring import REGRESSORS, needed_columns, spec_to_json

Mean = Literal["zero", "constant", "variance", "volatility"]
FAMILY = "family"
MONTHLY_RHO = 0.9962
_RHO = {"monthly": MONTHLY_RHO, "weekly": MONTHLY_RHO ** (12 / 52)}
_OPTIONS = [*OPTIONS, "exog"]


class ModelEntry(BaseModel):
    """A model's name, or a table with `model`, any option of `volengine.fit` and an optional `name`.

    Values in `fixed`, `bounds` and `initial` are for returns as fractions. `exog` lists series of the asset: `implied`,
    `realized` or `range_variance`. A model that reads one is fitted on the days that have it.
    """

    model_config = ConfigDict(extra="allow", frozen=True)

    model: str = Field(description="A model's name, or `family` for Hentschel's 20 cells.")
    name: str | None = Field(
        default=None,
        description="Its name in the results. By default it is built from the options, as in `garch-t`. "
        "The model `ewma` is called `ewma-fitted`, since `ewma` is a baseline.",
    )

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, entry: Any) -> Any:
        return {"model": entry} if isinstance(entry, str) else entry

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        for option in self.options.keys() - _OPTIONS:
            raise ValueError(unknown("option", option, ["name", *_OPTIONS]))
        regressors = self.options.get("exog", [])
        if not isinstance(regressors, list) or not all(name in REGRESSORS for name in regressors):
            raise ValueError(f"exog must be a list of series the asset has, from: {', '.join(REGRESSORS)}")
        self.specs(mean="variance")
        return self

    def __hash__(self) -> int:
        return hash(self.model_dump_json())  # an option may be a list

    @property
    def options(self) -> dict[str, Any]:
        return self.model_extra or {}

    def label(self) -> str:
        """Such as `garch`, `garch-t` or `gjr-volatility-ma1`."""
        words = [self.options[option] for option in ("mean",) if option in self.options]
        words += [
            order + "_".join(map(str, given if isinstance(given, list) else [given]))
            for order in ("ar", "ma", "p", "q", *OWN_OPTIONS)
            if (given := self.options.get(order)) is not None
        ]
        words += self.options.get("exog", [])
        if self.options.get("prefilter"):
            words.append("prefiltered")
        words += [option for option in ("stationary", "target") if self.options.get(option)]
        words += [dist for dist in [self.options.get("dist", "normal")] if dist != "normal"]
        if self.model.lower() in BASELINES and not words:
            words.append("fitted")
        return self.name or "-".join([self.model.lower(), *map(str, words)])

    def specs(self, mean: str, stationary: bool = False) -> dict[str, Spec]:
        """By label. The arguments apply unless the entry has its own, or the model allows no other mean."""
        options: dict[str, Any] = {"stationary": stationary, **self.options}
        if self.model.lower() == FAMILY:
            general = Spec.of("free-both", **{"mean": mean, **options})
            if {"b", "c", "lambda", "nu"} & dict(general.fixed + general.bounds).keys():
                raise ValueError("b, c, lambda and nu define the cells: to limit them, use 'hentschel'")
            suffix = f"-{self.name}" if self.name else self.label().removeprefix(FAMILY)
            return {cell + suffix: general.with_model(cell) for cell in CELLS}
        spec = Spec.of(self.model, **options)
        if "mean" not in self.options and mean in MODELS[spec.canonical_model].means:
            spec = Spec.of(self.model, mean=mean, **options)
        return {self.label(): spec}


DEFAULT_MODELS = [
    ModelEntry.model_validate(entry)
    for entry in (
        *(FAMILY, "egarch", "qgarch", "vgarch", "pnp", "feedback", "feedback-free", "component", "mf2"),
        {"model": "garch", "dist": "t"},
        {"model": "gjr", "mean": "volatility", "ma": 1, "dist": "t", "name": "gjr-ma-m-t"},
    )
]


@dataclass(frozen=True)
class Group:
    """Models that are fitted in one go, because likelihood-ratio tests compare them."""

    specs: dict[str, Spec]
    is_family: bool = False

    @cached_property
    def description(self) -> str:
        return repr(sorted((label, spec_to_json(spec)) for label, spec in self.specs.items()))

    @cached_property
    def has_many_maxima(self) -> bool:
        return any(spec.variance_model().multimodal for spec in self.specs.values())

    @cached_property
    def columns(self) -> list[str]:
        """What the group reads of an asset's series."""
        return needed_columns(next(iter(self.specs.values())))


def model_groups(
    entries: Sequence[ModelEntry], mean: str, frequency: str = "daily", stationary: bool = False
) -> list[Group]:
    """A family is a group, and so are single models with the same options that a standard test compares."""
    return list(_groups(tuple(entries), mean, frequency, stationary))


@lru_cache(maxsize=16)  # every asset asks for the same
def _groups(entries: tuple[ModelEntry, ...], mean: str, frequency: str, stationary: bool) -> list[Group]:
    families: list[Group] = []
    singles: dict[str, Spec] = {}
    for entry in entries:
        specs = {label: _with_rho(spec, frequency) for label, spec in entry.specs(mean, stationary).items()}
        if len(specs) > 1:
            families.append(Group(specs, is_family=True))
        else:
            singles |= specs
    linked: list[dict[str, Spec]] = []
    for label, spec in singles.items():
        related = [group for group in linked if any(_are_tested(spec, other) for other in group.values())]
        linked = [group for group in linked if group not in related]
        linked.append({name: member for group in (*related, {label: spec}) for name, member in group.items()})
    return families + [Group(specs) for specs in linked]


def _are_tested(first: Spec, second: Spec) -> bool:
    pair = first.canonical_model, second.canonical_model
    if pair not in STANDARD_PAIRS and pair[::-1] not in STANDARD_PAIRS:
        return False
    has_limits = any(spec.fixed or spec.bounds for spec in (first, second))
    same_rho = None in (first.rho, second.rho) or first.rho == second.rho
    return same_rho and not has_limits and first.with_model("garch") == second.with_model("garch")


def check_labels(entries: Sequence[ModelEntry]) -> None:
    labels = [label for entry in entries for label in entry.specs("variance")]
    for label in labels:
        if label in (*BASELINES, OUTLOOK, NO_MODEL):
            raise ValueError(f"the name {label!r} belongs to a baseline: choose another")
        if labels.count(label) > 1:
            raise ValueError(f"two models are called {label!r}: remove one, or give it a `name`")


def check_of_record(entry: ModelEntry) -> None:
    """Whether the model can be an asset's forecast of record."""
    if entry.model.lower() == FAMILY:
        raise ValueError("a forecast of record is one model: name one cell of the family")
    check_approved(entry.specs("constant")[entry.label()])
    check_labels([entry])


def _with_rho(spec: Spec, frequency: str) -> Spec:
    """The engine's own discount factor is for daily returns."""
    needs_rho = spec.rho is None and "rho" in MODELS[spec.canonical_model].options
    return replace(spec, rho=_RHO.get(frequency)) if needs_rho else spec
