"""SHOT data on a square grid of any size."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from hpcgsm.analysis.simulate import simulate_days
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

SPACING, RADIUS, SITES_PER_KNOT = 0.25, 1.21, 7.8
TRUTH = {"tau": 10.0, "range": 0.96, "ratio": 0.9, "gamma": 5.0, "tau_mu": 5.0}
SMOOTH_TRUTH = {"gamma": 5.0, "range": 8.0, "ratio": 0.99}


def write_grid(folder: Path, sites: int, days: int, seed: int = 0) -> Path:
    """Gives the configuration. It has the study's parameters, spacing and density of knots, and a mesh as fine."""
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


def write_smooth_grid(folder: Path, sites: int, days: int, seed: int = 0) -> Path:
    """Writes SHOT with the exact Matern field, the default knots and Pareto margins, on a grid of unit spacing."""
    if (folder / "values.csv").exists():
        return folder
    rng, ids = np.random.default_rng(seed), pd.Index([f"s{site:05d}" for site in range(sites)], name="site")
    rows, columns = np.divmod(np.arange(sites), int(np.ceil(np.sqrt(sites))))
    table = pd.DataFrame({"x": columns, "y": rows}, ids, dtype=float)
    data = {"values": rng.random((40, sites)), "sites": table}
    settings = {"data": data, "field": {"kind": "matern"}, "margins": {"kind": "uniform"}}
    model = build_problem(load_config(settings)).model
    below = simulate_days(model, {**model.fixed, **SMOOTH_TRUTH}, days, rng)
    values = stats.genpareto.ppf(below, 0.1, scale=5 + 3 * columns / columns.max())
    table.to_csv(folder / "sites.csv")
    dates = pd.date_range("1950-01-01", periods=days, name="date")
    pd.DataFrame(values, dates, ids).to_csv(folder / "values.csv", float_format="%.7g")
    return folder
