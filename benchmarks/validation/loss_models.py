"""Loads a run's event set in CLIMADA and in oasislmf themselves, and computes a loss curve in CLIMADA.

Each gets an environment of its own under runs/, which needs micromamba for CLIMADA's GDAL. What they read is set beside
the same events in NetCDF. It exits with status 1 if they differ.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import hpcgsm
from benchmarks.common.harness import RUNS

PEER = Path(__file__).with_name("peer")
ENVIRONMENTS = {"climada": ("climada==6.1.0", "gdal"), "oasislmf": ("oasislmf==2.5.8",)}
YEARS, PERIODS = 1000, (2, 10, 50, 100)


def python_of(name: str, folder: Path) -> Path:
    python, (package, *from_conda) = folder / name / "bin" / "python", ENVIRONMENTS[name]
    if not python.exists():
        channel = ["--override-channels", "--channel", "conda-forge"]
        create = ["micromamba", "create", "--quiet", "--yes", "--prefix", folder / name, *channel]
        subprocess.run([*map(str, create), "python=3.11", "pip", *from_conda], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", package], check=True)
    return python


def told_by(python: Path, script: str, *arguments: object) -> dict[str, Any]:
    return json.loads(subprocess.check_output([python, PEER / script, *map(str, arguments)]).splitlines()[-1])


def climada_agrees(python: Path, path: Path, table: pd.DataFrame, footprints: np.ndarray) -> bool:
    harmless, ruinous = np.quantile(footprints, 0.9), footprints.max()
    found = told_by(python, "in_climada.py", path, harmless, ruinous, *PERIODS)
    losses = np.sort(np.clip((footprints - harmless) / (ruinous - harmless), 0, 1).sum(axis=1))
    curve = losses[[-(YEARS // own) for own in PERIODS]]
    print(pd.DataFrame({"CLIMADA": found["curve"], "NumPy": curve}, pd.Index(PERIODS, name="years")))
    print(f"Mean yearly loss: {found['mean']:.6g} and {losses.sum() / YEARS:.6g}")
    is_same = np.allclose([found["mean"], *found["curve"]], [losses.sum() / YEARS, *curve], rtol=1e-4)
    return is_same and found["first"] == table["start"][0]


def oasis_agrees(python: Path, folder: Path, table: pd.DataFrame, footprints: np.ndarray) -> bool:
    found, bins = (
        told_by(python, "in_oasis.py", folder, YEARS),
        pd.read_csv(folder / "intensity_bin_dict.csv", index_col=0),
    )
    low, high = (bins[name].to_numpy()[np.array(found["bins"]) - 1] for name in ("bin_from", "bin_to"))
    occurrences = pd.DataFrame(found["occurrences"])
    dates = [f"{own.occ_year:04d}-{own.occ_month:02d}-{own.occ_day:02d}" for own in occurrences.itertuples()]
    print(f"oasislmf read {len(low):,} footprints of {low.shape[1]:,} sites, in {len(bins)} bins")
    is_inside = ((low <= footprints) & (footprints < high)).all()
    return is_inside and dates == list(table["start"]) and list(occurrences["period_no"]) == list(table["year"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", type=Path, help="a fit of rain at sites with lon and lat")
    parser.add_argument("--environments", type=Path, default=RUNS / "loss_models")
    options = parser.parse_args()
    climada, oasis = (python_of(name, options.environments.absolute()) for name in ENVIRONMENTS)
    with TemporaryDirectory() as folder:
        paths = {"netcdf": Path(folder, "a.nc"), "climada": Path(folder, "a.hdf5"), "oasis": Path(folder, "oasis")}
        for name, path in paths.items():
            table = hpcgsm.events(options.run, YEARS, format=name, output=path, duration=3, quiet=True)
        footprints = xr.load_dataset(paths["netcdf"])["footprint"].values.astype(float)
        agree = [
            climada_agrees(climada, paths["climada"], table, footprints),
            oasis_agrees(oasis, paths["oasis"], table, footprints),
        ]
    print("Both agree." if all(agree) else f"They do not both agree: {agree}")
    return int(not all(agree))


if __name__ == "__main__":
    sys.exit(main())
