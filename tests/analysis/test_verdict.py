"""The report's verdicts follow the evidence, whichever way it goes."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known import described, layout, simulated
from problems import small_problem
from scipy import stats

import hpcgsm
from hpcgsm.analysis.asymptotics import relative_likelihood
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.simulate import from_given_parameters
from hpcgsm.config.priors import Gamma
from hpcgsm.model.mixtures.laws.hot import Hot
from hpcgsm.reporting import verdict

SITES = layout(6)
YES, NO, UNKNOWN = "Yes: however", "No: the rarer", "It is uncertain"


def with_draws(name, draws, criteria=None, **sections):
    """The verdict on a fit that has these draws, with ordinary values of its other parameters."""
    model = {"name": name, "estimate": ["beta"] * (name in ("hot", "shot"))} | sections.pop("model", {})
    problem = small_problem(model=model, margins={"kind": "ranks" if name == "stable" else "identity"}, **sections)
    ordinary = {"range": 0.4, "ratio": 0.9, "gamma": 3.0, "rate_lower": 1.0}
    count = len(next(iter(draws.values())))
    parameters = {own: np.full(count, ordinary.get(own)) for own in problem.model.slices} | draws
    return verdict.asymptotics(Fitted(problem, parameters, None), criteria or {})


@pytest.mark.parametrize(("centre", "prior"), [(0, None), (1, None), (2.5, None), (1, Gamma(shape=1, rate=1))])
def test_the_likelihood_at_the_boundary_matches_its_closed_form(rng, centre, prior):
    """The likelihood is a unit normal about the centre, and an exponential prior moves the posterior down by 1."""
    mean, count = centre - bool(prior), 40_000
    draws = stats.truncnorm(-mean, np.inf, mean).rvs(count, rng)
    beta, width = replace(Hot.parameters[0], **({"prior": prior} if prior else {})), draws.std() / 2
    peak = max(centre - width / 2, 0)
    at_zero, at_peak = (np.diff(stats.norm(centre).cdf([start, start + width]))[0] for start in (0, peak))
    error = np.sqrt(2 / np.sum(draws < width))
    assert relative_likelihood(draws, beta) == pytest.approx(at_zero / at_peak, rel=4 * error)


@pytest.mark.parametrize(
    ("name", "parameter", "law", "sections", "opening"),
    [
        ("hot", "beta", stats.halfnorm(0, 0.1), {}, YES),
        ("shot", "beta", stats.halfnorm(0, 0.1), {}, YES),
        ("hot", "beta", stats.halfnorm(0, 1), {}, UNKNOWN),
        ("hot", "beta", stats.uniform(0, 10), {}, UNKNOWN),
        ("hot", "beta", stats.norm(1.5, 0.3), {}, NO),
        ("hot", "beta", stats.norm(0.3, 0.05), {}, NO),
        ("hot", "beta", stats.lognorm(0.3), {"distribution": "lognormal", "median": 1, "log_sd": 0.3}, UNKNOWN),
        ("hot", "beta", stats.uniform(0, 0.2), {"distribution": "uniform", "lower": 0, "upper": 0.2}, UNKNOWN),
        ("hot", "beta", stats.uniform(1, 1), {"distribution": "uniform", "lower": 1, "upper": 2}, f"{NO}.*The prior"),
        ("hot3", "beta", stats.norm(-2, 0.2), {}, f"{UNKNOWN}.*cannot cross"),
        ("sm5", "xi", stats.norm(0.3, 0.1), {}, YES),
        ("sm5", "xi", stats.norm(0.02, 0.1), {}, UNKNOWN),
        ("sm5", "xi", stats.norm(-0.3, 0.1), {}, NO),
        ("lsm1", "rate", stats.uniform(0, 20), {}, UNKNOWN),  # the prior alone leaves dependence a chance of 5%
        ("lsm2", "rate_upper", stats.norm(2, 0.2), {}, NO),
        ("stable", "phi", stats.norm(0.7, 0.05), {}, YES),
        ("sm3", "df", stats.norm(5, 0.5), {}, f"{YES}.*The model assumes"),
    ],
)
def test_the_draws_decide(rng, name, parameter, law, sections, opening):
    priors = {"priors": {parameter: sections}} if sections else {}
    assert re.match(opening, with_draws(name, {parameter: law.rvs(2000, rng)}, **priors))


def test_a_surface_of_phi_can_hold_in_places(rng):
    draws = {"phi_logit": rng.normal([3, -3], 0.1, (400, 2))}
    assert re.match("In places. It holds at [1-5] of the 6", with_draws("stable", draws, model={"phi_knots": 2}))


def test_a_chain_that_has_hardly_moved_decides_nothing():
    assert with_draws("hot", {"beta": np.linspace(2, 1.5, 400)}).startswith(UNKNOWN)


@pytest.mark.parametrize(
    ("p_value", "sd", "opening"), [(0.01, 0.3, NO), (0.5, 0.1, YES), (0.5, 1, UNKNOWN), (1, 0, UNKNOWN)]
)
def test_an_estimators_test_and_its_spread_decide(rng, p_value, sd, opening):
    criteria = {"converged": True, "uncertainty": "normal", "beta_zero_p_value": p_value}
    assert with_draws("hot", {"beta": np.abs(sd * rng.standard_normal(400))}, criteria).startswith(opening)


@pytest.mark.parametrize(("beta", "openings"), [(0.0, (YES, "It is uncertain: the data cannot tell. Only")), (2.0, NO)])
def test_mcmc_on_simulated_data(tmp_path, beta, openings):
    config = described("hot", SITES, beta=beta, gamma=1.0)
    config["data"] |= {"values": simulated(config, 600), "threshold": "none"}
    del config["fixed"]["beta"], config["fixed"]["gamma"]
    config["model"]["estimate"] = ["beta"]
    inference = {"chains": 2, "draws": 1000}
    run = hpcgsm.fit(config | {"inference": inference, "run": {"directory": tmp_path}}, quiet=True)
    assert verdict.asymptotics(Fitted.of(run), {}).startswith(openings)


def test_the_reach_follows_the_anisotropy():
    sites = pd.DataFrame({"x": [0, 0, 0.3], "y": [0, 1.0, 0.5]}, pd.Index(list("abc"), name="site"))
    config = described("sm3", sites, angle=0.0, aspect=4.0)
    config["field"]["anisotropic"] = True
    said = re.findall(r"\d\.\d\d", verdict.asymptotics(from_given_parameters(config), {}))
    rho = 0.9 * np.exp(-np.array([0.1, 4 * 0.1, 4 * 1.0]) / 0.4)
    assert said == [f"{chi:.2f}" for chi in 2 * stats.t(5).sf(np.sqrt(5 * (1 - rho) / (1 + rho)))]


@pytest.mark.parametrize(
    ("tail_band", "chi_band", "gap", "opening"),
    [
        (1, 0.03, 0, "Yes"),
        (1, 0.03, 0.2, "No"),
        (1, 0.12, 0.1, "No"),
        (1, 0.5, 0.2, UNKNOWN),
        (50, 0.03, 0, UNKNOWN),
        (np.nan, 0.03, 0, UNKNOWN),
        (50, 0.03, 0.2, "No"),
    ],
)
def test_a_band_that_spans_everything_is_no_evidence(tail_band, chi_band, gap, opening):
    values, chi = np.linspace(30, 20, 10), np.linspace(0.5, 0.3, 5)
    tails = {"site": "a", "order": range(1, 11), "observed": values, "fitted": values}
    tails |= {"lower": values - tail_band, "upper": values + tail_band}
    pairs = {"chi": chi, "chi_lower": chi - 0.02, "chi_upper": chi + 0.02, "fitted": chi - gap}
    pairs |= {"fitted_lower": np.maximum(chi - gap - chi_band, 0), "fitted_upper": chi - gap + chi_band}
    assert verdict.goodness(pd.DataFrame(tails), pd.DataFrame(pairs)).startswith(opening)
