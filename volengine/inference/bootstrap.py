"""The distribution of a likelihood ratio under the null, by resampling the null's standardised residuals."""

import numpy as np

from volengine.dynamics.paths import simulated_returns
from volengine.dynamics.simulation import quantile_pool, resampled_draws
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.strategy import Search
from volengine.model.process import process_for
from volengine.model.spec import Spec
from volengine.results import Fit, estimate_of

_SAMPLES_AT_ONCE = 64


def bootstrap_statistics(null: Fit, alternative: Spec, samples: int, seed: int) -> np.ndarray:
    """Both models are fitted again to each sample. Samples in which either fit fails are left out."""
    if process_for(alternative).columns > 1:
        raise ValueError(
            "The bootstrap cannot draw regressors, drivers or realized measures: use the robust p-value"
        )
    dynamics = estimate_of(null).dynamics
    if null.spec.dist != alternative.dist:
        # The null is about the shocks' own distribution, which resampled residuals would not obey.
        pool = quantile_pool(dynamics, 10**5)
    else:
        shocks = estimate_of(null).shocks()
        pool = (shocks - shocks.mean()) / shocks.std()
    rng, statistics = np.random.default_rng(seed), []
    for done in range(0, samples, _SAMPLES_AT_ONCE):
        count = min(_SAMPLES_AT_ONCE, samples - done)
        draws = resampled_draws(dynamics, pool, null.nobs, count, rng)
        returns = (
            np.vstack(list(simulated_returns(dynamics, estimate_of(null).first_origin, draws))).T
            * dynamics.scale
        )
        search = Search(Windows(returns.reshape(-1, 1).copy(), np.arange(count) * null.nobs, null.nobs))
        small, large = (search.solve(spec, nested=True) for spec in (null.spec, alternative))
        usable = (small.status != "failed") & (large.status != "failed")
        statistics.append(np.maximum(2 * (large.loglik[usable] - small.loglik[usable]), 0.0))
    return np.concatenate(statistics)
