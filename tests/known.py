"""Runs whose parameters are known, on data simulated from them."""

import numpy as np
import pandas as pd
from problems import LAWS
from scipy.spatial.distance import cdist

import hpcgsm

FIELD = {"range": 0.4, "ratio": 0.9, "smoothness": 1.0}
KNOTS = {"shot": {"knots": 4, "radius": 0.9}, "stable": {"knots": 4, "radius": 0.9}}


def layout(count, seed=0):
    places = np.random.default_rng(seed).random((count, 2))
    table = pd.DataFrame(places, pd.Index([f"s{i:02d}" for i in range(count)], name="site"), ["x", "y"])
    return table.assign(side=np.where(table["x"] < 0.5, "west", "east"))


def correlation(table):
    places = table[["x", "y"]].to_numpy()
    return FIELD["ratio"] * np.exp(-cdist(places, places) / FIELD["range"]) + (1 - FIELD["ratio"]) * np.eye(len(places))


def described(name, sites, margins="identity", **fixed):
    """A configuration that fixes every parameter."""
    law = {"gamma": 2.5} if name == "shot" else LAWS[name]
    return {
        "data": {"sites": sites},
        "model": {"name": name, **KNOTS.get(name, {})},
        "field": {"kind": "powered-exponential"},
        "margins": {"kind": margins},
        "fixed": FIELD | law | fixed,
    }


def simulated(config, days, seed=0):
    found = hpcgsm.simulate(config, days, seed=seed, quiet=True).to_pandas()
    return found.set_axis(pd.date_range("2001-01-01", periods=days))


def known_run(directory, config, values, threshold="none", **sections):
    """Only the ratio is sampled, under a prior that pins it."""
    fixed = {key: value for key, value in config["fixed"].items() if key != "ratio"}
    pinned = {"distribution": "uniform", "lower": FIELD["ratio"] - 1e-6, "upper": FIELD["ratio"] + 1e-6}
    settings = config | {
        "data": config["data"] | {"values": values, "threshold": threshold},
        "fixed": fixed,
        "priors": {"ratio": pinned},
        "inference": {"chains": 1, "warmup": 1, "draws": 2},
        "run": {"directory": directory},
    }
    return hpcgsm.fit(settings | sections, quiet=True)
