"""Distributions of the standardised shock z, all with mean 0 and variance 1: a file each, and a line below."""

from volengine.model.distributions.base import Distribution
from volengine.model.distributions.ged import GeneralisedError
from volengine.model.distributions.johnson import JohnsonSU
from volengine.model.distributions.normal import Normal
from volengine.model.distributions.normal_inverse_gaussian import NormalInverseGaussian
from volengine.model.distributions.skewed_ged import SkewedGeneralisedError
from volengine.model.distributions.skewed_student import SkewedT
from volengine.model.distributions.student import StudentT

DISTRIBUTIONS: dict[str, Distribution] = {
    "normal": Normal(),
    "t": StudentT(),
    "ged": GeneralisedError(),
    "skewt": SkewedT(),
    "sged": SkewedGeneralisedError(),
    "jsu": JohnsonSU(),
    "nig": NormalInverseGaussian(),
}
