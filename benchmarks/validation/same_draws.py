"""Checks that a change leaves every draw as it was, bit for bit, and the answers too.

Give it a folder that holds another version of the package, built on this machine. Small fits of every kind are made
with each version, through a warm-up and a resume. It exits with status 1 if any differ.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import hpcgsm

ANSWER_TOLERANCE = 1e-9
MESH = {"kind": "spde", "mesh_edge": 0.15, "mesh_extension": 1.0}
CASES: dict[str, dict[str, Any]] = {
    "dense, stretched": {"field": MESH, "margins": {"covariates": ["elev"]}, "sampler": {"tiles": 9}},
    "open warm-up": {"model": {"name": "gaussian"}, "inference": {"warmup": None}},
    "short warm-up, MALA": {"model": {"name": "hot"}, "inference": {"warmup": 8}, "sampler": {"leapfrog_steps": 1}},
    "sparse": {"field": MESH | {"algebra": "sparse"}, "model": {"estimate": ["beta", "radius"]}},
    "sparse, anisotropic": {"field": MESH | {"algebra": "sparse", "anisotropic": True}, "inference": {"warmup": 6}},
    "sheared, with a location": {"model": {"name": "lsm2"}, "field": {"anisotropic": True}},
    "sheared knots, uncensored": {"data": {"threshold": "none"}},
    "copula, gpd": {"model": {"name": "student"}, "margins": {"kind": "gpd"}},
    "copula, plugged in": {"model": {"name": "laplace"}, "margins": {"kind": "gev", "joint": False}},
    "copula, ranks": {"model": {"name": "stable", "phi_knots": 2}},
    "random walk": {"model": {"name": "hot", "estimate": ["smoothness"]}, "margins": {"kind": "identity"}},
    "sequential": {"field": {"algebra": "sequential"}, "margins": {"kind": "gpd"}},
    "many sites": {"sites": 610, "model": {"name": "gaussian"}, "fixed": {"range": 0.2}, "inference": {"warmup": 2}},
}


def configuration(sites: int = 8, days: int = 90, **sections: dict[str, Any]) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    places = rng.random((sites, 2))
    root = np.linalg.cholesky(np.exp(-2 * np.linalg.norm(places[:, None] - places, axis=2)))
    values = 3 + rng.standard_normal((days, sites)) @ root.T * (1 + rng.pareto(4, (days, 1)))
    values[rng.random(values.shape) < 0.05] = np.nan
    table = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "elev": rng.random(sites), "all": "all"})
    table.index = pd.Index([f"s{number}" for number in range(sites)], name="site")
    data = {"values": pd.DataFrame(values, pd.date_range("2001", periods=days), table.index), "sites": table}
    plain = {
        "data": data | {"threshold": 0.8},
        "model": {"knots": 4},
        "field": {"kind": "matern", "algebra": "dense"},
        "inference": {"chains": 2, "warmup": 44, "draws": 3},
    }
    return plain | {name: plain.get(name, {}) | keys for name, keys in sections.items()}


def write_results(folder: Path, name: str) -> None:
    config = configuration(**CASES[name]) | {"run": {"directory": folder}}
    hpcgsm.fit(config, quiet=True)
    config["inference"]["draws"] += 3
    run, sites = hpcgsm.fit(config, quiet=True), config["data"]["sites"]
    if len(sites) > 100:
        return
    new = (0.9 * sites[["x", "y", "elev"]][:2] + 0.05).set_axis(["a", "b"])
    hpcgsm.return_levels(run, [2, 50], regions="all", draws=2, quiet=True)
    hpcgsm.predict(run, "2001-01-02", sites=new, samples=50, quiet=True)
    hpcgsm.simulate(run, 5, sites=new, output=folder / "simulated.csv", quiet=True)
    hpcgsm.compare(run, days=2, output=folder / "compared.csv", quiet=True)


def differences(first: Path, second: Path) -> list[str]:
    found = []
    for group in ("posterior", "sample_stats", "constant_data"):
        one, other = (xr.load_dataset(own / "posterior.nc", group=group) for own in (first, second))
        found += [] if one.equals(other) else [group]
    for path in sorted(first.glob("*.csv")):
        one = pd.read_csv(first / path.name).select_dtypes("number").dropna(axis=1, how="all")
        other = pd.read_csv(second / path.name)
        if not np.allclose(one, other[one.columns], rtol=ANSWER_TOLERANCE, atol=1e-12, equal_nan=True):
            found.append(path.name)
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder that holds the other version's hpcgsm/")
    parser.add_argument("words", nargs="*", help="keep the cases whose names contain any of these")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the other version's runs, and reuse them")
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    names = [name for name in CASES if any(word in name for word in options.words or [""])]
    if not names:
        parser.error(f"No case matches. They are: {'; '.join(CASES)}")
    if not any(options.other.glob("hpcgsm/_native*.so")):  # Python would fall back on the installed version
        parser.error(f"{options.other} holds no built hpcgsm/.")
    if options.write:
        for name in names:
            if not (options.write / name).exists():
                write_results(options.write / name, name)
        return 0
    with TemporaryDirectory() as scratch:
        theirs, ours = (options.keep or Path(scratch, "theirs")).absolute(), Path(scratch, "ours")
        for home, folder in ((options.other.absolute(), theirs), (Path(hpcgsm.__file__).parents[1], ours)):
            # The other version can have its own benchmarks/, so this file runs by its path and imports none of them.
            program = [sys.executable, "-P", os.path.abspath(__file__), home, *options.words, "--write", folder]
            done = subprocess.run(
                program, env=os.environ | {"PYTHONPATH": str(home)}, stderr=subprocess.PIPE, text=True
            )
            if done.returncode:
                sys.exit(done.stderr)
        found = {name: differences(theirs / name, ours / name) for name in names}
    for name, own in found.items():
        print(f"{name}: {'these differ: ' + ', '.join(own) if own else 'the same'}")
    return int(any(found.values()))


if __name__ == "__main__":
    sys.exit(main())
