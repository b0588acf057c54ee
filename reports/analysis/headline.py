"""An asset in brief: what the overview, the terminal and the alerts show, and the next run is compared with."""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from reports.analysis.asset import AssetResults
from reports.analysis.findings import Conclusion, findings, standard_p_values
from reports.analysis.outlook import Outlook, stored_outlook, why_no_outlook
from reports.analysis.portfolio_findings import portfolio_findings
from reports.analysis.recorded import PortfolioResults, RecordedResults


@dataclass(frozen=True)
class FailedFit:
    model: str
    window: str
    is_fixed: bool


@dataclass(frozen=True)
class ModelSummary:
    """How an asset's models compare, by their names in SQL."""

    period: str  # day, week or month
    window: str = ""
    asymmetry: str | None = None
    # Of the tests worth watching, by the hypothesis that each tests.
    p_values: dict[str, float] = field(default_factory=dict)
    # 0 if the fit failed, None if it cannot be compared.
    in_sample_ranks: dict[str, int | None] = field(default_factory=dict)
    out_of_sample_ranks: dict[str, int] = field(default_factory=dict)
    confidence_set: list[str] = field(default_factory=list)
    failed_fits: list[FailedFit] = field(default_factory=list)
    plain_names: dict[str, str] = field(default_factory=dict)

    @property
    def best_in_sample(self) -> str | None:
        return next((model for model, rank in self.in_sample_ranks.items() if rank == 1), None)

    @property
    def best_out_of_sample(self) -> str | None:
        return next(iter(self.out_of_sample_ranks), None)

    def name(self, model: str) -> str:
        return self.plain_names.get(model, model)


@dataclass(frozen=True, kw_only=True)
class Headline(ModelSummary):
    """Every risk figure is in `outlook`. A portfolio has no models."""

    last_return: date
    outlook: Outlook | None
    no_outlook: str  # a sentence, if `outlook` is None or older than the last return
    findings: list[Conclusion]


def headline(results: RecordedResults, models: ModelSummary | None = None) -> Headline:
    """`models` is an asset's `model_summary`, if that is at hand."""
    found = list[Conclusion]()
    if isinstance(results, AssetResults):
        models, found = models or model_summary(results), findings(results)
    elif isinstance(results, PortfolioResults):
        found = list(portfolio_findings(results))
    return Headline(
        **vars(models or ModelSummary(results.period)),
        last_return=results.record["last_date"],
        outlook=stored_outlook(results),
        no_outlook=why_no_outlook(results),
        findings=found,
    )


def model_summary(asset: AssetResults) -> ModelSummary:
    main, league = asset.main, asset.league()
    ranks = {model: main.fits[model]["peer_rank"] for model in main.ranked} | dict.fromkeys(main.failed, 0)
    failed = asset.table("fits").filter(status="failed")
    failed = failed.select("model", "window_name", pl.col("window_kind") == "fixed")
    models = [*main.fits, *(row["model"] for row in league), *failed["model"]]
    return ModelSummary(
        period=asset.period,
        window=main.name,
        asymmetry=main.asymmetry_kind,
        p_values=_p_values(asset),
        in_sample_ranks={model: ranks.get(model) for model in main.fits},
        out_of_sample_ranks={row["model"]: row["rank"] for row in league},
        confidence_set=[row["model"] for row in league if row["in_mcs"]],
        failed_fits=[FailedFit(*row) for row in failed.iter_rows()],
        plain_names={model: asset.name(model) for model in models},
    )


def _p_values(asset: AssetResults) -> dict[str, float]:
    main, p_values = asset.main, {}
    if verdict := main.family.asymmetry():
        p_values["symmetry"] = verdict.p_value
    p_values |= standard_p_values(main)
    bias = asset.rows("bias_tests", "model", "test")
    for model in main.ranked[:1]:
        if (p := bias.get((model, "joint"), {}).get("p_value")) is not None:
            p_values[f"absence of sign and size bias in {asset.name(model)}"] = p
    return p_values
