"""Starting values must lie on the posterior's own hill."""

import numpy as np
import pytest
from problems import small_problem

from hpcgsm.analysis.simulate import simulate_days
from hpcgsm.data.extremes import Extremes
from hpcgsm.mcmc.moments import fit_dependence
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

SITES, DAYS = 60, 3000
FIELD = {"range": 0.15, "ratio": 0.9}


def first_fit(name, threshold, law, rng):
    data = {"values": rng.random((50, SITES)), "sites": rng.random((SITES, 2)), "threshold": threshold}
    config = {"data": data, "model": {"name": name}, "field": {"kind": "matern"}}
    model = build_problem(load_config(config)).model
    data["values"] = simulate_days(model, {**model.fixed, **FIELD, **law, "tau": 4.0, "mu": 5.0}, DAYS, rng)
    problem = build_problem(load_config(config))
    return fit_dependence(problem.model, Extremes(problem.censored.observed, model.field.coordinates))


@pytest.mark.parametrize("threshold", [0.9, "none"])
def test_a_shared_location_is_not_taken_for_a_long_range(threshold, rng):
    found = first_fit("lm1", threshold, {"rate": 0.8}, rng)
    assert 0.5 < found["range"] / FIELD["range"] < 2


@pytest.mark.parametrize("threshold", [0.9, "none"])
@pytest.mark.parametrize("beta", [-1.5, 1.5])
def test_hot3_starts_on_the_side_of_its_data(threshold, beta, rng):
    assert np.sign(first_fit("hot3", threshold, {"beta": beta}, rng)["beta"]) == np.sign(beta)


def test_hot3_warns_unless_its_prior_keeps_to_one_side():
    one_side = {"beta": {"distribution": "uniform", "lower": 0, "upper": 5}}
    warned = [
        any("each side" in text for text in small_problem(model={"name": "hot3"}, **sections).warnings)
        for sections in ({}, {"priors": one_side}, {"fixed": {"beta": 1.0}})
    ]
    assert warned == [True, False, False]
