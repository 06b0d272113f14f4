"""Knots, the basis, and the scale that SHOT builds from them."""

import json

import numpy as np
import pandas as pd
import pytest
from layouts import LAYOUTS
from problems import SHARED_DATA, needs_shared_data
from scipy import stats
from scipy.spatial.distance import cdist

import hpcgsm
from hpcgsm.model.mixtures.knots import Basis, default_radius, maximin_knots, radius_limits, wendland_basis
from hpcgsm.model.mixtures.laws.shot import Shot
from hpcgsm.model.mixtures.laws.stable import Stable

SITES = LAYOUTS["scattered"]


def test_knots_start_in_the_middle_and_fill_the_largest_gap():
    line = np.column_stack([np.arange(9.0), np.zeros(9)])
    np.testing.assert_array_equal(maximin_knots(line, 5)[:, 0], [4, 0, 8, 2, 6])


def test_knots_on_a_grid_do_not_depend_on_its_units():
    grid = LAYOUTS["grid"]
    np.testing.assert_allclose(maximin_knots(grid * 111.19 + 0.1, 12), maximin_knots(grid, 12) * 111.19 + 0.1)


def test_radius_limits_are_where_coverage_changes():
    knots = maximin_knots(SITES, 9)
    distance, (smallest, largest) = cdist(SITES, knots), radius_limits(SITES, knots)
    for factor, beyond in ((0.999, False), (1.001, True)):
        assert (distance < factor * smallest).any(axis=1).all() == beyond
        assert (distance < factor * largest).all(axis=0).any() == beyond


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("count", [1, 2, 9])
def test_default_radius_reaches_every_site(layout, count):
    sites = LAYOUTS[layout]
    knots = maximin_knots(sites, min(count, len(sites)))
    np.testing.assert_allclose(wendland_basis(sites, knots, default_radius(sites, knots)).sum(axis=1), 1)


def test_basis_is_wendlands():
    """At 0, 1/2 and 1 radius the function is 3, 20.75 / 64 and 0."""
    weights = np.array([3, 20.75 / 64, 0, 0])
    found = wendland_basis(np.zeros((1, 2)), np.array([[0, 0], [0, 1], [2, 0], [3, 3]]), 2)
    np.testing.assert_allclose(found[0], weights / weights.sum())


@needs_shared_data
def test_default_radius_is_the_studys():
    study = SHARED_DATA / "shot_study"
    sites, knots = (pd.read_csv(study / name)[["x", "y"]].to_numpy() for name in ("sites.csv", "knots.csv"))
    assert default_radius(sites, knots) == pytest.approx(json.loads((study / "truth.json").read_text())["radius"])


@pytest.mark.parametrize("beta", [0, 0.6])
def test_scale_is_equation_9(beta, rng):
    gamma, basis = 2.5, wendland_basis(SITES, maximin_knots(SITES, 5), 0.8)
    shot = Shot(Basis(SITES, maximin_knots(SITES, 5), 0.8, False))
    latents = rng.standard_normal((7, 5))
    exponential = -stats.norm.logsf(latents) / gamma
    if beta:
        effects = (1 + beta * exponential) ** (1 / beta)
        expected = (1 + beta * np.log(np.exp((effects**beta - 1) / beta) @ basis.T ** (1 / gamma))) ** (1 / beta)
    else:
        expected = np.exp(exponential) @ basis.T ** (1 / gamma)
    np.testing.assert_allclose(
        shot.mix(latents, 1, {"beta": beta, "gamma": gamma, "radius": 0.8}), expected, rtol=1e-12
    )


def test_stable_has_the_law_of_its_own_phi_at_every_site(rng):
    knots = maximin_knots(SITES, 5)
    stable = Stable(Basis(SITES, knots, 0.8, False), wendland_basis(SITES, knots[:3], 1.5))
    values = {"radius": 0.8, "phi_logit": np.array([-1.5, 0, 2])}
    x = np.exp(stable.mix(rng.standard_normal((20_000, 5)), rng.standard_normal((20_000, 1)), values))
    chances = hpcgsm.mixture("stable", phi=stable.powers(values), scale=1).cdf(x)
    assert np.ptp(stable.powers(values)) > 0.3
    assert stats.kstest(chances, "uniform").pvalue.min() > 1e-3 / len(SITES)
