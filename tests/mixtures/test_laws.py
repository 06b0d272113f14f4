"""The marginal laws and the native kernels behind them, against mpmath and simulation."""

import mpmath
import numpy as np
import pytest
from scipy import stats

import hpcgsm
from hpcgsm import _native
from hpcgsm.mixtures.hot import Hot

HOT = [(0, 0.3), (0, 5), (0, 50), (1e-9, 2), (0.01, 2), (0.5, 0.1), (1, 1), (2, 4), (10, 0.5)]


def mean_over_scale(function, beta, gamma, x):
    """E function(R), as an integral over v = log R in pieces short enough to follow the peak."""

    def integrand(v):
        hazard = gamma * (mpmath.expm1(beta * v) / beta if beta else v)
        return function(mpmath.exp(v)) * gamma * mpmath.exp(beta * v - hazard)

    end = np.log1p(beta * 150 / gamma) / beta if beta else 150 / gamma
    knee = min(max(np.log(x), 0) + 3, end / 2)
    pieces = [*np.linspace(0, knee, 25), *np.geomspace(knee, end, 10)[1:]]
    with mpmath.workdps(25):
        return float(mpmath.quad(integrand, pieces, method="gauss-legendre"))


@pytest.mark.parametrize(("beta", "gamma"), HOT)
@pytest.mark.parametrize("probability", [0.4, 1e-2, 1e-12])
def test_hot_matches_mpmath(beta, gamma, probability):
    law = hpcgsm.mixture("hot", beta=beta, gamma=gamma)
    x = float(law.isf(probability))
    # mpmath bounds the absolute error, so each integral is scaled to be near one.
    tail = probability * mean_over_scale(lambda r: mpmath.ncdf(-x / r) / probability, beta, gamma, x)
    density = probability / x * mean_over_scale(lambda r: mpmath.npdf(x / r) * x / r / probability, beta, gamma, x)
    found = [probability, law.sf(x), law.cdf(-x), law.pdf(x), -law.ppf(probability)]
    np.testing.assert_allclose(found, [tail, tail, tail, density, x], rtol=1e-10)


def test_log_normal_cdf_matches_mpmath():
    t = np.concatenate([-np.geomspace(1e-8, 1e4, 150), np.linspace(-9, 9, 181), np.geomspace(1e-8, 30, 50)])
    value, slope = _native.log_normal_cdf(t)
    with mpmath.workdps(250):
        expected = [(mpmath.log(mpmath.ncdf(point)), mpmath.npdf(point) / mpmath.ncdf(point)) for point in t]
    np.testing.assert_allclose(np.column_stack([value, slope]), np.array(expected, dtype=float), rtol=1e-13)


@pytest.mark.parametrize(("beta", "gamma"), [(0, 3), (0.7, 2)])
def test_draws_and_the_samplers_scale_have_the_law(beta, gamma, rng):
    law = hpcgsm.mixture("hot", beta=beta, gamma=gamma)
    scale = Hot().scale(rng.standard_normal((20_000, 1)), {"beta": beta, "gamma": gamma})
    for draws in (law.rvs(20_000, rng), scale[:, 0] * rng.standard_normal(20_000)):
        assert stats.kstest(draws, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("rho", [-0.3, 0.5, 0.9])
def test_chi_matches_breimans_lemma(rho, rng):
    """With a Pareto scale, chi is E min(Z1, Z2)+^gamma over E Z+^gamma."""
    gamma = 2.5
    z = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], 400_000)
    terms = np.maximum(z.min(axis=1), 0) ** gamma / stats.norm.expect(lambda v: v**gamma, lb=0)
    law = hpcgsm.mixture("hot", gamma=gamma)
    assert law.chi(rho) == pytest.approx(terms.mean(), abs=4 * stats.sem(terms))
    assert law.chibar(rho) == 1


@pytest.mark.parametrize(("name", "parameters"), [("gaussian", {}), ("hot", {"beta": 1.5, "gamma": 2})])
def test_chibar_is_the_limit_of_its_definition(name, parameters):
    """On the log scale, both sites exceed x as often as one exceeds x sqrt(2 / (1 + rho))."""
    law, rho, x = hpcgsm.mixture(name, **parameters), 0.4, 1e9
    assert law.chibar(rho) == pytest.approx(2 * law.logpdf(x) / law.logpdf(x * np.sqrt(2 / (1 + rho))) - 1, abs=1e-6)
    np.testing.assert_array_equal(law.chi([rho, 1, 1.1]), [0, 1, np.nan])


def test_gaussian_is_scipys_normal():
    law, points = hpcgsm.mixture("gaussian"), np.array([[0.01, 0.3], [0.5, 0.99]])
    for method in ("cdf", "sf", "pdf", "logpdf", "ppf", "isf"):
        np.testing.assert_allclose(getattr(law, method)(points), getattr(stats.norm, method)(points), rtol=1e-14)


@pytest.mark.parametrize("law", [hpcgsm.mixture("gaussian"), hpcgsm.mixture("hot", gamma=2)], ids=["gaussian", "hot"])
def test_edges_and_shapes_are_as_in_scipy(law):
    np.testing.assert_array_equal(law.ppf([0, 0.5, 1, -0.1, 1.1, np.nan]), [-np.inf, 0, np.inf, *[np.nan] * 3])
    np.testing.assert_array_equal(law.cdf([-np.inf, 0, np.inf, np.nan]), [0, 0.5, 1, np.nan])
    np.testing.assert_array_equal(law.pdf([np.inf, np.nan]), [0, np.nan])
    assert law.sf(np.ones((2, 0, 3))).shape == (2, 0, 3)
    assert all(isinstance(value, float) for value in (law.sf(1), law.ppf(0.2), law.pdf(0), law.rvs(), law.chi(0.5)))
    np.testing.assert_array_equal(law.rvs((2, 3), random_state=1), law.rvs((2, 3), random_state=1))


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("hott", {}, "Did you mean 'hot'"),
        ("hot", {}, "needs a value for gamma"),
        ("hot", {"gama": 1}, "Did you mean 'gamma'"),
        ("hot", {"gamma": 0}, "must lie in"),
        ("hot", {"gamma": np.nan}, "must lie in"),
        ("hot", {"gamma": 1, "beta": -1}, "must lie in"),
        ("shot", {"gamma": 2}, "differs from site to site"),
    ],
)
def test_a_law_that_does_not_exist_is_refused(name, parameters, message):
    with pytest.raises(hpcgsm.InputError, match=message):
        hpcgsm.mixture(name, **parameters)
