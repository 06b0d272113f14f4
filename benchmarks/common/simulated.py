"""SHOT data on a square grid of any size, with the study's parameters, site spacing and density of knots."""

from pathlib import Path

import numpy as np
import pandas as pd

from hpcgsm.analysis.simulate import simulate_days
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

SPACING, RADIUS, SITES_PER_KNOT = 0.25, 1.21, 7.8
TRUTH = {"tau": 10.0, "range": 0.96, "ratio": 0.9, "gamma": 5.0, "tau_mu": 5.0}


def write_grid(folder: Path, sites: int, days: int, seed: int = 0) -> Path:
    """Gives the configuration. The mesh has the sites' spacing."""
    config, rng = folder / "run.toml", np.random.default_rng(seed)
    if config.exists():
        return config
    ids = pd.Index([f"s{site:05d}" for site in range(sites)], name="site")
    rows, columns = np.divmod(np.arange(sites), int(np.ceil(np.sqrt(sites))))
    table = pd.DataFrame({"x": SPACING * columns, "y": SPACING * rows}, ids)
    settings = {"model": {"knots": round(sites / SITES_PER_KNOT), "radius": RADIUS}, "field": {"mesh_edge": SPACING}}
    model = build_problem(load_config({"data": {"values": rng.random((40, sites)), "sites": table}, **settings})).model
    mu = rng.normal(5, TRUTH["tau_mu"] ** -0.5, sites)
    values = simulate_days(model, {**model.fixed, **TRUTH, "mu": mu}, days, rng)
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / "sites.csv")
    dates = pd.date_range("1950-01-01", periods=days, name="date")
    pd.DataFrame(values.round(4), dates, ids).to_csv(folder / "values.csv")
    lines = ["data.values = 'values.csv'", "data.sites = 'sites.csv'"]
    lines += [f"{section}.{key} = {value}" for section, keys in settings.items() for key, value in keys.items()]
    config.write_text("\n".join(lines) + "\n")
    return config
