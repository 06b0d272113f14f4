"""The examples: Colorado's rain, and a small simulated SHOT data set with a configuration that fits it."""

from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

from hpcgsm.analysis.simulate import simulate_days
from hpcgsm.base.errors import InputError
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

REAL = "colorado"
SITES = 30
DAYS = 600
KNOTS = 6
WIDTH_KM = 100
TRUTH = {"tau": 4.0, "range": 20.0, "ratio": 0.85, "gamma": 4.0, "tau_mu": 16.0}

CONFIG = f"""\
# Simulated from SHOT with {", ".join(f"{name} = {value:g}" for name, value in TRUTH.items())}.

[data]
values = "values.csv"
sites = "sites.csv"
threshold = 0.9

[model]
name = "shot"
knots = {KNOTS}

[field]
kind = "spde"

[margins]
covariates = ["elev"]

[run]
directory = "run"
"""


def _simulate() -> tuple[pd.DataFrame, pd.DataFrame]:
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, WIDTH_KM, (2, SITES)).round(1)
    elevation = (200 + 8 * x + rng.normal(0, 60, SITES)).round()
    ids = pd.Index([f"S{i + 1:02d}" for i in range(SITES)], name="site")
    sites = pd.DataFrame({"x": x, "y": y, "elev": elevation}, ids)
    # The model depends on the sites alone, so any values will do to build it.
    data = {"values": rng.standard_normal((DAYS, SITES)), "sites": sites}
    model = build_problem(load_config({"data": data, "model": {"knots": KNOTS}})).model
    mu = 5 + elevation / 1000 + rng.normal(0, TRUTH["tau_mu"] ** -0.5, SITES)
    values = simulate_days(model, {**model.fixed, **TRUTH, "mu": mu}, DAYS, rng)
    return pd.DataFrame(values, pd.date_range("2000-01-01", periods=DAYS, name="date"), ids), sites


def write_example(directory: Path) -> None:
    """Never replaces a file that differs from the one it would write."""
    values, sites = _simulate()
    texts = {"values.csv": values.to_csv(float_format="%.3f"), "sites.csv": sites.to_csv(), "run.toml": CONFIG}
    files = {name: text.encode() for name, text in texts.items()}
    files |= {
        f"{REAL}/{own.name}": own.read_bytes() for own in resources.files(__package__).joinpath("examples").iterdir()
    }
    for folder in (directory, directory / REAL):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a directory for the example.")
    for name, content in files.items():
        if (directory / name).exists() and (directory / name).read_bytes() != content:
            raise InputError(f"{directory / name} exists and is not the example's. Choose another directory.")
    (directory / REAL).mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (directory / name).write_bytes(content)
