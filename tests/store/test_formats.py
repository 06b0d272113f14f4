"""Runs that each format's own program wrote still open, give that program's answers, and resume as it would have."""

import json
import shutil
import tarfile
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from problems import contents, fit_small
from pydantic import create_model

import hpcgsm
from hpcgsm.config import schema
from hpcgsm.store import formats, names, settings
from hpcgsm.store.checkpoints import list_checkpoints, read_chain
from hpcgsm.store.formats import FORMAT_VERSION, Migration

ARCHIVES = Path(__file__).parent / "formats"
CHAINS, ESTIMATES = ["stretched", "sparse", "copula", "walk", "ranks"], ["bootstrap", "profile"]


def unpack(version, folder, monkeypatch):
    with tarfile.open(ARCHIVES / f"{version}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    monkeypatch.chdir(folder)


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path, monkeypatch):
    unpack(request.param, tmp_path, monkeypatch)
    return request.param


@pytest.fixture
def first_format(tmp_path, monkeypatch):
    unpack(1, tmp_path, monkeypatch)


def extended(name, key, more):
    config = tomllib.loads(Path(f"{name}.toml").read_text())
    config["inference"][key] += more
    return hpcgsm.fit(config, quiet=True)


def edit_manifest(directory, change):
    manifest = json.loads((directory / "run.json").read_text())
    change(manifest)
    (directory / "run.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("name", CHAINS + ESTIMATES)
def test_it_opens_whole_and_gives_the_same_answers_without_its_data_files(stored, name):
    Path("values.csv").unlink()
    before, run = contents(Path(name)), hpcgsm.open_run(name)
    assert run.status()["state"] == "finished"
    xr.testing.assert_equal(run.posterior, xr.load_dataset(f"{name}/posterior.nc", group="posterior"))
    pd.testing.assert_frame_equal(run.summary, pd.read_csv(f"{name}/summary.csv", index_col="parameter"))
    hpcgsm.return_levels(run, [2, 50], draws=20, output="levels.csv", quiet=True)
    hpcgsm.simulate(run, 3, output="days.csv", quiet=True)
    for answer in ("levels", "days"):
        expected = pd.read_csv(f"expected/{name}_{answer}.csv")
        found = pd.read_csv(f"{answer}.csv")[expected.columns]
        if (stored, answer) == (1, "levels") and run.config["model"]["name"] == "shot":  # that program simulated them
            assert ((found["estimate"] - expected["estimate"]).abs() < expected["mc_error"]).all()
        elif (stored, answer, run.config["margins"]["kind"]) == (1, "days", "gpd"):  # it gave the threshold for less
            thresholds = xr.load_dataset(f"{name}/setup.nc")["threshold"].to_pandas()
            np.testing.assert_allclose(
                found[thresholds.index].clip(thresholds, axis=1), expected[thresholds.index], 1e-5
            )
        else:
            pd.testing.assert_frame_equal(found, expected, rtol=1e-5)
    assert contents(Path(name)) == before


@pytest.mark.parametrize(("name", "key"), [*((name, "draws") for name in CHAINS), ("bootstrap", "bootstrap")])
def test_it_resumes_to_the_draws_of_an_unbroken_run(stored, name, key):
    """Another processor rounds single precision otherwise, which two iterations leave far below one step."""
    before, after = hpcgsm.open_run(name).posterior, extended(name, key, 2).posterior
    xr.testing.assert_equal(after.isel(draw=slice(-2)), before)
    for parameter, expected in xr.load_dataset(f"expected/{name}_draws.nc").items():
        steps = np.abs(expected.diff("draw"))
        assert steps.isel(draw=slice(-2, None)).max() > 0
        assert np.abs(after[parameter] - expected).max() < 0.01 * steps.mean(), parameter
    assert json.loads(Path(name, "run.json").read_text())["format_version"] == FORMAT_VERSION


def test_it_resumes_into_the_same_posterior(first_format):
    found = extended("ranks", "draws", 300).summary
    expected = pd.read_csv("expected/ranks_summary.csv", index_col="parameter")
    error = expected["sd"] * np.sqrt(1 / found["ess_bulk"] + 1 / expected["ess_bulk"])
    assert (error < expected["sd"] / 4).all(), "a shift of one standard deviation would show"
    assert ((found["estimate"] - expected["estimate"]).abs() < 4 * error).all()


@pytest.mark.parametrize(("name", "key"), [("run", "draws"), ("estimate", "bootstrap")])
def test_a_run_that_lacks_a_setting_resumes(tmp_path, monkeypatch, name, key):
    monkeypatch.chdir(shutil.copytree(ARCHIVES / "1", tmp_path / "stored"))
    assert "null_bootstrap" not in Path(name, "run.json").read_text()
    before = hpcgsm.open_run(name)
    assert before.config["inference"]["null_bootstrap"] == 0
    draws, after = before.posterior, extended(name, key, 1).posterior
    xr.testing.assert_equal(after.isel(draw=slice(-1)), draws)
    assert (after["range"].isel(draw=-1) != after["range"].isel(draw=-2)).any()


LATER_ANSWERS = {names.ATTRIBUTION, names.EVENTS, names.HAZARD}


def test_a_run_with_a_trend_and_persistence_gives_its_seasons_and_knows_its_answers(stored):
    if not Path("changing").exists():
        pytest.skip("the first format had neither")
    assert hpcgsm.open_run("changing").summary.equals(
        pd.read_csv("changing/summary.csv", index_col=0, float_precision="round_trip")
    )
    expected = pd.read_csv("expected/changing_years.csv", index_col=["date", "year"])
    np.testing.assert_allclose(hpcgsm.simulate("changing", years=1, quiet=True), expected, rtol=1e-5)
    levels = hpcgsm.return_levels("changing", [2, 50], draws=20, output="levels.csv", quiet=True).sites
    columns = ["estimate", "lower", "upper", "yearly_estimate"]
    np.testing.assert_allclose(levels[columns], pd.read_csv("expected/changing_levels.csv")[columns], rtol=1e-4)
    hpcgsm.fit("changing.toml", restart=True, quiet=True)
    assert {path.name for path in Path("changing/earlier-1").iterdir()} >= LATER_ANSWERS


def test_its_answers_are_known_as_ours(stored):
    answers = {path for path in contents(Path("ranks")) if path.parts[0] != "explore"}
    of_steady_margins = set(names.ANSWERS) - LATER_ANSWERS
    assert {Path("figures/tails.pdf"), *map(Path, of_steady_margins)} < answers
    hpcgsm.explore("ranks.toml")
    hpcgsm.fit("ranks.toml", restart=True, quiet=True)
    assert contents(Path("ranks/earlier-1")).keys() == answers


def test_margins_that_the_first_release_distorted_are_told_and_not_extended(first_format, capsys):
    assert "rounded the penalties" in hpcgsm.open_run("held_shape").warnings[-1]
    hpcgsm.return_levels("held_shape", draws=2, quiet=True)
    assert "rounded the penalties" in capsys.readouterr().err
    with pytest.raises(hpcgsm.InputError, match="--restart"):
        extended("held_shape", "draws", 2)
    assert "rounded" not in " ".join(hpcgsm.fit("held_shape.toml", restart=True, quiet=True).warnings)


def test_an_estimate_of_the_first_release_asks_for_the_check_of_its_nugget(first_format):
    assert "did not check whether the data have a nugget" in hpcgsm.open_run("profile").warnings[-1]
    assert "did not check" not in " ".join(hpcgsm.fit("profile.toml", quiet=True).warnings)


@pytest.mark.parametrize(("name", "key", "more"), [("ranks", "draws", 4), ("bootstrap", "bootstrap", 0)])
def test_the_first_format_says_that_it_lacks_robust_intervals_and_the_cure_works(first_format, capsys, name, key, more):
    assert set(hpcgsm.return_levels(name, draws=4, quiet=True).sites["intervals"]) == {"model"}
    assert "cannot give robust intervals" in capsys.readouterr().err
    assert set(hpcgsm.return_levels(extended(name, key, more), draws=4, quiet=True).sites["intervals"]) == {"robust"}


def test_a_new_key_with_a_default_changes_no_older_run(first_format, monkeypatch):
    sealed = fit_small(Path("sealed").absolute())
    section = create_model("SamplerSection", __base__=schema.SamplerSection, novelty=(int, 7))
    later = create_model("Config", __base__=schema.Config, sampler=(section, section()))
    for module in ("hpcgsm.config.load", settings.__name__):
        monkeypatch.setattr(f"{module}.Config", later)
    assert hpcgsm.open_run("ranks").config["sampler"]["novelty"] == 7
    assert extended("ranks", "draws", 1).posterior.sizes["draw"] == 11
    assert fit_small(sealed.directory, inference={"draws": 7}).posterior.sizes["draw"] == 7
    with pytest.raises(hpcgsm.InputError, match=r"sampler\.novelty was 7 and is now 8"):
        fit_small(sealed.directory, sampler={"novelty": 8})


def test_each_step_of_a_migration_is_taken_in_turn(first_format, monkeypatch):
    def step(number):
        return Migration(chain=lambda arrays: arrays | {"steps": [*arrays.get("steps", []), number]})

    monkeypatch.setattr(formats, "FORMAT_VERSION", 4)
    monkeypatch.setattr(formats, "MIGRATIONS", {number: step(number) for number in (1, 2, 3)})
    assert read_chain(list_checkpoints(Path("ranks"))[0], 0)["steps"] == [1, 2, 3]
    assert formats.migrated("chain", {}, 3, Path()) == {"steps": [3]}


def test_every_earlier_format_has_a_step():
    assert list(formats.MIGRATIONS) == list(range(1, FORMAT_VERSION))


def test_the_stored_names_are_those_of_the_archive(tmp_path, monkeypatch):
    unpack(FORMAT_VERSION, tmp_path, monkeypatch)
    for run, table in (("stretched", names.CHAIN), ("bootstrap", names.SEARCH)):
        with h5py.File(max(Path(run, "checkpoints").iterdir())) as file:
            assert {*file["chain0"], *file["chain0"].attrs} == set(table.values())
            assert set(file.attrs) == {"format_version", *names.TALLY.values()}
    with pytest.raises(LookupError, match="renamed"):
        names.to_stored(names.SEARCH, {"renamed": 0, "terms": 0, "refits": 0})


@pytest.mark.parametrize(("version", "message"), [(FORMAT_VERSION + 1, "needs a newer hpcgsm"), (0, "no release")])
def test_an_unknown_format_is_refused(unbroken, tmp_path, version, message):
    directory = shutil.copytree(unbroken.directory, tmp_path / "run")
    edit_manifest(directory, lambda manifest: manifest.update(format_version=version))
    with pytest.raises(hpcgsm.InputError, match=message):
        fit_small(directory)


def flip_a_number(path, number):
    content = bytearray(path.read_bytes())
    content[content.index(np.float64(number).tobytes()) + 6] ^= 0x10
    path.write_bytes(content)


def replace_text(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


def first_of(path, name, group=None):
    return xr.load_dataset(path, group=group)[name].values.flat[0]


@pytest.mark.parametrize(
    ("file", "damage"),
    [
        ("stretched/data.nc", lambda path: flip_a_number(path, np.nanmax(xr.load_dataset(path)["values"]))),
        ("stretched/data.nc", lambda path: replace_text(path, b"2001-02-03", b"2001-02-13")),
        ("stretched/data.nc", lambda path: replace_text(path, first_of(path, "sites").encode(), b"0.123")),
        ("stretched/setup.nc", lambda path: flip_a_number(path, first_of(path, "knot_x"))),
        ("stretched/run.json", lambda path: replace_text(path, b'"threshold": 0.7', b'"threshold": 0.6')),
        ("stretched/run.json", lambda path: replace_text(path, b'"radius": 0', b'"radius": 1')),
        ("bootstrap/posterior.nc", lambda path: flip_a_number(path, first_of(path, "df", "posterior"))),
    ],
)
def test_damage_to_the_first_format_is_found_without_seals(first_format, file, damage):
    damage(Path(file))
    with pytest.raises(hpcgsm.HpcgsmError, match=f"{file} is damaged"):
        hpcgsm.return_levels(Path(file).parent, draws=2, quiet=True)
