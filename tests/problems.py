"""Small problems and runs that many tests share."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcgsm
from hpcgsm.fitting.fit import carry_out
from hpcgsm.fitting.request import Request
from hpcgsm.mcmc.chain import Chain
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

ROOT = Path(__file__).parents[1]
SHARED_DATA = ROOT.parent / "shared" / "data"
needs_shared_data = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="the shared data sets are absent")


def small_data(sites=6, days=60, seed=0, gaps=0.1):
    """Heavy-tailed, spatially correlated values, and their sites."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(size=(sites, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    values = rng.multivariate_normal(np.zeros(sites), np.exp(-2 * distance), days) * (1 + rng.pareto(4, (days, 1)))
    values[rng.uniform(size=values.shape) < gaps] = np.nan
    ids = pd.Index([f"s{i}" for i in range(sites)], name="site")
    table = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "elev": rng.uniform(0, 900, sites)}, ids)
    return pd.DataFrame(values + 3, pd.date_range("2001-01-01", periods=days, name="date"), ids), table


def uniform(values):
    return 1 / (1 + np.exp(3 - values))


def gumbel(values):
    return -np.log(-np.log(values.rank() / (values.count() + 1)))


def small_config(sites=6, days=60, gaps=0.1, transform=None, **sections):
    values, table = small_data(sites, days, gaps=gaps)
    values = transform(values) if transform else values
    config = {
        "data": {"values": values, "sites": table, "threshold": 0.7},
        "model": {"knots": 3},
        "field": {"kind": "matern"},
        "inference": {"chains": 2, "warmup": 4, "draws": 6},
        "sampler": {"cycles": 2},
    }
    return config | {name: config.get(name, {}) | keys for name, keys in sections.items()}


def small_problem(**options):
    return build_problem(load_config(small_config(**options)))


SMALL_TOML = """
[data]
values = "values.csv"
sites = "sites.csv"
threshold = 0.7
[model]
knots = 3
[field]
mesh_edge = 0.05
[inference]
chains = 2
warmup = 6
draws = 10
[sampler]
cycles = 2
"""


def write_small_run(directory, sites=6, days=60):
    values, table = small_data(sites, days)
    values.to_csv(directory / "values.csv")
    table.to_csv(directory / "sites.csv")
    (directory / "run.toml").write_text(SMALL_TOML)
    return directory / "run.toml"


def write_tiled_run(directory, draws=12):
    """It has four tiles."""
    config = write_small_run(directory, sites=13, days=200)
    config.write_text(
        SMALL_TOML.replace("draws = 10", f"draws = {draws}").replace("mesh_edge = 0.05", 'kind = "matern"')
    )
    return config


def assert_same_draws(directory, alone, draws=12):
    xr.testing.assert_equal(
        xr.load_dataset(directory / "posterior.nc", group="posterior"), alone.isel(draw=slice(draws))
    )


def fit_small(directory, run=None, restart=False, options=None, **sections):
    """`options` are the sampler's."""
    config = small_config(run={"directory": directory, **(run or {})}, **sections)
    if options:
        return hpcgsm.open_run(carry_out(Request(config, (), True, restart, time.monotonic(), options)))
    return hpcgsm.fit(config, quiet=True, restart=restart)


def interrupt(monkeypatch, iteration, action):
    """Do something once, in the middle of an iteration."""
    advance = Chain.advance

    def interrupted(self, now, warmup):
        if (self._number, now) == (1, iteration):
            monkeypatch.setattr(Chain, "advance", advance)
            action()
        return advance(self, now, warmup)

    monkeypatch.setattr(Chain, "advance", interrupted)


def contents(directory):
    return {path.relative_to(directory): path.read_bytes() for path in directory.rglob("*") if path.is_file()}


LAWS = {
    "gaussian": {},
    "hot": {"beta": 0.7, "gamma": 2.0},
    "hot3": {"beta": -2.5},
    "lm1": {"rate": 0.8},
    "lm2": {"rate_upper": 0.7, "rate_lower": 1.6},
    "sm1": {},
    "sm2": {"alpha": 1.5},
    "sm3": {"df": 4.0},
    "sm4": {"xi": 0.3},
    "sm5": {"xi": 0.3},
    "lsm1": {"rate": 0.6},
    "lsm2": {"rate_upper": 0.6, "rate_lower": 1.8},
    "stable": {"phi": 0.7},
}
"""Every law with one S and R a day, at ordinary values."""
