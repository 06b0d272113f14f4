"""The commands that follow a fit, from a run directory whose data files are gone."""

import pandas as pd
import pytest
from problems import write_small_run
from processes import command, needs_mpi

import hpcgsm

COMMANDS = {
    "return-levels": ["--period", "2,20", "--draws", "5"],
    "predict": ["--day", "2001-01", "--hold-out", "s1", "--level", "4", "--samples", "2000"],
    "simulate": ["--days", "300", "--grid", "0.3"],
    "compare": [],
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("answers")
    hpcgsm.fit(write_small_run(folder), quiet=True)
    for name in ("values.csv", "sites.csv"):
        (folder / name).unlink()
    return folder / "run"


@needs_mpi
@pytest.mark.parametrize("name", COMMANDS)
def test_ranks_change_nothing(run, tmp_path, name):
    for ranks in (None, 2):
        done = command(name, run, *COMMANDS[name], "--output", tmp_path / f"{ranks}.csv", ranks=ranks)
        assert done.returncode == 0, done.stderr
        assert done.stderr.count("has not converged") == done.stdout.count("Wrote") + done.stdout.count("score:") == 1
    assert (tmp_path / "None.csv").read_text() == (tmp_path / "2.csv").read_text()


def test_bad_requests(run, tmp_path):
    assert command("return-levels", run, "--period", "ten").returncode == command("report", tmp_path).returncode == 2


def test_one_configuration_fits_and_compares_a_grid_of_knots_by_radius(tmp_path):
    config = write_small_run(tmp_path, sites=10)
    config.write_text(config.read_text() + "[slurm.grid]\nmodel.knots = [3, 5]\nmodel.radius_weight = [0.25, 0.75]\n")
    assert command("fit", config, "--grid").returncode == 0
    table = hpcgsm.compare(tmp_path / "run", days=6, quiet=True)
    radii = pd.Series(
        {name.rpartition("/")[2]: hpcgsm.open_run(name).config["model"]["radius"] for name in table["run"]}
    )
    assert len(radii) == 4
    assert radii["knots=5_radius_weight=0.25"] < radii["knots=5_radius_weight=0.75"]
