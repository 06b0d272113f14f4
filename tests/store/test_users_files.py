"""No command overwrites, moves or deletes a file that it did not write."""

import shutil
from pathlib import Path

import pytest
import xarray as xr
from problems import contents, fit_small, interrupt, write_small_run
from processes import command

import hpcgsm
from hpcgsm.store import names

ANSWERS = {
    "return_levels": lambda run, **options: hpcgsm.return_levels(run, [2], draws=2, quiet=True, **options),
    "predict": lambda run, **options: hpcgsm.predict(run, "2001-01-02", samples=50, quiet=True, **options),
    "samples": lambda run, output: hpcgsm.predict(run, "2001-01-02", samples=50, samples_output=output, quiet=True),
    "simulate": lambda run, **options: hpcgsm.simulate(run, 3, quiet=True, **options),
    "compare": lambda run, **options: hpcgsm.compare(run, days=2, quiet=True, **options),
}


def plant(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".nc":
        xr.Dataset({"values": ("site", [1.0])}).to_netcdf(path)
    else:
        path.write_text('{"mine": 1}' if path.suffix == ".json" else "mine")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    hpcgsm.fit(write_small_run(folder), quiet=True)
    return folder


@pytest.fixture
def project(fitted, tmp_path, monkeypatch):
    """It has been moved since the fit, so the paths that the run recorded are out of date."""
    monkeypatch.chdir(shutil.copytree(fitted, tmp_path / "project"))
    return Path.cwd()


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("name", [*names.FIT_FILES, "checkpoints/000000000.h5", "draws/000000000.h5"])
def test_a_fit_refuses_a_folder_in_which_one_of_its_names_is_taken(tmp_path, name, restart):
    plant(tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(hpcgsm.InputError, match=f"{name} was not written by hpcgsm"):
        fit_small(tmp_path, restart=restart)
    assert contents(tmp_path) == before


def test_a_fit_does_not_write_over_its_input_whatever_that_holds(project):
    shutil.copy("run/summary.csv", "summary.csv")
    Path("run/summary.csv").unlink()
    Path("run/summary.csv").hardlink_to("values.csv")
    with pytest.raises(hpcgsm.InputError, match=r"summary\.csv is an input"):
        hpcgsm.fit("run.toml", restart=True)


def test_a_restart_moves_the_run_and_nothing_else(tmp_path):
    own = [*names.ANSWERS, "figures/tails.pdf", "draws/a.png", "checkpoints/a.h5", "earlier-1/notes.txt"]
    own += [".thesis.tex.partial", ".thesis.7.partial", ".run.json.old.partial"]
    for name in own:
        plant(tmp_path / name)
    before = contents(tmp_path)
    fit_small(tmp_path, restart=True)
    assert not (tmp_path / "earlier-2").exists()
    of_run = contents(tmp_path).keys() - before.keys()
    fit_small(tmp_path, restart=True)
    assert before.items() <= contents(tmp_path).items()
    assert contents(tmp_path / "earlier-2").keys() == of_run


def test_a_file_that_appears_during_a_fit_survives_and_no_draw_is_lost(unbroken, tmp_path, monkeypatch):
    interrupt(monkeypatch, 8, lambda: plant(tmp_path / "summary.csv"))
    with pytest.raises(hpcgsm.InputError, match="was not written by hpcgsm"):
        fit_small(tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine"
    xr.testing.assert_equal(hpcgsm.open_run(tmp_path).posterior, unbroken.posterior)


@pytest.mark.parametrize("answer", ANSWERS)
def test_an_output_is_never_an_input_or_part_of_any_run(project, answer):
    shutil.copytree("run", "other")
    Path("other/posterior.nc").unlink()
    Path("link.nc").symlink_to("values.csv")
    Path("alias").symlink_to("run")
    outputs = ["link.nc", "run/data.nc", "alias/setup.nc", "other/posterior.nc"]
    before = contents(project)
    for output in outputs + ["values.csv", "run/../sites.csv", "run/summary.csv"] * (answer != "samples"):
        with pytest.raises(hpcgsm.InputError, match=r"is an input|is part of a run"):
            ANSWERS[answer]("run", output=output)
    assert contents(project) == before
    Path("plain.nc").write_text("mine")
    ANSWERS[answer]("run", output="plain.nc")
    assert xr.load_dataset("plain.nc").data_vars


def test_an_output_is_not_one_of_the_commands_own_files(project):
    shutil.copy("sites.csv", "new.csv")
    for answer in ("predict", "simulate"):
        with pytest.raises(hpcgsm.InputError, match="is an input"):
            ANSWERS[answer]("run", sites="new.csv", output="new.csv")
    with pytest.raises(hpcgsm.InputError, match="Two outputs"):
        ANSWERS["predict"]("run", output="a.nc", samples_output="a.nc")


def with_regions(**options):
    return lambda: ANSWERS["return_levels"]("run", regions="elev", **options)


IMPLIED = {
    "run/return_levels.csv": lambda: ANSWERS["return_levels"]("run"),
    "run/return_levels_regions.csv": with_regions(),
    "a_shares.nc": with_regions(output="a.nc"),
    "run/predictions.csv": lambda: ANSWERS["predict"]("run"),
    "a_sites.csv": lambda: ANSWERS["simulate"]("run", grid=0.4, output="a.csv"),
    "run/report.html": lambda: hpcgsm.report("run", quiet=True),
    "run/figures/tails.pdf": lambda: hpcgsm.report("run", pdf=True, quiet=True),
    "run/explore/sites.csv": lambda: hpcgsm.explore("run.toml"),
    "run/explore/gaps.pdf": lambda: hpcgsm.explore("run.toml", pdf=True),
}


@pytest.mark.parametrize("name", IMPLIED)
def test_an_answer_leaves_a_users_file_of_its_name(project, name):
    plant(Path(name))
    before = contents(project)
    with pytest.raises(hpcgsm.InputError, match=f"{name} was not written by hpcgsm"):
        IMPLIED[name]()
    assert contents(project) == before


@pytest.mark.parametrize("name", ["a_shares.nc", "run/predictions.csv", "a_sites.csv", "run/explore/gaps.pdf"])
def test_an_answer_replaces_an_earlier_one(project, name):
    IMPLIED[name]()
    first = Path(name).stat().st_ino
    Path("kept").hardlink_to(name)  # so that the new file cannot reuse its number
    IMPLIED[name]()
    assert Path(name).stat().st_ino != first


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("run/simulated.nc", ["simulate", "run"]), ("run/job.sbatch", ["submit", "run.toml", "--dry-run"])],
)
def test_the_commands_own_defaults_leave_a_users_file(project, name, arguments):
    plant(Path(name))
    before = contents(project)
    assert command(*arguments).returncode == 2
    assert contents(project) == before
