"""The log-linear Realized GARCH of Hansen, Huang and Shek (2012), with x the realized variance:

    ln h_t = ω + β·ln h_{t−1} + γ·ln x_{t−1}
    ln x_t = ξ + φ·ln h_t + τ₁z_t + τ₂(z_t² − 1) + u_t,   u ~ N(0, σ_u²)

Its log-likelihood is that of the returns and ln x together.
"""

import math

from volengine.model.parameters import Parameter, Point, lag_names, plus
from volengine.model.variance.base import Guess, Shock
from volengine.model.variance.lagged import LogVarianceModel
from volengine.numerics.compiler.functions import log, power
from volengine.numerics.compiler.graph import Value


class RealizedGarch(LogVarianceModel):
    needs_measure = True

    def parameters(self) -> list[Parameter]:
        gammas = lag_names("gamma", self.choices.p)
        omega = plus(lambda p: (1 - self.memory(p) - sum(p[name] for name in gammas)) * 2 * log(p["scale"]))
        return [
            Parameter("omega", transform=omega),
            *map(Parameter, gammas),
            *self.beta_parameters(),
            Parameter("xi", transform=plus(lambda p: (1 - p["phi"]) * 2 * log(p["scale"]))),
            *map(Parameter, ("phi", "tau1", "tau2")),
            Parameter("sigma_u", 1e-3),
        ]

    def impact(self, p: Point, lag: int, shock: Shock) -> Value:
        return p[lag_names("gamma", self.choices.p)[lag]] * shock.log_measure

    def measure(self, p: Point, shock: Shock, noise: Value) -> Value:
        leverage = p["tau1"] * shock.z + p["tau2"] * (shock.z_squared - 1)
        return p["xi"] + p["phi"] * shock.level + leverage + p["sigma_u"] * noise

    def measure_loglik(self, p: Point, shock: Shock) -> Value:
        noise = (shock.log_measure - self.measure(p, shock, 0.0)) / p["sigma_u"]
        return -0.5 * (math.log(2 * math.pi) + power(noise, 2)) - log(p["sigma_u"])

    def guess(self, guess: Guess) -> dict[str, float]:
        gamma, xi = min(4 * guess.news, 0.9 - guess.decay), -0.5
        measurement = {"xi": xi, "phi": 1.0, "tau1": -0.1, "tau2": 0.1, "sigma_u": 0.6}
        return {"omega": -gamma * xi, "gamma": gamma, "beta": 1 - guess.decay - gamma} | measurement
