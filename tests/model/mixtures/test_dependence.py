"""chi and chi-bar: at a level against simulation, and in the limit against the levels."""

import numpy as np
import pytest
from problems import LAWS
from scipy import stats

import hpcgsm

DRAWS = 400_000
LIMIT = stats.norm.isf(1e-3 / 2 / 100)  # over all the comparisons in this file


def simulate_pairs(name, parameters, rho, rng):
    """From the papers' definitions, with SciPy's generators."""
    z = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], DRAWS)
    first, second = (*parameters.values(), np.inf, np.inf)[:2]

    def draw(law):
        return law.rvs(size=(DRAWS, 1), random_state=rng)

    if name == "stable":
        return draw(stats.levy(scale=0.5)) ** first * stats.norm.cdf(z) / stats.norm.sf(z)
    if name.startswith("l"):
        location = draw(stats.expon) / first - draw(stats.expon) / second
        return location + (draw(stats.rayleigh) if name.startswith("lsm") else 1) * z
    if name == "hot3":  # by inverting its cumulative hazard on a grid
        grid = np.geomspace(1, 1e6, 200_000)
        return np.interp(draw(stats.expon), (grid**first - 1) / first - first * np.log(grid), grid) * z
    scales = {
        "gaussian": lambda: 1,
        "hot": lambda: (1 + first * draw(stats.expon) / second) ** (1 / first),
        "sm1": lambda: draw(stats.rayleigh),
        "sm2": lambda: np.sqrt(draw(stats.gamma(first))),
        "sm3": lambda: draw(stats.gamma(first / 2, scale=2 / first)) ** -0.5,
        "sm4": lambda: draw(stats.rayleigh) / draw(stats.gamma(1 / first, scale=first)),
        "sm5": lambda: draw(stats.genpareto(first)),
    }
    return scales[name]() * z


@pytest.mark.parametrize("name", LAWS)
def test_margin_and_dependence_at_a_level_match_simulation(name, rng):
    law, rho = hpcgsm.mixture(name, **LAWS[name]), 0.5
    pairs = simulate_pairs(name, LAWS[name], rho, rng)
    for tail, level in (("upper", 0.4), ("upper", 0.99), ("lower", 0.03)):
        chance = 1 - level if tail == "upper" else level
        beyond = pairs > law.ppf(level) if tail == "upper" else pairs < law.ppf(level)
        both = law.chi(rho, level, tail) * chance
        for found, expected in ((beyond[:, 0].mean(), chance), (beyond.all(axis=1).mean(), both)):
            assert abs(found - expected) < LIMIT * np.sqrt(expected * (1 - expected) / DRAWS)
        assert law.chibar(rho, level, tail) == pytest.approx(2 * np.log(chance) / np.log(both) - 1)


DEPENDENT = [
    ("hot", {"gamma": 2.5}, "upper"),
    ("hot3", {"beta": -2.5}, "upper"),
    ("hot3", {"beta": 0}, "lower"),
    ("sm3", {"df": 4}, "upper"),
    ("sm4", {"xi": 0.7}, "upper"),
    ("sm5", {"xi": 0.7}, "upper"),
    ("lm1", {"rate": 0.8}, "upper"),
    ("lm2", {"rate_upper": 0.7, "rate_lower": 1.6}, "lower"),
    ("lsm1", {"rate": 0.6}, "upper"),
    ("lsm2", {"rate_upper": 3, "rate_lower": 0.5}, "lower"),
    ("stable", {"phi": 0.85}, "upper"),
]
INDEPENDENT = [
    ("gaussian", {}, "upper"),
    ("hot", {"beta": 3, "gamma": 1}, "upper"),
    ("hot3", {"beta": 1}, "upper"),
    ("sm1", {}, "lower"),
    ("sm2", {"alpha": 1.5}, "upper"),
    ("sm5", {"xi": 0}, "upper"),
    ("sm5", {"xi": -1}, "upper"),
    ("lm1", {"rate": 0.8}, "lower"),
    ("lsm1", {"rate": 0.6}, "lower"),
    ("lsm1", {"rate": 1.05}, "upper"),
    ("lsm1", {"rate": 3}, "upper"),
    ("stable", {"phi": 0.2}, "upper"),
    ("stable", {"phi": 0.42}, "upper"),
    ("stable", {"phi": 0.7}, "lower"),
]


def level_of(chance, tail):
    return 1 - chance if tail == "upper" else chance


@pytest.mark.parametrize(("name", "parameters", "tail"), DEPENDENT, ids=str)
def test_chi_reaches_its_limit(name, parameters, tail):
    law, rho = hpcgsm.mixture(name, **parameters), np.array([-0.3, 0.5, 0.9])
    np.testing.assert_allclose(law.chi(rho, level_of(1e-13, tail), tail), law.chi(rho, tail=tail), rtol=1e-4)
    np.testing.assert_array_equal(law.chibar(rho, tail=tail), 1)


@pytest.mark.parametrize(("name", "parameters", "tail"), INDEPENDENT, ids=str)
def test_the_joint_tail_falls_as_chibar_says(name, parameters, tail):
    """The slope of log P(both) against log P(one) tends to 2 / (1 + chi-bar), with an error of about 1 / log P(one)."""
    law, chances = hpcgsm.mixture(name, **parameters), np.array([2.0**-45, 2.0**-50])
    both = np.log(law.chi(0.3, level_of(chances, tail), tail) * chances)
    slope = np.diff(both)[0] / np.diff(np.log(chances))[0]
    assert 2 / slope - 1 == pytest.approx(law.chibar(0.3, tail=tail), abs=1 / -np.log(chances[0]))
    assert law.chi(0.3, tail=tail) == 0


@pytest.mark.parametrize("name", LAWS)
def test_arguments_outside_the_domain(name):
    law = hpcgsm.mixture(name, **LAWS[name])
    for coefficient in (law.chi, law.chibar):
        np.testing.assert_array_equal(coefficient([1, 1.1, np.nan]), [1, np.nan, np.nan])
        np.testing.assert_array_equal(coefficient(1, [0.9, 1, -1]), [1, np.nan, np.nan])
    with pytest.raises(hpcgsm.InputError, match="tail"):
        law.chi(0.5, tail="left")


def test_shots_propositions_match_simulation(rng):
    """By Breiman's lemma, each knot adds the mean of the smaller of its two sites' weighted tails."""
    gamma, rho = 2.5, 0.6
    weights = np.array([[0.6, 0.3, 0.1, 0], [0.2, 0.5, 0, 0.3]])
    law = hpcgsm.mixture("shot", gamma=gamma)
    z = np.maximum(rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], DRAWS), 0) ** gamma
    terms = (z[:, :, None] * weights).min(axis=1).sum(axis=1) / stats.norm.expect(lambda v: v**gamma, lb=0)
    assert abs(law.chi_between(*weights, rho) - terms.mean()) < LIMIT * stats.sem(terms)
    assert law.chi_between([1], [1], rho) == pytest.approx(law.chi(rho))
    assert law.chi_between(*weights, 1) == pytest.approx(law.chi_of_scale(*weights))

    # So heavy a tail makes R the largest of its terms, and the limit is reached at once.
    scales = rng.uniform(size=(DRAWS, 4)) ** -20 @ weights.T**20
    beyond = scales > 300.0**20
    both = beyond[beyond[:, 0], 1]
    assert abs(law.chi_of_scale(*weights) - both.mean()) < LIMIT * stats.sem(both)
