"""Damaged files, and disks that cannot be written."""

import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from problems import assert_same_draws, contents, interrupt, write_tiled_run
from problems import fit_small as fit
from processes import Namespace, command, needs_root

import hpcgsm
from hpcgsm.store.checkpoints import Tally, list_checkpoints, read_chain, read_tally, save_checkpoint
from hpcgsm.store.seals import DamagedError

EVERY_ITERATION = {"checkpoint_seconds": 0}


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip_a_byte(path):
    """In the last of the numbers."""
    content = bytearray(path.read_bytes())
    content[len(content.rstrip(b"\0")) - 9] ^= 0x10
    path.write_bytes(content)


@pytest.fixture
def failed(tmp_path, monkeypatch):
    """A run with checkpoints at iterations 6 and 7, and three files of draws."""
    interrupt(monkeypatch, 8, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fit(tmp_path, run=EVERY_ITERATION)
    assert hpcgsm.open_run(tmp_path).status()["state"] == "failed"
    return tmp_path


@pytest.mark.parametrize("name", ["checkpoints/000000007.h5", "draws/000000002.h5"])
@pytest.mark.parametrize("damage", [truncate, flip_a_byte, lambda path: path.write_bytes(b"")])
def test_a_damaged_newest_file_costs_one_checkpoint(unbroken, failed, capsys, name, damage):
    damage(failed / name)
    xr.testing.assert_equal(fit(failed).posterior, unbroken.posterior)
    said = capsys.readouterr().err
    assert f"{name} is damaged" in said
    assert "checkpoint of iteration 6" in said
    assert [read_tally(path).iterations_done for path in list_checkpoints(failed)] == [10, 6]


@pytest.mark.parametrize(
    "damage",
    [
        lambda run: flip_a_byte(run / "draws" / "000000000.h5"),
        lambda run: (run / "draws" / "000000001.h5").unlink(),
        lambda run: list(map(truncate, list_checkpoints(run))),
        lambda run: shutil.rmtree(run / "checkpoints"),
    ],
)
def test_damage_beyond_repair_changes_nothing(unbroken, failed, damage):
    damage(failed)
    before = contents(failed)
    with pytest.raises(hpcgsm.HpcgsmError, match="cannot be resumed"):
        fit(failed)
    assert contents(failed) == before
    xr.testing.assert_equal(fit(failed, restart=True).posterior, unbroken.posterior)


def test_a_reader_is_told_of_a_gap_in_the_draws(failed):
    (failed / "draws" / "000000001.h5").unlink()
    with pytest.raises(hpcgsm.HpcgsmError, match="is missing"):
        _ = hpcgsm.open_run(failed).posterior


def test_no_flipped_byte_of_a_checkpoint_goes_unnoticed(tmp_path, rng):
    """Each either makes the file unreadable, or lies in space that HDF5 does not use."""
    arrays = {"matrix": rng.random((3, 2)), "number": np.asarray(rng.random()), "empty": np.zeros((3, 0))}
    path = save_checkpoint(tmp_path, Tally(5, 1.5), [[arrays]], None)
    sound, noticed = path.read_bytes(), 0
    for place in range(len(sound)):
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 1 << place % 8]) + sound[place + 1 :])
        try:
            tally, found = read_tally(path), read_chain(path, 0)
        except DamagedError:
            noticed += 1
        else:
            assert tally == Tally(5, 1.5)
            np.testing.assert_equal(found, arrays)
    assert noticed > 7 * 8


def test_a_reader_polling_throughout_sees_whole_chains_and_disturbs_nothing(alone, tmp_path):
    config, seen, errors, ended = write_tiled_run(tmp_path, draws=40), [], [], threading.Event()

    def poll():
        while not ended.wait(0.01):
            try:
                if (tmp_path / "run" / "run.json").exists():
                    run = hpcgsm.open_run(tmp_path / "run")
                    seen.append((run.status()["state"], run.posterior))
            except Exception as error:
                errors.append(error)

    reader = threading.Thread(target=poll)
    reader.start()
    done = command("fit", config, "--set=run.checkpoint_seconds=0")
    ended.set()
    reader.join()
    assert (done.returncode, errors) == (0, [])
    assert {state for state, _ in seen} <= {"running", "finished"}
    assert len({posterior.sizes.get("draw") for _, posterior in seen}) > 3
    for _, posterior in seen:
        if posterior:
            xr.testing.assert_equal(posterior, alone.isel(draw=slice(posterior.sizes["draw"])))
    assert_same_draws(tmp_path / "run", alone, 40)


@needs_root
def test_a_full_or_read_only_disk_gives_one_error_and_loses_nothing(alone, tmp_path):
    config, disk = write_tiled_run(tmp_path), tmp_path / "disk"
    disk.mkdir()
    with Namespace("mount") as machine:
        machine.run("mount", "-t", "tmpfs", "-o", "size=20m", "tmpfs", disk)
        run = Path(f"/proc/{machine.pid}/root{disk}/run")

        def fit_there(*settings, **options):
            where = f"--set=run.directory={disk}/run"
            return command(
                "fit", config, where, "--set=run.checkpoint_seconds=0", *settings, before=machine.enter, **options
            )

        assert fit_there("--set=inference.draws=3").returncode == 0
        before = contents(run / "checkpoints")
        room = sum(map(len, contents(run).values())) + len(max(before.values())) * 3 // 4
        for option, reason in (("ro", "Read-only file system"), (f"rw,size={room}", "No space left on device")):
            machine.run("mount", "-o", f"remount,{option}", disk)
            done = fit_there(ranks=2)
            assert done.returncode == 1
            (message,) = done.stderr.splitlines()
            assert message.startswith("error: Cannot write")
            assert reason in message
            assert contents(run / "checkpoints") == before
        machine.run("mount", "-o", "remount,size=20m", disk)
        assert "Resuming after iteration 9" in fit_there().stdout
        shutil.copy(run / "posterior.nc", tmp_path)
    assert_same_draws(tmp_path, alone)
