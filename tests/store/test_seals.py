"""Damage to any file of a run either changes no answer, or is an error that names the file."""

import shutil

import pandas as pd
import pytest
from problems import fit_small

import hpcgsm

METHODS = {
    "mcmc": {},
    "censored": {"model": {"name": "sm3"}, "inference": {"method": "censored", "profile": {"df": [3]}}},
}


def answer(directory):
    return hpcgsm.return_levels(directory, [5], draws=2, output=directory.parent / "levels.csv", quiet=True).sites


@pytest.fixture(scope="module", params=METHODS)
def sound(request, tmp_path_factory):
    return fit_small(tmp_path_factory.mktemp("sound") / "run", **METHODS[request.param]).directory, METHODS[
        request.param
    ]


def test_no_flipped_bit_changes_an_answer(sound, tmp_path, rng):
    directory = shutil.copytree(sound[0], tmp_path / "run")
    expected, noticed = answer(directory), set()
    for path in sorted(own for own in directory.rglob("*") if own.is_file()):
        content = path.read_bytes()
        is_read = path.name not in ("posterior.nc", "summary.csv", "profile.csv") and "checkpoints" not in path.parts
        for place in rng.integers(len(content), size=12 if is_read else 1):
            path.write_bytes(content[:place] + bytes([content[place] ^ 1 << rng.integers(8)]) + content[place + 1 :])
            try:
                found = answer(directory)
            except hpcgsm.HpcgsmError as error:
                noticed.add(path.name if path.name in str(error) else str(error))
            else:
                pd.testing.assert_frame_equal(found, expected)
        path.write_bytes(content)
    assert {"run.json", "data.nc", "setup.nc"} <= noticed <= {path.name for path in directory.rglob("*")}


@pytest.mark.parametrize("name", ["data.nc", "setup.nc", "status.json"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_fitting_again_mends_what_the_error_says_it_does(sound, tmp_path, name, kept):
    directory = shutil.copytree(sound[0], tmp_path / "run")
    expected, content = answer(directory), (directory / name).read_bytes()
    (directory / name).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(hpcgsm.HpcgsmError, match=f"{name} is damaged.*run the same fit again"):
        answer(directory)
    fit_small(directory, **sound[1])
    pd.testing.assert_frame_equal(answer(directory), expected)


def test_the_sound_data_of_another_run_are_refused(unbroken, tmp_path):
    directory = fit_small(tmp_path / "run", gaps=0.2).directory
    shutil.copy(unbroken.directory / "data.nc", directory)
    with pytest.raises(hpcgsm.HpcgsmError, match="the values are not those"):
        answer(directory)


def test_a_finished_run_that_has_lost_its_last_draws_is_refused(tmp_path):
    fit_small(tmp_path / "run", inference={"draws": 2})
    max((fit_small(tmp_path / "run").directory / "draws").iterdir()).unlink()
    with pytest.raises(hpcgsm.HpcgsmError, match="holds 2 of the run's 6 draws"):
        answer(tmp_path / "run")


def test_a_flipped_bit_in_the_name_of_an_empty_section_changes_no_answer(sound, tmp_path):
    """The checksum leaves such a section out, since an absent setting counts as its default."""
    directory = shutil.copytree(sound[0], tmp_path / "run")
    expected, content = answer(directory), (directory / "run.json").read_text()
    assert '"fixed": {}' in content
    (directory / "run.json").write_text(content.replace('"fixed": {}', '"fixee": {}'))
    pd.testing.assert_frame_equal(answer(directory), expected)
