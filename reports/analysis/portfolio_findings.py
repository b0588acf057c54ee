"""A portfolio's conclusions, in sentences."""

from collections.abc import Iterator

from reports.analysis.findings import Conclusion
from reports.analysis.recorded import PortfolioResults
from reports.model import words


def portfolio_findings(portfolio: PortfolioResults) -> Iterator[Conclusion]:
    if portfolio.outlook.is_empty():
        return
    rows = portfolio.contributions.filter(horizon=1).sort("es_share", descending=True)
    if rows.height > 1:
        top = rows.row(0, named=True)
        size = abs(top["weight"]) / rows["weight"].abs().sum()
        text = (
            f"{top['position']} makes {words.percent(top['es_share'], 0)} of the next {portfolio.period}'s expected "
            f"shortfall, and is {words.percent(size, 0)} of the positions."
        )
        if hedges := [row["position"] for row in rows.to_dicts() if row["es_share"] < 0]:
            text += f" It is lowered by {words.listed(hedges, 4)}."
        yield Conclusion("Largest risk", text)
        benefits = portfolio.contributions.unique("horizon", maintain_order=True)[
            "horizon", "es_diversification"
        ]
        saved = [
            f"{words.percent(share, 0)} over {words.count(h, portfolio.period)}"
            for h, share in benefits.rows()
        ]
        text = f"Holding the positions together lowers their summed expected shortfall by {', and by '.join(saved)}."
        yield Conclusion("Diversification", text)
    worst = {row["kind"]: row for row in portfolio.stress.filter(rank=1).to_dicts()}
    one_period = "on" if portfolio.period == "day" else f"in the {portfolio.period} to"
    losses = [
        f"{words.loss(row['loss'], portfolio.outlook['exposure'][0])} {when} {words.day(row['last_date'])}"
        for kind, when in (("day", one_period), ("fortnight", "in the fortnight to"))
        if (row := worst.get(kind))
    ]
    if losses:
        yield Conclusion("Worst past losses", f"These positions would have lost {', and '.join(losses)}.")
