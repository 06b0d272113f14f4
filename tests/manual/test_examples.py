"""Every example in the manual runs as it is written."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from manual_pages import PAGES, blocks
from problems import ROOT, SMALL_TOML, needs_shared_data, small_data
from processes import OPEN_MPI_PERMISSIONS, needs_mpi

import hpcgsm
from hpcgsm.cli.example_data import CONFIG, TRUTH
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

# Installing has its own tests, and the benchmarks take hours.
NOT_RUN = re.compile(r"^(scripts/|source |pip |.*benchmarks[./]).*\n", re.MULTILINE)
SCRIPTED = [page for page in PAGES if any(NOT_RUN.sub("", text) for _, text in blocks(page, "sh", "python"))]
IN_MEMORY = "import pandas as pd\nvalues, sites = (pd.read_csv(f'{n}.csv', index_col=0) for n in ('values', 'sites'))\n"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Those that the examples take for granted."""
    folder, (values, sites) = tmp_path_factory.mktemp("files"), small_data(days=100)
    sites = sites.assign(x=40 * sites["x"], y=40 * sites["y"]).rename({"s0": "BOULDER"})
    values.set_axis(sites.index, axis=1).set_axis(pd.date_range("2013-08-01", periods=100)).to_csv(
        folder / "values.csv"
    )
    sites.to_csv(folder / "sites.csv")
    sites.mean().to_frame("middle").T.to_csv(folder / "ungauged.csv", index_label="site")
    outline = {"type": "Polygon", "coordinates": [[[0, 0], [40, 0], [40, 40], [0, 40], [0, 0]]]}
    basin = {"type": "Feature", "properties": {"name": "all"}, "geometry": outline}
    (folder / "basins.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [basin]}))
    (folder / "run.toml").write_text(SMALL_TOML.replace("mesh_edge = 0.05", 'kind = "matern"'))
    (folder / "sbatch").write_text("#!/bin/sh\necho 7\n")
    (folder / "sbatch").chmod(0o755)
    hpcgsm.fit(folder / "run.toml", quiet=True)
    shutil.copytree(folder / "run", folder / "run-shot")
    data = {"values": folder / "values.csv", "sites": folder / "sites.csv", "threshold": 0.7}
    sections = {"model": {"name": "hot"}, "field": {"kind": "matern"}, "inference": {"warmup": 6, "draws": 10}}
    hpcgsm.fit({"data": data, "run": {"directory": folder / "run-hot"}, **sections}, quiet=True)
    return folder


def follow(page, folder, prelude="", **variables):
    """Its commands, and then its Python. Gives what they printed."""
    path = os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": folder, "env": os.environ | OPEN_MPI_PERMISSIONS | variables | {"PATH": path}, "text": True}
    commands, code = ("".join(text for _, text in blocks(page, language)) for language in ("sh", "python"))
    commands, printed = re.sub(r"mpiexec -n \d+", "mpiexec -n 2", NOT_RUN.sub("", commands)), ""
    if "hpcgsm init" in commands:  # it starts in a folder with only the data, and its chains are kept short
        short = "hpcgsm init --set inference.chains=2 --set inference.warmup=6 --set inference.draws=10"
        commands = "rm -r run run.toml\n" + commands.replace("hpcgsm init", short)
    for program in [["bash", "-exc", commands], [sys.executable, "-c", code and prelude + code]]:
        done = subprocess.run(program, stdin=subprocess.DEVNULL, capture_output=True, timeout=900, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        printed += done.stdout + done.stderr
    return printed


@needs_mpi
def test_the_tutorial_finds_its_truth_and_draws_its_map(tmp_path):
    printed = follow("tutorial", tmp_path, HPCGSM_CHOLESKY="scipy")
    assert "Converged" in printed
    assert "SuperLU" in printed
    assert "warning" not in printed
    summary = hpcgsm.open_run(tmp_path / "rain" / "run").summary.loc[list(TRUTH)]
    assert ((summary["estimate"] - pd.Series(TRUTH)).abs() < 3.5 * summary["sd"]).all()
    for name in re.findall(r"`(rain/[\w./]+)`", PAGES["tutorial"].read_text()):
        assert (tmp_path / name).exists()
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert tomllib.loads(blocks("tutorial", "toml")[0][1]).items() <= tomllib.loads(CONFIG).items()


@needs_mpi
@pytest.mark.parametrize("page", [page for page in SCRIPTED if page != "tutorial"])
def test_commands_and_code(files, tmp_path, page):
    assert "Traceback" not in follow(page, shutil.copytree(files, tmp_path / "files"), IN_MEMORY)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")])
def test_settings(files, page):
    for _, text in blocks(page, "toml"):
        settings = tomllib.loads(text)
        if "data" in settings:
            assert load_config(settings).data.values
        else:
            data = {"values": files / "values.csv", "sites": files / "sites.csv"}
            assert build_problem(load_config(settings | {"data": data})).model.dimension


@needs_shared_data
@pytest.mark.parametrize("path", sorted((ROOT / "benchmarks" / "configs").glob("*.toml")), ids=lambda path: path.stem)
def test_the_benchmarks_configurations_name_their_data(path):
    data = load_config(path).data
    assert os.path.isfile(data.values)
    assert os.path.isfile(data.sites)
