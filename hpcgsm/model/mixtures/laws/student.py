"""Student's t process, in which 1 / R^2 is Gamma(df / 2, df / 2). It is SM3 of Dell'Oro, Gaetan and Opitz."""

import numpy as np
from scipy.special import betainc, betaincc, betaln, expit, gammaln, log_expit

from hpcgsm.base.arrays import Array, Values
from hpcgsm.config.priors import Uniform
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.inversion import Forward
from hpcgsm.model.mixtures.tails import pareto_limits
from hpcgsm.model.mixtures.variables import Variable, log_gamma
from hpcgsm.model.parameters import Parameter


class Student(Mixture):
    parameters = (Parameter("df", Uniform(lower=0, upper=50), likely=(1, 25)),)

    def log_scale(self, latents: Array, values: Values) -> Variable:
        shape = values["df"] / 2
        value, slope, in_shape = log_gamma(-latents, shape, "shape")
        return Variable((np.log(shape) - value) / 2, slope / 2, {"df": (1 / shape - in_shape["shape"]) / 4})

    def forward(self, values: Values) -> Forward:
        shape = values["df"] / 2

        def odds(y: Array) -> tuple[Array, Array]:
            """X^2 / (df + X^2) has a beta law. It or its complement is used, whichever is smaller."""
            logit = 2 * y - np.log(2 * shape)
            arguments = np.where(logit < 0, 0.5, shape), np.where(logit < 0, shape, 0.5), expit(-np.abs(logit))
            near, far = np.log(betainc(*arguments)), np.log(betaincc(*arguments))
            log_density = np.log(2) + log_expit(logit) / 2 + shape * log_expit(-logit) - betaln(0.5, shape)
            return np.where(
                np.abs(logit) < 690, np.where(logit < 0, near - far, far - near), np.nan
            ), log_density - near - far

        return odds

    def log_radial(self, square: Array, count: Array, values: Values) -> Array:
        df = values["df"]
        constant = gammaln((df + count) / 2) - gammaln(df / 2) - count / 2 * np.log(df / 2)
        return constant - (df + count) / 2 * np.log1p(square / df)

    def tail_limits(self, rho: Array, values: Values, upper: bool) -> tuple[Array, float]:
        return pareto_limits(rho, values["df"])
