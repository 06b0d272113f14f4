"""Each day's likelihood, against SciPy's distributions and brute-force integration."""

import mpmath
import numpy as np
import pytest
from estimates import FIELD, SCALED, SINGLE, correlation, estimator_of, objective_of, simulated
from problems import LAWS
from scipy import integrate, special, stats

import hpcgsm
from hpcgsm.data.observations import Observations
from hpcgsm.estimators.censored import CensoredLikelihood
from hpcgsm.estimators.objective import Tiles
from hpcgsm.estimators.quadratic import Correlation, QuadraticForm
from hpcgsm.estimators.radial import log_sum, radial_terms
from hpcgsm.estimators.sample import Sample
from hpcgsm.estimators.uncensored import log_density
from hpcgsm.model.fields.dense import MaternField
from hpcgsm.model.mixtures.catalogue import look_up

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def by_day(name, method, x, places, law=None, **sections):
    """With at most 128 days, each is a group of its own."""
    return objective_of(estimator_of(name, method, x, places, **sections))(FIELD | (law or LAWS[name]))[: len(x)]


def observed_parts(x, places):
    for day in x:
        seen = ~np.isnan(day)
        yield day[seen], correlation(places[seen])


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_densities_are_scipys(gaps):
    x, places = simulated("sm3", 20, 30, gaps=gaps)
    normal = [stats.multivariate_normal(cov=own).logpdf(day) for day, own in observed_parts(x, places)]
    student = [stats.multivariate_t(shape=own, df=4).logpdf(day) for day, own in observed_parts(x, places)]
    np.testing.assert_allclose(by_day("gaussian", "likelihood", x, places), normal, rtol=1e-10)
    np.testing.assert_allclose(by_day("sm3", "likelihood", x, places), student, rtol=1e-10)


def test_the_copula_density_is_scipys():
    x, places = simulated("sm3", 5, 30, gaps=0.1)
    expected = [
        stats.multivariate_t(shape=own, df=4).logpdf(day) - stats.t(4).logpdf(day).sum()
        for day, own in observed_parts(x, places)
    ]
    np.testing.assert_allclose(
        by_day("sm3", "likelihood", stats.t(4).cdf(x), places, margins="uniform"), expected, atol=1e-8
    )


def scales_on_a_grid(name, step=0.004):
    """R by a plain trapezoid rule in its latent."""
    mixture, latents = look_up(name)(), np.arange(-9, 9, step)
    if not mixture.scales:
        return np.ones(1), np.ones(1)
    return np.exp(mixture.log_scale(latents, LAWS[name]).value), step * stats.norm.pdf(latents)


@pytest.mark.parametrize("sites", [2, 3])
@pytest.mark.parametrize("name", SINGLE)
def test_density_against_brute_force(name, sites):
    x, places = simulated(name, sites, 4, seed=sites)
    (scales, weights), normal = scales_on_a_grid(name), stats.multivariate_normal(cov=correlation(places))
    rates = [*LAWS[name].values(), np.inf][:2]

    def given(location, day):
        return np.atleast_1d(normal.pdf((day - location) / scales[:, None])) @ (weights / scales**sites)

    def over_location(day):
        def side(rate, sign):
            def integrand(s):
                return np.exp(-rate * s) * given(sign * s, day)

            peak = max(sign * day.mean(), 0)
            return sum(integrate.quad(integrand, *ends, epsabs=0, epsrel=1e-9)[0] for ends in ((0, peak), (peak, 80)))

        return (side(rates[0], 1) + (side(rates[1], -1) if rates[1] < np.inf else 0)) / (1 / rates[0] + 1 / rates[1])

    expected = [over_location(day) if name.startswith("l") else given(0, day) for day in x]
    np.testing.assert_allclose(by_day(name, "likelihood", x, places), np.log(expected), atol=1e-7)


def log_bessel_k(order, x, step=0.004):
    """By its integral, since mpmath's series loses every digit at some large orders."""
    t = np.arange(-15, 15, step)
    return special.logsumexp(order * t - x * np.cosh(t)) + np.log(step / 2)


def exact_log_radial(name, law, square, count):
    """log E[R^-count exp(-square / (2 R^2))], in arithmetic that cannot overflow."""
    half, dimensions = mpmath.mpf(square) / 2, mpmath.mpf(count) / 2
    if name == "sm3":  # 1 / R^2 is gamma, with shape and rate df / 2.
        shape = mpmath.mpf(law["df"]) / 2
        mean = mpmath.rf(shape, dimensions) * shape**shape / (shape + half) ** (shape + dimensions)
    elif name == "hot":  # R is Pareto.
        shape = dimensions + law["gamma"] / 2
        mean = law["gamma"] / 2 * mpmath.gammainc(shape, 0, half) / half**shape
    else:  # R^2 is gamma.
        shape, scale = (mpmath.mpf(law["alpha"]), 1) if name == "sm2" else (1, 2)
        order = shape - dimensions
        bessel = mpmath.exp(log_bessel_k(float(order), np.sqrt(2 * square / scale)))
        mean = 2 * (half * scale) ** (order / 2) * bessel / (mpmath.gamma(shape) * scale**shape)
    return float(mpmath.log(mean))


@pytest.mark.parametrize("count", [1, 12, 400, 3000])
@pytest.mark.parametrize(
    ("name", "law"),
    [("sm3", {"df": 2.5}), ("sm2", {"alpha": 0.7}), ("sm1", {}), ("hot", {"beta": 0.0, "gamma": 1.5})],
)
def test_quadrature_against_closed_forms(name, law, count):
    mixture, counts = look_up(name)(), np.full(30, float(count))
    square = count * np.geomspace(0.3, 60, 30)
    closed = mixture.log_radial(square, counts, law)
    known = np.isfinite(closed)  # With many sites, the special functions overflow or underflow.
    exact = np.array([exact_log_radial(name, law, own, count) for own in square])
    numerical = log_sum(radial_terms(mixture, law, square, counts).logs)
    np.testing.assert_allclose(numerical, exact, rtol=1e-9, atol=1e-7)
    np.testing.assert_allclose(numerical, np.where(known, closed, exact), rtol=1e-9, atol=1e-7)
    days = QuadraticForm(square, 0 * square, 1 + 0 * square, 0 * square, counts)
    assert np.isfinite(log_density(mixture, law, days)).all()


@pytest.mark.parametrize("name", ["lm1", "sm3", "lsm2"])
def test_restricted_likelihood_is_the_papers_at_any_reference(name):
    x, places = simulated(name, 7, 20, gaps=0.15)
    tiles = objective_of(estimator_of(name, "two-step", x, places))

    def papers(day, matrix, reference):
        day, matrix = np.roll(day, reference), np.roll(matrix, reference, (0, 1))
        if name.startswith("l"):
            differences = np.hstack([-np.ones((len(day) - 1, 1)), np.eye(len(day) - 1)])
            day, matrix = differences @ day, differences @ matrix @ differences.T
        if name == "lm1":
            return stats.multivariate_normal(cov=matrix).logpdf(day)
        ratios = day / day[0]
        return -np.linalg.slogdet(matrix)[1] / 2 - len(day) / 2 * np.log(ratios @ np.linalg.solve(matrix, ratios))

    found = (tiles(FIELD | LAWS[name] | {"range": 0.25}) - tiles(FIELD | LAWS[name]))[:20]
    for reference in (0, 2):
        parts = observed_parts(x, places)
        expected = [papers(day, own**2, reference) - papers(day, own, reference) for day, own in parts]
        np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("name", SINGLE)
def test_law_of_the_average_against_simulation(name, rng):
    mixture, sd = look_up(name)(), rng.uniform(0.3, 0.9, 100_000)
    z = (sd * rng.standard_normal(len(sd)))[:, None]
    x = mixture.mix(rng.standard_normal((len(sd), mixture.latents)), z, LAWS[name])[:, 0]
    assert stats.kstest(mixture.cdf_given_sd(x, sd, LAWS[name]), "uniform").pvalue > 1e-3 / len(SINGLE)


def censored_terms(name, x, places, threshold):
    """Each day's term, and its reported standard error."""
    model, values = (
        estimator_of(name, "likelihood", *simulated(name, len(places), 9)[:1], places).model,
        FIELD | LAWS[name],
    )
    matrix, found = Correlation(model.field, values), []
    for index, day in enumerate(x):
        sample = Sample.of(Observations(day[None], np.full(len(day), threshold)), model.margins, {})
        term = CensoredLikelihood(model, sample, index)
        found.append((term(matrix, values)[0], np.sqrt(term.error_variance(matrix, values))))
    return np.transpose(found)


def conditioned(day, matrix, threshold):
    above = day > threshold
    slopes = np.linalg.solve(matrix[np.ix_(above, above)], matrix[np.ix_(above, ~above)])
    gaps = threshold - day[above] @ slopes
    return (
        day[above],
        matrix[np.ix_(above, above)],
        gaps,
        (matrix - matrix[:, above] @ np.linalg.solve(matrix[np.ix_(above, above)], matrix[above]))[
            np.ix_(~above, ~above)
        ],
    )


def assert_within_reported_error(found, error, expected, floor):
    """Each error has 3 degrees of freedom, so they are pooled."""
    pooled = np.sqrt(np.mean(error**2)) + floor
    assert error.max() < 0.02
    assert np.sqrt(np.mean((found - expected) ** 2)) < 3 * pooled
    assert abs(np.mean(found - expected)) < 4 * pooled / np.sqrt(len(found))


@pytest.mark.parametrize("name", ["gaussian", "sm3"])
def test_censored_terms_are_scipys(name, every_instruction_set):
    x, places = simulated(name, 6, 25, gaps=0.1)
    expected = []
    for day, matrix in observed_parts(x, places):
        above, own, gaps, rest = conditioned(day, matrix, 0.8)
        df = 4 if name == "sm3" else 1e9
        widening = (df + above @ np.linalg.solve(own, above)) / (df + len(above))
        term = stats.multivariate_t(shape=own, df=4 if name == "sm3" else np.inf).logpdf(above) if len(above) else 0
        if len(gaps) > 1:
            law = stats.multivariate_t(shape=widening * rest, df=df + len(above))
            term += np.log(law.cdf(gaps, maxpts=20_000, random_state=0))
        elif len(gaps):
            term += stats.t(df + len(above)).logcdf(gaps[0] / np.sqrt(widening * rest[0, 0]))
        expected.append(term)
    assert_within_reported_error(*censored_terms(name, x, places, 0.8), expected, floor=1e-4)


@pytest.mark.parametrize("sites", [2, 3])
@pytest.mark.parametrize("name", SCALED)
def test_censored_terms_against_brute_force(name, sites):
    """The density is integrated over the censored values by Gauss-Legendre rules, and over R on a grid."""
    x, places = simulated(name, sites, 12, seed=sites)
    threshold, precision = hpcgsm.mixture(name, **LAWS[name]).ppf(0.6), np.linalg.inv(correlation(places))
    nodes, node_weights = special.roots_legendre(24)
    expected = []
    for day in x:
        total, below = 0, day <= threshold
        for scale, weight in zip(*scales_on_a_grid(name, step=0.15), strict=True):
            top = min(threshold / scale, 7)
            axes = [
                (top - (top + 7) * (nodes + 1) / 2) if own else [y / scale] for own, y in zip(below, day, strict=True)
            ]
            sizes = [node_weights * (top + 7) / 2 if own else [1 / scale] for own in below]
            z = np.stack(np.meshgrid(*axes), axis=-1)
            total += weight * np.sum(np.exp(-np.vecdot(z @ precision, z) / 2) * np.prod(np.meshgrid(*sizes), axis=0))
        expected.append(np.log(total * np.sqrt(np.linalg.det(precision) / (2 * np.pi) ** sites)))
    assert_within_reported_error(*censored_terms(name, x, places, threshold), expected, floor=1e-4)


def test_equal_days_share_a_term_and_the_error_of_the_sum_is_reported():
    x, places = simulated("sm3", 8, 600, gaps=0.02)
    estimator, values = estimator_of("sm3", "censored", x, places), FIELD | LAWS["sm3"]
    found, variances = [], []
    for seed in range(12):  # another order of the sites gives the same likelihood by other points
        order = np.random.default_rng(seed).permutation(8)
        tiles = objective_of(estimator_of("sm3", "censored", x[:, order], places[order]))
        found.append(tiles(values).sum())
        variances.append(sum(tiles.error_variances(values).values()))
    assert len(Tiles("censored", estimator.model, estimator.sample)) < 600 / 100
    assert 0.15 < np.var(found, ddof=1) / np.mean(variances) < 4  # chi-squared on 11, and a few in the variances


@pytest.mark.parametrize("smoothness", [0.3, 1.0, 3.7])
def test_the_spline_of_many_matern_correlations(smoothness):
    distance = np.geomspace(1e-5, 200, 10_000)
    field = MaternField(np.eye(2), 1.0)
    exact = distance**smoothness * special.kv(smoothness, distance) / special.gamma(smoothness) / 2 ** (smoothness - 1)
    np.testing.assert_allclose(field.profile(distance, {"smoothness": smoothness}), exact, rtol=1e-11)
