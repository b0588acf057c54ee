"""The equations and conventions behind the figures, and the record of the run."""

import json
from collections.abc import Iterator

from data_lake.runs.reader import Run
from reports.model import words
from reports.model.document import Block, Equation, Page, Paragraph, Point, Points, Section

_FAMILY = (
    Paragraph(
        "A return r is a mean plus a residual e with conditional variance h = σ², and z = e/σ is the "
        "shock. Hentschel's family lets σ enter with the power λ and the shock with the power ν. A shift b "
        "moves the least unsettling news away from zero, and matters for small shocks; a rotation c makes "
        "one side steeper, and matters for large ones. Positive b or c means that falls raise volatility "
        "more than rises."
    ),
    Equation("Mean", 'r_t = mu + "premium" dot h_t + e_t', "r is mu plus premium times h plus e"),
    Equation(
        "News",
        "f(z) = sqrt(a^2 + (z - b)^2) - c (z - b)",
        "f of z is the smoothed absolute value of z minus b, less c times z minus b",
    ),
    Equation(
        "Forms with λ > 0",
        "sigma_t^lambda = omega + alpha sigma_(t-1)^lambda f(z_(t-1))^nu + beta sigma_(t-1)^lambda",
        "sigma to the lambda is omega plus its last value times the sum of beta and alpha f to the nu",
    ),
    Equation(
        "Forms with λ = 0",
        "ln sigma_t^2 = omega + alpha f(z_(t-1))^nu + beta ln sigma_(t-1)^2",
        "log variance is omega plus alpha f to the nu plus beta times its last value",
    ),
    Paragraph(
        "The mean shown is the default; others have no premium, a premium on σ, or AR and MA terms φ and "
        "θ. The smoothing a is 0.001, or 0 in the square form. The family's EGARCH (log-rot) keeps |c| ≤ 1 "
        "so that the cells nest; the separate egarch does not, and can fit better. A name ending in -t has "
        "Student t errors."
    ),
)
_OTHER_MODELS = (
    Equation(
        "gjr",
        "h_t = omega + (alpha + gamma bold(1)[e_(t-1) < 0]) e_(t-1)^2 + beta h_(t-1)",
        "GJR: gamma adds to alpha after a fall",
    ),
    Equation(
        "egarch",
        "ln h_t = omega + alpha (abs(z_(t-1)) - sqrt(2 slash pi)) + gamma z_(t-1) + beta ln h_(t-1)",
        "EGARCH: log variance moves with the size and the sign of the shock",
    ),
    Equation(
        "qgarch", "h_t = omega + alpha (e_(t-1) - b)^2 + beta h_(t-1)", "QGARCH: the residual is shifted by b"
    ),
    Equation(
        "vgarch", "h_t = omega + alpha (z_(t-1) - b)^2 + beta h_(t-1)", "VGARCH: the shock is shifted by b"
    ),
    Equation(
        "pnp",
        'h_t = omega + beta h_(t-1) + sum_i ["up"_i max(e_(t-1) - i s, 0) + "down"_i min(e_(t-1) + i s, 0)]',
        "the partially non-parametric model: a linear spline in the residual, with knots at multiples of s",
    ),
    Equation(
        "feedback",
        'r_t = mu + "premium" dot h_t + (1 + 2 L b) e_t - L (e_t^2 - h_t)',
        "volatility feedback: the return falls with the square of the news",
    ),
    Equation(
        "realized-garch",
        "ln h_t = omega + beta ln h_(t-1) + gamma ln x_(t-1), quad ln x_t = xi + phi ln h_t + tau_1 z_t + "
        "tau_2 (z_t^2 - 1) + u_t",
        "Realized GARCH: log variance follows the realized variance x, which has an equation of its own",
    ),
    Paragraph(
        "gjr-ma-m-t is Fadda's gjr, with an MA(1) term, a premium on σ and t errors. "
        "s is the sample's standard deviation and x the realized variance. Under feedback, h follows "
        "qgarch; L is tied to the premium, or estimated in feedback-free."
    ),
)
_TESTS = (
    Points(
        [
            Point(
                "Robust p-values",
                "With fat tails, a Gaussian likelihood ratio is a weighted sum of χ² variables, with "
                "weights near (kurtosis − 1)/2. The robust p-value uses that sum. A result is called weak "
                "between 1% and 5%.",
            ),
            Point(
                "Kind of asymmetry",
                "Within the most general form fitted, symmetry is tested against a shift and a rotation "
                "together. If it is rejected, each of the two is needed if it adds significantly to the "
                "other.",
            ),
            Point(
                "Many tests",
                "No allowance is made for the number of assets, windows or models, so about one true "
                "hypothesis in twenty is rejected.",
            ),
            Point(
                "Out of sample",
                "Models are refitted on moving windows and filtered forward between refits. The headline "
                "figures use the same models, fitted to the window named on the asset's page.",
            ),
            Point(
                "Measured variance",
                "Forecasts are scored against the best measure that the asset has: realized variance plus the "
                "squared overnight return; else the Garman-Klass range, scaled to the mean squared return of "
                "the 500 days before; else squared returns.",
            ),
            Point(
                "Baselines",
                "historical-10 and historical-25 are variances of the last 10 and 25 returns; ewma is "
                "RiskMetrics' average; har is Corsi's regression on realized variance; implied is the "
                "attached index, such as the VIX; combination is the mean of the models' forecasts.",
            ),
            Point(
                "Annualising",
                "Variances are multiplied by 252 for daily returns, 52 for weekly and 12 for monthly.",
            ),
        ]
    ),
    Equation("Forecast loss", '"QLIKE" = ln F + V slash F', "QLIKE is log F plus V over F"),
    Paragraph("F is the forecast of the variance over the horizon, and V the measure of it afterwards."),
)
_SOURCES = (
    Point(
        "Hentschel (1995)",
        "All in the family: nesting symmetric and asymmetric GARCH models. Journal of Financial Economics 39, 71–104.",
    ),
    Point(
        "Engle and Ng (1991)",
        "Measuring and testing the impact of news on volatility. NBER Working Paper 3681.",
    ),
    Point(
        "Campbell and Hentschel (1992)",
        "No news is good news: an asymmetric model of changing volatility in stock returns.",
    ),
    Point("Fadda (2018)", "Comparing symmetric and asymmetric volatility estimates for S&P index prices."),
)


def methods_page(run: Run) -> Page:
    sections = [
        Section("Hentschel's family", _FAMILY),
        Section("Other models", _OTHER_MODELS),
        Section("Tests and scores", _TESTS),
        Section("This run", list(_record(run))),
        Section("Sources", [Points(_SOURCES)]),
    ]
    return Page("methods", "Methods", "The equations, the tests and the record of the run", sections)


def _record(run: Run) -> Iterator[Block]:
    record = run.record
    began = record["started_at"]
    versions = json.loads(record["versions"] or "{}")
    carried = [symbol for symbol in run.symbols if run.asset(symbol)["run_id"] != run.run_id]
    texts = {
        "Run": f"{run.run_id}, begun on {words.day(began.date())} at {began:%H:%M} UTC.",
        "As of": f"{words.day(record['as_of'])}; the run saw no later data.",
        "Fits": f"{record['fits_computed'] or 0:,} estimated and {record['fits_reused'] or 0:,} reused.",
        "From earlier runs": carried
        and f"This run has no results of its own for {words.listed(carried, 20)}.",
        "Software": ", ".join(f"{name} {version}" for name, version in versions.items()),
        "To make it again": f"volengine report --run {run.run_id}",
    }
    yield Points([Point(label, text) for label, text in texts.items() if text])
