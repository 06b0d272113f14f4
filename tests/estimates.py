"""Simulated problems for the likelihood estimators."""

import numpy as np
from problems import LAWS
from scipy.spatial.distance import cdist

import hpcgsm
from hpcgsm.estimators.objective import Tiles
from hpcgsm.fitting.estimation import make_estimator
from hpcgsm.model.mixtures.catalogue import look_up
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

FIELD = {"range": 0.5, "smoothness": 1.0, "ratio": 1.0}
SINGLE = [name for name in LAWS if name != "stable"]
SCALED = [name for name in SINGLE if not name.startswith("l")]


def correlation(places):
    return np.exp(-cdist(places, places) / FIELD["range"])


def simulated(name, sites, days, seed=0, gaps=0.0, law=None):
    """X and its sites."""
    rng, kind = np.random.default_rng(seed), look_up(name)()
    places = rng.random((sites, 2))
    z = rng.multivariate_normal(np.zeros(sites), correlation(places), days)
    x = kind.mix(rng.standard_normal((days, kind.latents)), z, law or LAWS[name])
    x[rng.random(x.shape) < gaps] = np.nan
    return x, places


def configured(name, method, values, places, margins="identity", **sections):
    config = {
        "data": {"values": values, "sites": places},
        "model": {"name": name, "estimate": ["beta"] * (name == "hot")},
        "field": {"kind": "powered-exponential"},
        "margins": {"kind": margins},
        "inference": {"method": method},
    }
    return config | {section: config.get(section, {}) | keys for section, keys in sections.items()}


def estimator_of(*arguments, **sections):
    return make_estimator(build_problem(load_config(configured(*arguments, **sections))))


def objective_of(estimator):
    return Tiles(estimator.settings.method, estimator.model, estimator.sample)


def estimate(*arguments, **sections):
    estimator = estimator_of(*arguments, **sections)
    with np.errstate(all="ignore"):
        return estimator.estimate(objective_of(estimator))


def fit(directory, *arguments, **sections):
    run = {"directory": directory, **sections.pop("run", {})}
    return hpcgsm.fit(configured(*arguments, run=run, **sections), quiet=True)
