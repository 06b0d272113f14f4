"""The marginal laws and the native kernels behind them, against mpmath and simulation."""

import exact_laws
import mpmath
import numpy as np
import pytest
from problems import LAWS
from scipy import stats

import hpcgsm
from hpcgsm import _native
from hpcgsm.model.mixtures.catalogue import CATALOGUE
from hpcgsm.model.mixtures.laws.stable import StableAtOneSite

HOT = [(0, 0.3), (0, 5), (0, 50), (1e-9, 2), (0.01, 2), (0.5, 0.1), (2, 0.05), (10, 0.5), (10, 50)]
RATES = (0.01, 0.5, 1 - 1e-9, 1, 1 + 1e-4, 20)
WHOLE_SPACE = [
    ("gaussian", {}),
    ("sm1", {}),
    *(("hot", {"beta": beta, "gamma": gamma}) for beta, gamma in HOT),
    *(("hot3", {"beta": beta}) for beta in (-10, -0.3, -1e-8, 0, 1e-8, 0.3, 1, 1 + 1e-6, 10)),
    *(("sm2", {"alpha": alpha}) for alpha in (0.05, 0.5, 3, 50)),
    *(("sm3", {"df": df}) for df in (0.1, 1, 50, 1e4)),
    *(("sm4", {"xi": xi}) for xi in (1e-9, 0.3, 2)),
    *(("sm5", {"xi": xi}) for xi in (-2, -0.4, -1e-9, 0, 1e-9, 0.3, 2)),
    *((name, {"rate": rate}) for name in ("lm1", "lsm1") for rate in RATES),
    *(
        (name, {"rate_upper": a, "rate_lower": b})
        for name in ("lm2", "lsm2")
        for a, b in ((0.4, 2.5), (1, 1), (20, 0.05))
    ),
    *(("stable", {"phi": phi}) for phi in (1e-3, 0.3, 0.5 - 1e-9, 0.5, 0.52, 0.999)),
]


@pytest.mark.parametrize(("name", "parameters"), WHOLE_SPACE, ids=str)
def test_tails_match_mpmath(name, parameters):
    law = hpcgsm.mixture(name, **parameters)
    is_symmetric = not name.startswith(("l", "st"))
    sides = [(True, law.isf, law.sf), (False, law.ppf, law.cdf)][: 2 - is_symmetric]
    for upper, quantile, probability in sides:
        for chance in (0.45, 3e-3, 1e-12):
            x = quantile(chance)
            with mpmath.workdps(22):
                exact = float(exact_laws.tail(name, parameters, x, upper))
            np.testing.assert_allclose([chance, probability(x)], exact, rtol=1e-10)
    if is_symmetric:
        np.testing.assert_array_equal([law.ppf(1e-5), law.cdf(-2)], [-law.isf(1e-5), law.sf(2)])


@pytest.mark.parametrize(("name", "parameters"), WHOLE_SPACE, ids=str)
def test_quantiles_invert_and_the_density_is_the_slope_everywhere(name, parameters):
    law, chances = hpcgsm.mixture(name, **parameters), np.geomspace(1e-12, 0.49, 300)
    for quantile, probability in ((law.isf, law.sf), (law.ppf, law.cdf)):
        np.testing.assert_allclose(probability(quantile(chances)), chances, rtol=2e-11)
        gap = np.abs(quantile(chances * (1 + 1e-6)) - quantile(chances * (1 - 1e-6)))
        np.testing.assert_allclose(law.pdf(quantile(chances)), 2e-6 * chances / gap, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "exact"), [("gaussian", stats.norm), ("laplace", stats.laplace), ("student", stats.t(3))]
)
def test_known_laws_are_scipys_far_into_the_tail(name, exact):
    law = hpcgsm.mixture(name, **({"df": 3} if name == "student" else {}))
    x = np.concatenate([[0, 1e-30], np.linspace(-30, 30, 100)])
    for method in ("cdf", "sf", "pdf"):
        np.testing.assert_allclose(getattr(law, method)(x), getattr(exact, method)(x), rtol=1e-10)
    np.testing.assert_allclose(exact.sf(law.isf([1e-30, 1e-100])), [1e-30, 1e-100], rtol=1e-10)


def test_stable_with_its_own_phi_and_scale_at_each_site(rng):
    phi = np.concatenate([rng.uniform(0, 1, 12), 0.5 + rng.normal(0, 0.02, 6), [1e-6, 0.5, 1 - 1e-6]])
    scale = rng.uniform(0.5, 9, len(phi))
    chances = np.append(np.geomspace(1e-12, 0.5, 40), 1e-25)[:, None]
    law = hpcgsm.mixture("stable", phi=phi, scale=scale)
    for query, inverse in (("isf", "sf"), ("ppf", "cdf")):
        x = getattr(law, query)(chances)
        np.testing.assert_allclose(getattr(law, inverse)(x) / chances, 1, rtol=1e-10)
        for site in range(len(phi)):
            alone = hpcgsm.mixture("stable", phi=phi[site], scale=scale[site])
            np.testing.assert_allclose(getattr(alone, inverse)(x[:, site]), chances[:, 0], rtol=1e-10)
            np.testing.assert_allclose(alone.logpdf(x[:, site]), law.logpdf(x)[:, site], atol=1e-9)


def test_log_normal_cdf_matches_mpmath():
    t = np.concatenate([-np.geomspace(1e-8, 1e4, 150), np.linspace(-9, 9, 181), np.geomspace(1e-8, 30, 50)])
    value, slope = _native.log_normal_cdf(t)
    with mpmath.workdps(250):
        expected = [(mpmath.log(mpmath.ncdf(point)), mpmath.npdf(point) / mpmath.ncdf(point)) for point in t]
    np.testing.assert_allclose(np.column_stack([value, slope]), np.array(expected, dtype=float), rtol=1e-13)


@pytest.mark.parametrize("name", LAWS)
def test_draws_have_the_law(name, rng):
    """Except for stable, these go through the latents that the sampler uses."""
    law = hpcgsm.mixture(name, **LAWS[name])
    assert stats.kstest(law.rvs(100_000, rng), law.cdf).pvalue > 1e-3 / len(LAWS)


@pytest.mark.parametrize(("name", "parameters"), [case for case in WHOLE_SPACE if case[1] != {"xi": 1e-9}], ids=str)
def test_effects_have_the_derivatives_that_they_claim(name, parameters):
    mixture = StableAtOneSite() if name == "stable" else CATALOGUE[name]()
    latents = np.linspace(-5.03, 5, 21)
    for function in [mixture.log_scale] + [mixture.location] * mixture.has_location:
        found = function(latents, parameters)
        change = function(latents + 1e-6, parameters).value - function(latents - 1e-6, parameters).value
        np.testing.assert_allclose(found.slope, change / 2e-6, rtol=1e-5, atol=1e-8)
        for key, sensitivity in found.jacobian.items():
            if name == "hot3" and abs(parameters[key] - 1) < 0.01:
                continue  # the start of the support has a kink there
            up, down = (function(latents, parameters | {key: parameters[key] + s}).value for s in (1e-6, -1e-6))
            np.testing.assert_allclose(sensitivity, (up - down) / 2e-6, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", LAWS)
def test_edges_and_shapes_are_as_in_scipy(name):
    law, lowest = hpcgsm.mixture(name, **LAWS[name]), 0 if name == "stable" else -np.inf
    np.testing.assert_array_equal(law.ppf([0, 1, -0.1, 1.1, np.nan]), [lowest, np.inf, *[np.nan] * 3])
    np.testing.assert_array_equal(law.isf([0, 1]), [np.inf, lowest])
    np.testing.assert_array_equal(law.cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])
    np.testing.assert_allclose(law.sf([-1e308, 1e308]), [1, 0], atol=1e-200)
    np.testing.assert_array_equal(law.pdf([-np.inf, np.inf, np.nan]), [0, 0, np.nan])
    assert law.sf(np.ones((2, 0, 3))).shape == (2, 0, 3)
    assert all(isinstance(value, float) for value in (law.sf(1), law.ppf(0.2), law.pdf(0), law.rvs(), law.chi(0.5)))
    np.testing.assert_array_equal(law.rvs((2, 3), random_state=1), law.rvs((2, 3), random_state=1))


@pytest.mark.parametrize("name", [name for name in LAWS if LAWS[name]])
@pytest.mark.parametrize("size", [1e-300, 1e-12, 1e12, 1e300])
def test_absurd_parameters_give_an_answer_or_a_clear_error(name, size):
    try:
        quantiles = hpcgsm.mixture(name, **dict.fromkeys(LAWS[name], size)).isf([0.4, 0.01])
    except hpcgsm.InputError as error:
        assert "too extreme" in str(error) or "must lie in" in str(error)  # noqa: PT017
    else:
        assert quantiles[0] <= quantiles[1]


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("studnet", {}, "Did you mean 'student'"),
        ("hot", {}, "needs a value for gamma"),
        ("hot", {"gama": 1}, "Did you mean 'gamma'"),
        ("hot", {"gamma": 0}, "must lie in"),
        ("hot", {"gamma": np.nan}, "must lie in"),
        ("hot", {"gamma": 1, "beta": -1}, "must lie in"),
        ("hot", {"gamma": [1, 2]}, "must be a number"),
        ("sm5", {"xi": "0.1"}, "must be a number"),
        ("stable", {"phi": [0.5, 1]}, "must lie in"),
    ],
)
def test_a_law_that_does_not_exist_is_refused(name, parameters, message):
    with pytest.raises(hpcgsm.InputError, match=message):
        hpcgsm.mixture(name, **parameters)
