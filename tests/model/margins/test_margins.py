"""The margins' laws against SciPy's, and their first fit against the truth of a simulation."""

import numpy as np
import pandas as pd
import pytest
from layouts import LAYOUTS
from problems import small_problem
from scipy import stats
from scipy.special import expit, logit

from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.families import FAMILIES
from hpcgsm.model.margins.ranks import RankMargins
from hpcgsm.model.margins.splines import spline_basis
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

OBSERVED = Observations(np.arange(1.0, 11)[:, None], np.array([2.0]))  # 8 of 10 exceed
SURFACES = {"location": 3.0, "scale": np.log(4), "weight": logit(0.3), "kappa": np.log(0.8), "kappa_gap": np.log(3)}


def exact_cdf(kind, y, shape):
    if kind == "gev":
        return stats.genextreme.cdf(y, -shape, 3, 4)
    if kind == "gpd":
        return 1 - 0.8 * stats.genpareto.sf(y, shape, 2, 4)
    h = stats.genpareto.cdf(y, shape, 0, 4)
    return 0.3 * h**0.8 + 0.7 * h**3.8


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize("shape", [-0.3, -1e-9, 0, 0.01, 0.4])
def test_families_match_scipy(kind, shape):
    family, y, sites = FAMILIES[kind](OBSERVED), np.linspace(2.01, 12, 9), np.zeros(9, dtype=int)
    surfaces = {name: np.array([(SURFACES | {"shape": shape})[name]]) for name in family.surfaces}
    (odds, log_density), jacobian = family.probabilities(y, sites, surfaces)
    np.testing.assert_allclose(expit(odds), exact_cdf(kind, y, shape), rtol=1e-12)
    density = (exact_cdf(kind, y + 1e-5, shape) - exact_cdf(kind, y - 1e-5, shape)) / 2e-5
    np.testing.assert_allclose(np.exp(log_density), density, rtol=1e-7)
    np.testing.assert_allclose(family.quantiles(expit(odds)[:, None], expit(-odds)[:, None], surfaces)[:, 0], y)
    for name in family.surfaces:
        up, down = (family.probabilities(y, sites, surfaces | {name: surfaces[name] + s}).value for s in (1e-6, -1e-6))
        np.testing.assert_allclose(jacobian[name], (up - down) / 2e-6, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("threshold", [-np.inf, 2.0])
def test_ranks_share_ties_and_skip_gaps(threshold):
    values = np.array([[0, 5], [2, 4], [np.nan, 3], [2, 9], [7, 8], [7, np.nan], [9, np.nan], [8, np.nan]])
    observed = Observations(values, np.full(2, threshold))
    entries = observed.entries
    found = expit(RankMargins(observed).probabilities(entries.values, entries.sites, {}).value[0])
    ranks = pd.DataFrame(values).rank().to_numpy() / [8, 6]
    np.testing.assert_allclose(found, [3 / 7] * (threshold > 0) + list(ranks[observed.exceeds]))


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name != "pair"])
def test_spline_basis_does_not_depend_on_units(layout):
    sites = LAYOUTS[layout]
    np.testing.assert_allclose(spline_basis(sites * 1000 + 7, 8), spline_basis(sites, 8), atol=1e-6)


def fitted(values, sites, **margins):
    config = {"data": {"values": values, "sites": sites}, "model": {"name": "gaussian"}, "field": {"kind": "matern"}}
    return build_problem(load_config(config | {"margins": margins}))


def test_first_fit_finds_a_curved_surface_and_flattens_a_constant_one(rng):
    sites = LAYOUTS["scattered"]
    location = 20 + 3 * np.sin(4 * sites[:, 0]) * np.cos(3 * sites[:, 1])
    problem = fitted(stats.genextreme.rvs(0.2, location, 2, (300, 60), random_state=rng), sites, kind="gev")
    margins = problem.model.margins
    found = margins.derived({"margin_coefficients": margins.estimate}, ["margin_coefficients"], rng)
    assert not problem.warnings
    # One site alone would fix its location to 0.13, its scale to 0.09 and its shape to 0.04.
    for name, truth, alone in (("location", location, 0.13), ("scale", 2, 0.09), ("shape", -0.2, 0.04)):
        assert np.sqrt(np.mean((found[f"margin_{name}"] - truth) ** 2)) < alone


def test_site_effects_find_what_no_spline_can(rng):
    location = rng.normal(20, 1.5, 60)
    values = stats.genextreme.rvs(0.2, location, 2, (300, 60), random_state=rng)
    margins = fitted(values, LAYOUTS["scattered"], kind="gev").model.margins
    found = margins.derived({"margin_coefficients": margins.estimate}, ["margin_coefficients"], rng)["margin_location"]
    assert np.sqrt(np.mean((found - location) ** 2)) < 0.13 * (1 + 3 / np.sqrt(2 * 60))
    spread = margins.vectors[0].sd[margins.penalised[1].start]
    assert spread == pytest.approx(1.5, abs=3 * 1.5 / np.sqrt(2 * 60))


def test_a_constant_first_fit_is_the_maximum_likelihood_estimate(rng):
    values = stats.genpareto.rvs(0.2, size=(4000, 5), random_state=rng)
    problem = fitted(values, LAYOUTS["scattered"][:5], kind="gpd")
    excess = (values - problem.censored.observed.threshold)[problem.censored.observed.exceeds]
    shape, _, scale = stats.genpareto.fit(excess, floc=0)
    # The prior moves each by a small part of its standard error, which is about 0.04.
    np.testing.assert_allclose(problem.model.margins.estimate, [np.log(scale), shape], atol=0.004)


def test_zeros_are_censored_at_a_stated_limit(rng):
    values = rng.exponential(size=(200, 5)).round(1)
    problem = fitted(values, LAYOUTS["scattered"][:5], kind="egpd")
    np.testing.assert_array_equal(problem.censored.observed.censored, values == 0)
    assert "censored at 0.05" in problem.warnings[0]
    assert (
        fitted(values, LAYOUTS["scattered"][:5], kind="egpd", zero_limit=0.25).censored.observed.threshold == 0.25
    ).all()


def test_plugged_in_and_fixed_surfaces_are_not_sampled():
    student = {"model": {"name": "student"}}
    assert "margin_coefficients" not in small_problem(margins={"kind": "gev", "joint": False}, **student).model.slices
    margins = small_problem(
        margins={"kind": "gev", "covariates": ["x"], "constant": ["scale"]}, fixed={"margin_shape": 0}, **student
    ).model.margins
    effects = [f"location: site s{i}" for i in range(6)]
    assert margins.terms == ["location: (intercept)", "location: x", *effects, "scale: (intercept)"]
