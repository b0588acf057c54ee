"""The equations and conventions behind the figures, and the record of the run."""

import json
from collections.abc import Iterator

from data_lake.runs.reader import Run
from reports.model import words
from reports.model.document import Block, Equation, Page, Paragraph, Point, Points, Section
from volengine.forecasting.outlook.walk import FIRST_RETURNS, REFIT_EVERY

OUTLOOK_METHOD = Points(
    [
        Point(
            "One method",
            "Every risk figure on the first pages is the stored outlook. Its method is fixed in advance and is the "
            "same for every asset, unless the settings name an approved model for one. Each forecast uses only the "
            "data up to its date, so tonight's is the last row of its own backtest. The manual's page “The outlook” "
            "has the details and the scores.",
        ),
        Point(
            "Variance",
            "The mean of two forecasts: a regression on averages of past variance, and nonlinear asymmetric GARCH "
            "with Student t shocks. Highs and lows, realized variance, implied volatility and the range, return and "
            "implied volatility of a leader (a market that closes before the asset next opens) are used where the "
            "asset has them. A session that follows closed weekdays is given more variance. "
            f"It begins at the {FIRST_RETURNS}th return, and is refitted every {REFIT_EVERY} periods.",
        ),
        Point(
            "VaR and shortfall",
            "Past losses over each horizon are divided by the volatility that was forecast for them. The worst of "
            "those are taken to follow a generalised Pareto law, which is then scaled by tonight's volatility.",
        ),
        Point(
            "The record",
            "A forecast that a run published is never rewritten. If its data is revised before its outcome is known, "
            "a new edition supersedes it. Dates on which none was published are worked out "
            "afterwards, and marked so. Breaches, the traffic light and the backtests count both kinds.",
        ),
        Point(
            "Traffic light",
            "Basel's zones for the one-period 1% VaR: in the last 250 periods, 5 breaches make it yellow and 10 red. "
            "A correct VaR is yellow about one time in ten.",
        ),
        Point(
            "Portfolios",
            "A book's risk is built from its assets' own outlooks and the recent correlation of their shocks, so a "
            "book of one position has that asset's risk. Each date's forecast and outcome are for what it held then.",
        ),
        Point(
            "Correlations",
            "The map is from a DCC model on GJR margins, fitted to the last 2,500 common days.",
        ),
    ]
)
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
    Equation(
        "component",
        "q_t = omega + rho q_(t-1) + phi (e_(t-1)^2 - h_(t-1)), quad "
        "h_t = q_t + alpha (e_(t-1)^2 - q_(t-1)) + beta (h_(t-1) - q_(t-1))",
        "component GARCH: the variance returns to a long-run level q, which itself moves",
    ),
    Equation(
        "mf2",
        "h_t = g_t tau_t, quad tau_t = lambda_0 + lambda_1 / m sum_(j=1)^m e_(t-j)^2 / g_(t-j) + lambda_2 tau_(t-1)",
        "MF2-GARCH: the variance is a short-run factor g times a long-run level tau",
    ),
    Equation(
        "midas",
        "h_t = g_t tau_t, quad ln tau_t = m + theta sum_(k=1)^K phi_k (w) x_k",
        "GARCH-MIDAS: the long-run level tau follows a weighted average of a slow series' past values",
    ),
    Equation(
        "figarch",
        "h_t = omega / (1 - beta) + [1 - ((1 - phi B) (1 - B)^d) / (1 - beta B)] e_t^2",
        "FIGARCH: the weights of past squared residuals fade as a power of the lag",
    ),
    Equation(
        "igarch", "h_t = omega + alpha e_(t-1)^2 + (1 - alpha) h_(t-1)", "IGARCH: the weights add up to one"
    ),
    Paragraph(
        "component-gjr adds gjr's γ to component. In mf2 and midas, g is a gjr with mean 1 for the residual over √τ. "
        "The driver x of midas is the one that the asset names, or else the log of its own monthly variance. B is the "
        "lag operator. The model ewma is igarch with ω = 0."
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
                "Best fit",
                "Variance equations are ranked by BIC only among fits with the same mean equation and the same "
                "distribution of shocks. Fat tails are judged apart, from fits that differ in nothing else.",
            ),
            Point(
                "Many tests",
                "No allowance is made for the number of assets, windows or models, so about one true "
                "hypothesis in twenty is rejected.",
            ),
            Point(
                "Out of sample",
                "Models are refitted on moving windows and filtered forward between refits.",
            ),
            Point(
                "Measured variance",
                "Each forecast is scored against the best measure that the asset has for its days: realized variance "
                "plus the squared overnight return, else the Garman-Klass range, else squared returns. The first two "
                "are scaled to the mean squared return of the last 500 days.",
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
        Section("The outlook", [OUTLOOK_METHOD]),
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
    carried = [symbol for symbol in run.symbols if run.results[symbol]["run_id"] != run.run_id]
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
