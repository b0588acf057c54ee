"""What a significant sign or size bias means."""

from reports.analysis.family import Row
from reports.model import words
from reports.model.cells import SIGNIFICANT

# For each test: after what, and the sign of the t-ratio when the variance is then underpredicted.
# The negative-size regressor is the shock itself, so a negative coefficient raises z².
_OCCASIONS = {
    "sign": ("small falls", 1),
    "negative_size": ("large falls", -1),
    "positive_size": ("large rises", 1),
}


def bias_meaning(tests: dict[tuple, Row], model: str) -> str:
    """`tests` are by model and test."""
    faults: dict[str, list[str]] = {}
    for test, (occasion, sign) in _OCCASIONS.items():
        row = tests.get((model, test))
        if row and row["p_value"] is not None and row["p_value"] < SIGNIFICANT:
            faults.setdefault("low" if sign * row["statistic"] > 0 else "high", []).append(occasion)
    if faults:
        return "variance too " + "; too ".join(
            f"{fault} after {words.listed(when)}" for fault, when in faults.items()
        )
    joint = tests.get((model, "joint"), {}).get("p_value")
    return (
        "none found"
        if joint is None or joint >= SIGNIFICANT
        else "no single one of the three effects is significant"
    )
