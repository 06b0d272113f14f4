"""SHOT's law at each site, against independent quadrature, and as a pure function of the parameters and the site."""

import pickle

import numpy as np
import pytest
from exact_blends import tail_by_product_rule, tail_by_recursion
from layouts import LAYOUTS
from scipy import stats
from scipy.special import expit, logit

from hpcgsm import _native
from hpcgsm.model.mixtures import blended_marginal
from hpcgsm.model.mixtures.blended_marginal import BlendedMarginal, SiteWeights
from hpcgsm.model.mixtures.knots import Basis, maximin_knots
from hpcgsm.model.mixtures.laws.hot import Hot
from hpcgsm.model.mixtures.laws.shot import Shot

SITES = LAYOUTS["scattered"]
REQUIRED = 1e-6  # the relative error of a tail probability, down to 1e-8
TAILS = np.array([0.4, 0.05, 1e-4, 1e-8])
WHOLE_RANGE = np.array([-35, -9, -0.3, 0.02, 1.1, 3.3, 6.1, 12.5, 17, 25, 39])
KINDS = {"tables": (0.0, False), "beta": (0.6, False), "radius": (0.0, True), "beta and radius": (1.5, True)}


def one_site(basis, gamma, beta):
    return BlendedMarginal(SiteWeights(np.array([0, len(basis)]), np.log(basis), None), gamma, beta)


def quantiles(marginal, odds):
    return marginal.quantile(odds, np.zeros(len(odds), int))


def falling(count, last):
    weights = np.geomspace(1, last, count)
    return weights / weights.sum()


def shot_of(kind):
    beta, is_estimated = KINDS[kind]
    return Shot(Basis(SITES, maximin_knots(SITES, 9), 0.7, is_estimated)), {"gamma": 3.1, "beta": beta, "radius": 0.7}


def flat(found):
    return np.array([found.value, found.slope, *found.jacobian.values()])


def forget():
    blended_marginal._curves.cache_clear()
    blended_marginal._tables.cache_clear()


@pytest.mark.parametrize("basis", [[1.0], [0.6, 0.4], [1 - 1e-12, 1e-12]], ids=["one", "two", "tiny"])
@pytest.mark.parametrize(
    ("gamma", "beta"), [(0.3, 0), (1, 0), (2.3, 0), (7, 0), (19, 0), (50, 0), (1, 0.05), (3, 1), (1.5, 10), (50, 2)]
)
def test_few_knots_match_the_product_rule(basis, gamma, beta):
    x = quantiles(one_site(basis, gamma, beta), -logit(TAILS)).value[0]
    np.testing.assert_allclose([tail_by_product_rule(own, basis, gamma, beta) for own in x], TAILS, rtol=REQUIRED)


@pytest.mark.parametrize(("gamma", "beta"), [(2.3, 0), (6, 0), (40, 0), (3, 0.5)])
def test_three_knots_match_the_product_rule(gamma, beta):
    basis, tails = [0.7, 0.299, 0.001], TAILS[1::2]
    x = quantiles(one_site(basis, gamma, beta), -logit(tails)).value[0]
    np.testing.assert_allclose([tail_by_product_rule(own, basis, gamma, beta) for own in x], tails, rtol=REQUIRED)


@pytest.mark.parametrize(
    ("count", "last", "gamma", "beta"),
    [(6, 1e-3, 1.2, 0), (12, 1e-20, 3, 0), (25, 1, 5, 0), (25, 1e-6, 50, 0), (40, 0.1, 14, 0), (12, 1e-4, 4, 0.8)],
)
def test_many_knots_match_the_recursion(count, last, gamma, beta):
    basis, tails = falling(count, last), TAILS[1::2]
    x = quantiles(one_site(basis, gamma, beta), -logit(tails)).value[0]
    np.testing.assert_allclose([tail_by_recursion(own, basis, gamma, beta) for own in x], tails, rtol=REQUIRED)


@pytest.mark.parametrize(("gamma", "beta"), [(0.5, 0), (4, 0), (2, 0.7)])
def test_one_knot_has_the_density_of_hot(gamma, beta):
    found = quantiles(one_site([1.0], gamma, beta), WHOLE_RANGE)
    expected = quantiles(Hot().marginal({"gamma": gamma, "beta": beta}), WHOLE_RANGE)
    np.testing.assert_allclose(found.value[0], expected.value[0], rtol=REQUIRED)
    np.testing.assert_allclose(found.value[1], expected.value[1], rtol=0, atol=REQUIRED)


@pytest.mark.parametrize("kind", KINDS)
def test_each_site_has_the_law_of_its_simulated_values(kind, rng):
    shot, values = shot_of(kind)
    x = shot.simulate(rng.standard_normal((20_000, 1)), values, rng)
    below, _ = shot.marginal(values).probabilities(x)
    assert stats.kstest(below, "uniform").pvalue.min() > 1e-3 / len(SITES)


@pytest.mark.parametrize("count", [1, 3, 25, 128])
@pytest.mark.parametrize(("gamma", "beta"), [(0.6, 0), (4.92, 0), (13, 0), (50, 0), (1, 10), (50, 0.1)])
def test_quantiles_rise_and_invert_far_into_both_tails(count, gamma, beta):
    odds, marginal = np.linspace(-60, 60, 4000), one_site(falling(count, 0.2), gamma, beta)
    found = quantiles(marginal, odds)
    assert np.isfinite(flat(found)).all()
    assert (np.diff(found.value[0]) > 0).all()
    below, above = marginal.probabilities(found.value[0][:, None])
    np.testing.assert_allclose(np.hstack([below, above]), expit(np.outer(odds, [1, -1])), rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_derivatives_match_finite_differences(kind):
    (shot, values), step = shot_of(kind), 1e-4
    odds, sites = np.tile(WHOLE_RANGE[:-2], len(SITES)), np.repeat(np.arange(len(SITES)), len(WHOLE_RANGE) - 2)
    found = shot.marginal(values).quantile(odds, sites)
    unit = np.array([np.abs(found.value[0]), np.ones(len(odds))])  # x counts in relation to itself

    def at(shift=0.0, **changes):
        moved = values | {name: values[name] + own for name, own in changes.items()}
        return shot.marginal(moved).quantile(odds + shift, sites).value

    def assert_close(derivative, above, below):
        np.testing.assert_allclose(derivative / unit, (above - below) / (2 * step * unit), rtol=1e-4, atol=1e-4)

    assert_close(found.slope, at(step), at(-step))
    np.testing.assert_allclose(np.exp(found.value[1]) * found.slope[0], stats.logistic.pdf(odds), rtol=1e-10)
    for name in ["gamma"] + ["beta"] * (values["beta"] > 0) + ["radius"] * KINDS[kind][1]:
        assert_close(found.jacobian[name], at(**{name: step}), at(**{name: -step}))


@pytest.mark.parametrize("kind", KINDS)
def test_upper_quantiles_are_the_quantiles(kind):
    shot, values = shot_of(kind)
    above, marginal = np.array([0.9, 0.5, 0.01, 1e-9]), shot.marginal(values)
    found = marginal.upper_quantile(above[:, None])
    np.testing.assert_allclose(marginal.probabilities(found)[1] / above[:, None], 1, rtol=REQUIRED)


@pytest.mark.parametrize("kind", KINDS)
def test_an_entry_depends_on_no_other_and_on_no_history(kind, rng):
    shot, values = shot_of(kind)
    odds, sites = rng.uniform(-45, 45, 301), rng.integers(len(SITES), size=301)
    forget()
    together = flat(shot.marginal(values).quantile(odds, sites))
    forget()
    for gamma in (3.3, 9.0):
        shot.marginal(values | {"gamma": gamma}).quantile(odds[:40], sites[:40])
    copy = pickle.loads(pickle.dumps(shot))
    for some in np.array_split(rng.permutation(301), 43):
        np.testing.assert_array_equal(
            flat(copy.marginal(values).quantile(odds[some], sites[some])), together[..., some]
        )


def test_tables_that_were_dropped_come_back_the_same():
    pairs, log_basis, _ = shot_of("tables")[0].basis.at(0.7)
    odds, sites = np.full(len(SITES), 3.0), np.arange(len(SITES))
    small, large = (_native.GammaTables(pairs.starts, log_basis, most) for most in (2**21, 2**30))
    for gamma in (2.0, 3.0, 5.0, 8.0, 2.1):
        np.testing.assert_array_equal(small.at(gamma).layers(odds, sites), large.at(gamma).layers(odds, sites))
    assert small.bytes <= 2**21 < large.bytes


def test_a_used_mixture_pickles_as_small_as_a_new_one():
    shot, values = shot_of("tables")
    shot.blend(values)
    size = len(pickle.dumps(shot))
    quantiles(shot.marginal(values), WHOLE_RANGE)
    assert len(pickle.dumps(shot)) == size


@pytest.mark.parametrize("beta", [0, 1])
def test_nan_stays_in_its_own_entry(beta):
    marginal = one_site([0.8, 0.2], 3, beta)
    found = flat(quantiles(marginal, np.array([1.0, np.nan, 5.0])))
    assert np.isnan(found[..., 1]).all()
    np.testing.assert_array_equal(found[..., ::2], flat(quantiles(marginal, np.array([1.0, 5.0]))))
    _, above = marginal.probabilities(np.array([[np.nan], [0], [np.inf], [-np.inf]]))
    np.testing.assert_array_equal(above[:, 0], [np.nan, 0.5, 0, 1])


@pytest.mark.parametrize("gamma", [0.01, 1e5, np.nan])
@pytest.mark.parametrize("beta", [0, 1])
def test_an_extreme_gamma_is_refused(gamma, beta):
    with pytest.raises(FloatingPointError):
        quantiles(one_site([0.5, 0.5], gamma, beta), np.ones(1))


def test_an_undefined_scale_gives_nan():
    assert np.isnan(quantiles(one_site([0.5, 0.5], 0.3, 5), np.ones(1)).value).all()
