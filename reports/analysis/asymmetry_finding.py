"""Whether news moves volatility asymmetrically, and how, in words."""

from reports.analysis.asset import AssetResults
from reports.analysis.family import EITHER, MIXED, Asymmetry, Row
from reports.analysis.window import T_AT_1_PERCENT, T_AT_5_PERCENT, WindowResults
from reports.model import words
from reports.model.cells import SIGNIFICANT, STRONG, evidence
from reports.model.names import symbol, with_symbols
from reports.model.plain_names import FORM_NAMES

_BORDERLINE = 0.10
_SHOCK = 2
_STRONG = "Volatility responds asymmetrically to news"
_WEAK = "There is weak evidence that volatility responds asymmetrically to news"


def asymmetry_texts(asset: AssetResults) -> tuple[str, str]:
    """Whether there is asymmetry, and of which kind."""
    if row := asset.main.asymmetry_parameter:
        return _by_t_ratio(asset, row), ""
    family = asset.main.family
    verdict = family.asymmetry()
    if verdict is None:
        return (
            "Whether falls move volatility more than rises was not tested. That needs an asymmetric model, "
            "such as gjr or nagarch, whose fit succeeds and gives standard errors.",
            "",
        )
    caveats = _qualifications(asset.main, verdict)
    if not verdict.is_present:
        text = " ".join([_presence(verdict), *caveats])
        return f"The evidence is mixed. {text}" if family.kind == MIXED else text, ""
    return f"{_presence(verdict)} {_effect(asset)}".strip(), " ".join([_kind(verdict), *caveats])


def _qualifications(window: WindowResults, verdict: Asymmetry) -> list[str]:
    """Whether the other forms agree, and the bounds that blur the tests."""
    others = [other for other in window.family.asymmetries() if other != verdict]
    sentences = []
    if others and not verdict.is_present and (finding := sum(other.is_present for other in others)):
        sentences.append(f"It is rejected in {finding} of the {len(others) + 1} forms.")
    elif others and verdict.is_present:
        agreeing = 1 + sum(other.kind == verdict.kind for other in others)
        forms = len(others) + 1
        sentences.append(
            f"All {forms} forms agree."
            if agreeing == forms
            else f"The verdict holds in {agreeing} of {forms} forms."
        )
    fit = window.family.fits[verdict.cell]
    if bounds := with_symbols(fit["bounds_hit"] or ""):
        sentences.append(
            f"The fit of {window.names[fit['model']]} lies on a bound ({bounds}), so the p-values are approximate."
        )
    return sentences


def _presence(verdict: Asymmetry) -> str:
    basis = f"(robust {words.p_is(verdict.p_value)} in the {FORM_NAMES[verdict.form]} form)"
    if verdict.p_value < STRONG:
        return f"{_STRONG} {basis}."
    if verdict.p_value < SIGNIFICANT:
        return f"{_WEAK} {basis}."
    closeness = ", though only just" if verdict.p_value < _BORDERLINE else ""
    return f"Symmetry is not rejected at 5%{closeness} {basis}."


def _by_t_ratio(asset: AssetResults, row: Row) -> str:
    size = abs(row["statistic"])
    basis = (
        f"(in {asset.name(row['model'])}, {symbol(row['parameter'])} is {words.significant(row['estimate'])} "
        f"with a robust standard error of {words.significant(row['std_error'], 2)})"
    )
    if size <= T_AT_5_PERCENT:
        return f"Symmetry is not rejected at 5% {basis}."
    return f"{_STRONG if size > T_AT_1_PERCENT else _WEAK} {basis}. {_effect(asset)}".strip()


def _effect(asset: AssetResults) -> str:
    """Three cells of the table of news impact, whose row it names."""
    model = asset.main.asymmetric_model
    if model is None or not asset.curve(model)["variance"].count():
        return ""
    fall, calm, rise = map(words.percent, asset.volatility_after(model, [-_SHOCK, 0, _SHOCK]))
    return (
        f"On the news impact curve of {model}, the next {asset.period}'s volatility is {fall} after a fall of "
        f"{_SHOCK} standard deviations, {rise} after a rise as large, and {calm} after no move."
    )


def _kind(verdict: Asymmetry) -> str:
    shift, rotation = verdict.shift_p_value, verdict.rotation_p_value
    if shift is None or rotation is None:
        return "Telling a shift from a rotation needs all four cells of a form."

    of_shift, of_rotation = f"({evidence(shift)})", f"({evidence(rotation)})"
    return {
        EITHER: "The data cannot tell: either a shift or a rotation of the news impact curve will do, and neither "
        f"adds to the other ({words.p_is(shift)} and {words.p_is(rotation)}).",
        "shift": f"It is a shift of the news impact curve {of_shift}; a rotation adds little {of_rotation}.",
        "rotation": f"It is a rotation of the news impact curve {of_rotation}; a shift adds little {of_shift}.",
        "shift and rotation": f"It takes both a shift {of_shift} and a rotation {of_rotation} of the curve.",
    }[verdict.kind]
