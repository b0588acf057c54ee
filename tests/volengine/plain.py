"""Every model once more, from its published equation and its reported parameters, in plain slow Python.

Nothing here is shared with the engine. Works on one path of data, or on many simulated paths at once.
"""

import math
from collections import deque

import numpy as np
from scipy import special, stats

FORMS = {"garch": "square", "nagarch": "square", "tgarch": "abs", "avgarch": "abs"}


def scipy_law(dist, p):
    """SciPy's own, standardised by SciPy's own moments."""
    if dist == "jsu":
        family, shapes = stats.johnsonsu, (-p["skew"], p["shape"])
    else:
        steepness = p["shape"] / math.sqrt(1 - p["skew"] ** 2)
        family, shapes = stats.norminvgauss, (steepness, steepness * p["skew"])
    mean, deviation = family.mean(*shapes), family.std(*shapes)
    return family(*shapes, loc=-mean / deviation, scale=1 / deviation)


def log_density(z, dist, p):
    if dist == "normal":
        return stats.norm.logpdf(z)
    if dist == "ged":
        width = math.sqrt(special.gamma(1 / p["shape"]) / special.gamma(3 / p["shape"]))
        return stats.gennorm.logpdf(z, p["shape"], scale=width)
    if dist in ("jsu", "nig"):
        return scipy_law(dist, p).logpdf(z)
    if dist == "sged":
        xi, law = p["skew"], stats.gennorm(p["shape"])
        size = special.gamma(2 / p["shape"]) / special.gamma(1 / p["shape"])
        mean = size * (xi - 1 / xi)
        deviation = math.sqrt(law.var() * (xi**3 + xi**-3) / (xi + 1 / xi) - mean**2)
        x = mean + deviation * z
        return math.log(2 * deviation / (xi + 1 / xi)) + law.logpdf(x / xi ** np.sign(x))
    df, skew = p["df"], p.get("skew", 0.0)
    c = math.exp(special.gammaln((df + 1) / 2) - special.gammaln(df / 2)) / math.sqrt(math.pi * (df - 2))
    a = 4 * skew * c * (df - 2) / (df - 1)
    b = math.sqrt(1 + 3 * skew**2 - a**2)
    side = np.where(z < -a / b, 1 - skew, 1 + skew)
    return math.log(b * c) - (df + 1) / 2 * np.log1p(((b * z + a) / side) ** 2 / (df - 2))


def next_variance(model, p, h, e, scale=None, measure=None):
    """h tomorrow, from today's h and residual."""
    z = e / np.sqrt(h)
    if model == "gjr":
        return p["omega"] + (p["alpha"] + p["gamma"] * (e < 0)) * e**2 + p["beta"] * h
    if model in ("igarch", "ewma"):
        return p["omega"] + p["alpha"] * e**2 + (1 - p["alpha"]) * h
    if model == "egarch":
        size = np.sqrt(1e-6 + z**2) - math.sqrt(2 / math.pi)
        return np.exp(p["omega"] + p["alpha"] * size + p["gamma"] * z + p["beta"] * np.log(h))
    if model in ("qgarch", "feedback", "feedback-free"):
        return p["omega"] + p["alpha"] * (e - p["b"]) ** 2 + p["beta"] * h
    if model.startswith("feedback-z"):
        return p["omega"] + p["alpha"] * h * (z - p["b"]) ** 2 + p["beta"] * h
    if model == "vgarch":
        return p["omega"] + p["alpha"] * (z - p["b"]) ** 2 + p["beta"] * h
    if model == "pnp":
        rising = sum(p[f"pos{i}"] * np.maximum(e - i * scale, 0) for i in range(5))
        falling = sum(p[f"neg{i}"] * np.minimum(e + i * scale, 0) for i in range(5))
        return np.maximum(p["omega"] + p["beta"] * h + rising + falling, 0.005 * scale**2)
    if model == "realized-garch":
        return np.exp(p["omega"] + p["beta"] * np.log(h) + p["gamma"] * np.log(measure))
    a = 0.0 if FORMS.get(model, model.split("-")[0]) == "square" else 0.001
    news = (np.sqrt(a**2 + (z - p["b"]) ** 2) - p["c"] * (z - p["b"])) ** p["nu"]
    if p["lambda"] == 0:
        return np.exp(p["omega"] + p["alpha"] * news + p["beta"] * np.log(h))
    powered = h ** (p["lambda"] / 2)
    return (p["omega"] + p["alpha"] * powered * news + p["beta"] * powered) ** (2 / p["lambda"])


def component(p, first):
    h = q = first
    while True:
        e = yield h
        long_run = p["omega"] + p["rho"] * q + p["phi"] * (e**2 - h)
        asymmetry = p.get("gamma", 0.0) * (e**2 * (e < 0) - q / 2)
        h, q = long_run + p["alpha"] * (e**2 - q) + asymmetry + p["beta"] * (h - q), long_run


def mf2(p, first, m=63):
    h, tau, window = 1.0, first, deque([first] * m, maxlen=m)
    while True:
        e = yield h * tau
        window.append(e**2 / h)
        news = (p["alpha"] + p["gamma"] * (e < 0)) * e**2 / tau
        h = 1 - p["alpha"] - p["gamma"] / 2 - p["beta"] + news + p["beta"] * h
        tau = p["lambda0"] + p["lambda1"] * sum(window) / m + p["lambda2"] * tau


def figarch(p, first):
    """The exact sum over 1,000 lags. Squares that all paths share are kept apart, to save memory."""
    weights, delta = [p["phi"] - p["beta"] + p["d"]], p["d"]
    for j in range(2, 1001):
        delta, before = delta * (j - 1 - p["d"]) / j, delta
        weights.append(p["beta"] * weights[-1] + delta - p["phi"] * before)
    weights, shared, own = np.array(weights), np.full(1000, first), []
    while True:
        recent = sum(weight * square for weight, square in zip(weights, reversed(own), strict=False))
        e = yield p["omega"] / (1 - p["beta"]) + recent + weights[len(own) :] @ shared[: 1000 - len(own)]
        if np.ndim(e):
            own.append(e**2)
        else:
            shared = np.append(e**2, shared[:-1])


WITH_OWN_STATE = {"component": component, "component-gjr": component, "mf2": mf2, "figarch": figarch}


def expected_log_measure(p, h, z):
    return p["xi"] + p["phi"] * np.log(h) + p["tau1"] * z + p["tau2"] * (z**2 - 1)


def run(returns, model, p, mean="constant", dist="normal", realized=None, exog=None):
    """The variances, one more than there are returns; the residuals; each day's log-likelihood."""
    h, variances, residuals, extra = returns.var(), [], [], np.zeros(len(returns))
    last_return, last_residual, scale = returns.mean(), 0.0, returns.std()
    own = WITH_OWN_STATE[model](p, h) if model in WITH_OWN_STATE else None
    h = next(own) if own else h
    for t, r in enumerate(returns):
        risk = h if mean == "variance" else math.sqrt(h)
        e = r - p.get("mu", 0.0) - p.get("premium", 0.0) * risk
        e -= p.get("phi1", 0.0) * last_return + p.get("theta1", 0.0) * last_residual
        if "feedback" in p:
            loading = p["feedback"]
            kappa = 1 + 2 * loading * p["b"] * (math.sqrt(h) if "-z" in model else 1.0)
            root = math.sqrt(kappa**2 - 4 * loading * (e - loading * h))
            e, extra[t] = (kappa - root) / (2 * loading), -math.log(root)
        variances.append(h)
        residuals.append(e)
        measure = None if realized is None else realized[t]
        h = float(own.send(e) if own else next_variance(model, p, h, e, scale, measure))
        h += 0.0 if exog is None else p["x_nasdaq"] * exog[t]
        last_return, last_residual = r, e
    z = np.array(residuals) / np.sqrt(variances)
    if realized is not None:
        centre = expected_log_measure(p, np.array(variances), z)
        extra += stats.norm.logpdf(np.log(realized), centre, p["sigma_u"])
    terms = log_density(z, dist, p) - 0.5 * np.log(variances) + extra
    return np.array([*variances, h]), np.array(residuals), terms


def simulate(model, p, n, seed, paths=1, first=1.0, scale=1.0, past=()):
    """Returns, variances and realized measures as [day, path], with normal shocks.

    A model with a state of its own starts from the `past` returns, and any other from the `first` variance.
    """
    own = WITH_OWN_STATE[model](p, scale**2) if model in WITH_OWN_STATE else None
    if own:
        first = next(own)
        for r in past:
            first = own.send(r - p["mu"])
    rng, h = np.random.default_rng(seed), np.full(paths, float(first))
    returns, variances, measures = (np.empty((n, paths)) for _ in range(3))
    for t in range(n):
        z = rng.standard_normal(paths)
        e = surprise = z * np.sqrt(h)
        if "feedback" in p:
            centre = p["b"] * (np.sqrt(h) if "-z" in model else 1.0)
            surprise = (1 + 2 * p["feedback"] * centre) * e - p["feedback"] * (e**2 - h)
        if "xi" in p:
            measures[t] = np.exp(expected_log_measure(p, h, z) + p["sigma_u"] * rng.standard_normal(paths))
        returns[t], variances[t] = p.get("mu", 0.0) + p.get("premium", 0.0) * h + surprise, h
        h = own.send(e) if own else next_variance(model, p, h, e, scale, measures[t])
    return returns, variances, measures
