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
from processes import OPEN_MPI_PERMISSIONS, command, needs_mpi

import hpcgsm
from hpcgsm.cli.example_data import TRUTH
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
        short = "hpcgsm init --set inference.chains=2 --set inference.warmup=25 --set inference.draws=10"
        commands = "rm -rf run run.toml\n" + commands.replace("hpcgsm init", short)
    for program in [["bash", "-exc", commands], [sys.executable, "-c", code and prelude + code]]:
        done = subprocess.run(program, stdin=subprocess.DEVNULL, capture_output=True, timeout=900, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        printed += done.stdout + done.stderr
    return printed


@needs_mpi
def test_the_tutorial_goes_from_the_gauges_to_its_answers(tmp_path):
    """Its chains are kept short, on which the sites' levels do not depend."""
    printed, folder = (
        follow("tutorial", tmp_path, "import os\nos.chdir('example/colorado')\n"),
        tmp_path / "example/colorado",
    )
    text = PAGES["tutorial"].read_text()
    for name in re.findall(r"`([\w./-]+\.(?:csv|gz|md|toml|html|hdf5|geojson))`", text):
        assert (folder / name).exists() or (folder / "run" / name).exists(), name
    for name in re.findall(r"\(figures/(\w+\.png)\)", text):
        assert (folder / name).read_bytes().startswith(b"\x89PNG")
    assert "The grid has no elev" in printed
    stated = re.findall(r"^\| \d+ years \| (\d+) \|", text, re.MULTILINE)
    found = pd.read_csv(folder / "run/3-day_regions.csv")
    assert ((found["estimate"] - list(map(int, stated))).abs() < found["sd"]).all()
    assert all(words in (folder / "run/report.html").read_text() for words in ("Boulder foothills", "From map.csv"))


def test_the_readmes_route_is_the_tutorials():
    commands = [NOT_RUN.sub("", "".join(text for _, text in blocks(page, "sh"))) for page in ("README", "tutorial")]
    assert commands[0].splitlines() == [own for own in commands[1].splitlines() if not own.startswith(("head", "cat"))]


@needs_mpi
def test_the_simulated_example_finds_its_truth(tmp_path):
    assert command("example", tmp_path).returncode == 0
    done = command("fit", tmp_path / "run.toml", ranks=2, HPCGSM_CHOLESKY="scipy")
    assert all(word in done.stdout for word in ("Converged", "SuperLU"))
    assert "warning" not in done.stdout + done.stderr
    summary = hpcgsm.open_run(tmp_path / "run").summary.loc[list(TRUTH)]
    assert ((summary["estimate"] - pd.Series(TRUTH)).abs() < 3.5 * summary["sd"]).all()


@needs_mpi
@pytest.mark.parametrize("page", [page for page in SCRIPTED if page not in ("tutorial", "README")])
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
