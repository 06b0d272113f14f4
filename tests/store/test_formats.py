"""A run directory of every format version still opens, and can be extended."""

import json
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import hpcgsm
from hpcgsm.store.manifest import FORMAT_VERSION


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / "formats" / str(request.param), tmp_path / "stored")


def test_it_opens_whole(stored):
    run = hpcgsm.open_run(stored / "run")
    assert run.status()["state"] == "finished"
    xr.testing.assert_equal(run.posterior, xr.load_dataset(stored / "run" / "posterior.nc", group="posterior"))
    pd.testing.assert_frame_equal(run.summary, pd.read_csv(stored / "run" / "summary.csv", index_col="parameter"))


def test_it_resumes(stored, monkeypatch):
    monkeypatch.chdir(stored)
    before, config = hpcgsm.open_run("run").posterior, tomllib.loads(Path("run.toml").read_text())
    config["inference"]["draws"] += 2
    after = hpcgsm.fit(config, quiet=True).posterior
    xr.testing.assert_equal(after.isel(draw=slice(-2)), before)


@pytest.mark.parametrize("name", ["run", "estimate"])
def test_it_gives_answers_without_its_data_files(stored, name):
    (stored / "values.csv").unlink()
    levels = hpcgsm.return_levels(stored / name, [2], draws=4, quiet=True).sites
    assert list(levels["site"]) == ["s0", "s1", "s2", "s3"]
    assert (levels["estimate"] > 4).all()


def test_a_bootstrap_is_extended(stored, monkeypatch):
    monkeypatch.chdir(stored)
    before, config = hpcgsm.open_run("estimate").posterior, tomllib.loads(Path("estimate.toml").read_text())
    config["inference"]["bootstrap"] += 1
    xr.testing.assert_equal(hpcgsm.fit(config, quiet=True).posterior.isel(draw=slice(3)), before)


def test_a_later_format_is_refused(stored):
    manifest = stored / "run" / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(hpcgsm.InputError, match="needs a newer hpcgsm"):
        hpcgsm.fit(stored / "run.toml")
