"""The papers' estimators in plain SciPy, for speed/estimators.py. Each gives the law's parameters, then the field's.

They use the papers' Nelder-Mead and Brent searches, started near the truth. They are spared the papers' Monte Carlo.
"""

from collections.abc import Callable

import numpy as np
from scipy import integrate, optimize, special, stats
from scipy.spatial.distance import cdist, pdist, squareform

FIELD_START = [25.0, 0.7]


def matern(places: np.ndarray, length: float, smoothness: float) -> np.ndarray:
    h = pdist(places) / length
    profile = h**smoothness * special.kv(smoothness, h) / special.gamma(smoothness) / 2 ** (smoothness - 1)
    return squareform(profile) + np.eye(len(places))


def wendland(places: np.ndarray, knots: np.ndarray, radius: float) -> np.ndarray:
    h = np.minimum(cdist(places, knots) / radius, 1)
    weights = (1 - h) ** 6 * (35 * h**2 + 18 * h + 3)
    return weights / weights.sum(axis=1, keepdims=True)


def minimise(cost: Callable[..., float], start: list[float]) -> np.ndarray:
    options = {"xatol": 1e-3, "fatol": 1e-3}
    return np.exp(
        optimize.minimize(lambda at: cost(*np.exp(at)), np.log(start), method="Nelder-Mead", options=options).x
    )


def field_of_ratios(x: np.ndarray, places: np.ndarray) -> np.ndarray:
    ratios = x / x[:, :1]

    def cost(*field: float) -> float:
        matrix = matern(places, *field)
        squares = np.sum(ratios.T * np.linalg.solve(matrix, ratios.T), axis=0)
        return len(x) * np.linalg.slogdet(matrix)[1] / 2 + len(places) / 2 * np.log(squares).sum()

    return minimise(cost, FIELD_START)


def student_statistic(df: float, x: np.ndarray, matrix: np.ndarray) -> float:
    return stats.cramervonmises(x.mean(axis=1), stats.t(df, scale=np.sqrt(matrix.mean())).cdf).statistic


def student_two_step(x: np.ndarray, places: np.ndarray) -> list[float]:
    field = field_of_ratios(x, places)
    return [optimize.minimize_scalar(student_statistic, bounds=(0.5, 50), args=(x, matern(places, *field))).x, *field]


def student_copula_two_step(uniform: np.ndarray, places: np.ndarray) -> list[float]:
    def statistic(df: float) -> float:
        x = stats.t(df).ppf(uniform)
        return student_statistic(df, x, matern(places, *field_of_ratios(x, places)))

    df = optimize.minimize_scalar(statistic, bounds=(0.5, 50), options={"xatol": 1e-2}).x
    return [df, *field_of_ratios(stats.t(df).ppf(uniform), places)]


def lm2_two_step(x: np.ndarray, places: np.ndarray) -> list[float]:
    contrast = np.hstack([-np.ones((len(places) - 1, 1)), np.eye(len(places) - 1)])
    differences = x @ contrast.T

    def cost(*field: float) -> float:
        return -stats.multivariate_normal.logpdf(differences, cov=contrast @ matern(places, *field) @ contrast.T).sum()

    def statistic(upper: float, lower: float) -> float:
        def cdf(y: np.ndarray) -> np.ndarray:
            above, below = stats.exponnorm.cdf(y / sd, 1 / (upper * sd)), stats.exponnorm.sf(-y / sd, 1 / (lower * sd))
            return (lower * above + upper * below) / (upper + lower)

        return stats.cramervonmises(x.mean(axis=1), cdf).statistic

    field = minimise(cost, FIELD_START)
    sd = np.sqrt(matern(places, *field).mean())
    return [*minimise(statistic, [1.5, 1.5]), *field]


def lm1_integrated(x: np.ndarray, places: np.ndarray) -> np.ndarray:
    def cost(rate: float, *field: float) -> float:
        normal = stats.multivariate_normal(cov=matern(places, *field))

        def density(day: np.ndarray) -> float:
            return integrate.quad(lambda s: rate * np.exp(-rate * s) * normal.pdf(day - s), 0, np.inf, epsabs=0)[0]

        return -np.log([density(day) for day in x]).sum()

    return minimise(cost, [1.5, *FIELD_START])


def student_censored(uniform: np.ndarray, places: np.ndarray) -> np.ndarray:
    thresholds = np.quantile(uniform, 0.95, axis=0)
    days, counts = np.unique(np.maximum(uniform, thresholds), axis=0, return_counts=True)

    def term(x: np.ndarray, above: np.ndarray, df: float, matrix: np.ndarray) -> float:
        own, cross, total = matrix[np.ix_(above, above)], matrix[np.ix_(above, ~above)], 0.0
        if above.any():
            total += stats.multivariate_t.logpdf(x[above], shape=own, df=df) - stats.t.logpdf(x[above], df).sum()
        if not above.all():
            slopes, freedom = np.linalg.solve(own, cross), df + above.sum()
            rest = matrix[np.ix_(~above, ~above)] - cross.T @ slopes
            rest *= (df + x[above] @ np.linalg.solve(own, x[above])) / freedom
            law = stats.multivariate_t(x[above] @ slopes, rest, freedom)
            total += np.log(law.cdf(x[~above], maxpts=1000, random_state=0))
        return total

    def cost(df: float, *field: float) -> float:
        matrix = matern(places, *field)
        return -counts @ [term(stats.t.ppf(day, df), day > thresholds, df, matrix) for day in days]

    return minimise(cost, [5.0, *FIELD_START])


METHODS = {
    ("two-step", "sm3", "identity"): student_two_step,
    ("two-step", "lm2", "identity"): lm2_two_step,
    ("two-step", "sm3", "uniform"): student_copula_two_step,
    ("likelihood", "lm1", "identity"): lm1_integrated,
    ("censored", "sm3", "uniform"): student_censored,
}
