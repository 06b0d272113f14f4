"""Stopping a fit and taking it up again."""

import json
import re
import shutil
import signal
import time
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from problems import contents, interrupt
from problems import fit_small as fit

import hpcgsm
from hpcgsm import _native
from hpcgsm.fitting import leader, trace
from hpcgsm.mcmc.chain import Chain
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.store import draws


@pytest.mark.parametrize(("iteration", "name"), [(1, "SIGUSR1"), (3, "SIGTERM"), (4, "SIGINT"), (7, "SIGUSR1")])
def test_a_stopped_fit_resumes_to_the_same_draws(unbroken, tmp_path, monkeypatch, iteration, name):
    interrupt(monkeypatch, iteration, lambda: signal.raise_signal(signal.Signals[name]))
    with pytest.raises(hpcgsm.StoppedError, match=name):
        fit(tmp_path)
    status = hpcgsm.open_run(tmp_path).status()
    assert (status["state"], status["iterations_done"]) == ("stopped", iteration)
    xr.testing.assert_equal(fit(tmp_path).posterior, unbroken.posterior)


def test_the_walltime_stops_a_fit_and_more_draws_extend_one(unbroken, tmp_path):
    with pytest.raises(hpcgsm.StoppedError, match="walltime"):
        fit(tmp_path, run={"walltime": "0:00:01"})
    assert fit(tmp_path, inference={"draws": 2}).posterior.sizes["draw"] == 2
    xr.testing.assert_equal(fit(tmp_path).posterior, unbroken.posterior)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inference": {"seed": 2}}, "inference.seed was 1 and is now 2"),
        ({"gaps": 0.2}, "the values have changed"),
        ({"inference": {"draws": 3}}, "already holds 6"),
    ],
)
def test_another_fit_leaves_the_directory_alone(unbroken, change, message):
    before = contents(unbroken.directory)
    with pytest.raises(hpcgsm.InputError, match=message):
        fit(unbroken.directory, **change)
    assert contents(unbroken.directory) == before


def test_a_live_run_can_be_read_but_not_fitted_again(tmp_path, monkeypatch):
    seen = {}

    def look():
        run = hpcgsm.open_run(tmp_path)
        seen.update(state=run.status()["state"], draws=run.posterior.sizes["draw"])
        with pytest.raises(hpcgsm.InputError, match="Another fit is running"):
            fit(tmp_path)

    interrupt(monkeypatch, 8, look)
    fit(tmp_path, run={"checkpoint_seconds": 0})
    assert seen == {"state": "running", "draws": 3}


def test_the_end_of_a_slurm_job_is_found(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time())))
    with pytest.raises(hpcgsm.StoppedError, match="the job's time limit"):
        fit(tmp_path)


def test_a_moved_run_resumes_and_records_all_its_software(unbroken, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(leader, "describe_software", lambda: {"numpy": "older"})
        fit(tmp_path / "here", inference={"draws": 2})
    shutil.move(tmp_path / "here", tmp_path / "there")
    xr.testing.assert_equal(fit(tmp_path / "there").posterior, unbroken.posterior)
    manifest = json.loads((tmp_path / "there" / "run.json").read_text())
    assert manifest["earlier_versions"] == [{"numpy": "older"}]
    assert {"hpcgsm", "numpy", "h5py"} < set(manifest["versions"])


def test_a_resume_on_another_type_of_processor_says_so(tmp_path, monkeypatch, capsys):
    fit(tmp_path, inference={"draws": 2})
    fit(tmp_path, inference={"draws": 3})
    assert "last digits" not in capsys.readouterr().err
    monkeypatch.setattr(_native, "instruction_set", lambda: "another kind")
    fit(tmp_path, inference={"draws": 4})
    assert re.search(
        "another type of processor: instructions was .* now another kind.*last digits", capsys.readouterr().err
    )


def test_a_job_restarts_once_however_often_it_is_requeued(tmp_path, monkeypatch):
    fit(tmp_path)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    for turn in (1, 2):  # the job was requeued before its first turn reached the fit
        monkeypatch.setenv("SLURM_RESTART_COUNT", str(turn))
        fit(tmp_path, restart=True)
        assert [path.name for path in tmp_path.glob("earlier-*")] == ["earlier-1"]


def test_a_stopped_extension_leaves_no_results_that_look_final(unbroken, tmp_path, monkeypatch, capsys):
    fit(tmp_path, inference={"draws": 2})
    interrupt(monkeypatch, 8, lambda: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(hpcgsm.StoppedError):
        fit(tmp_path)
    assert not {"posterior.nc", "summary.csv"} & {path.name for path in tmp_path.iterdir()}
    xr.testing.assert_equal(hpcgsm.open_run(tmp_path).posterior, unbroken.posterior.isel(draw=slice(4)))
    hpcgsm.return_levels(tmp_path, draws=2, quiet=True)
    assert "is stopped, so the answers are from what it has saved" in capsys.readouterr().err
    fit(tmp_path)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "posterior.nc", group="posterior"), unbroken.posterior)


def test_starting_over_keeps_every_earlier_run(unbroken, tmp_path, monkeypatch):
    fit(tmp_path)
    first = contents(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    second = fit(tmp_path, restart=True, inference={"seed": 2}).posterior
    xr.testing.assert_equal(fit(tmp_path, restart=True).posterior, unbroken.posterior)
    assert contents(tmp_path / "earlier-1") == first
    xr.testing.assert_equal(hpcgsm.open_run(tmp_path / "earlier-2").posterior, second)
    assert (tmp_path / "notes.txt").exists()

    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    fit(tmp_path, restart=True)
    assert not (tmp_path / "earlier-3").exists(), "a requeued job resumes"


def test_results_written_in_small_pieces_are_the_same(unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(trace, "MOST_PENDING_DRAWS", 4)
    monkeypatch.setattr(draws, "BLOCK_NUMBERS", 50)
    fit(tmp_path)
    assert len(list((tmp_path / "draws").iterdir())) == 2
    assert (tmp_path / "summary.csv").read_text() == (unbroken.directory / "summary.csv").read_text()
    written = xr.load_dataset(tmp_path / "posterior.nc", group="posterior")
    xr.testing.assert_identical(written, unbroken.posterior)


def test_memory_and_checkpoints_do_not_grow_with_the_chain(tmp_path, monkeypatch):
    """One real draw stands for all, so that the chains can be long."""
    sites, advance, made = 100, Chain.advance, []

    def repeat(self, iteration, warmup):
        made[:] = made or [advance(self, iteration, warmup)]
        return made[0]

    monkeypatch.setattr(Chain, "advance", repeat)
    monkeypatch.setattr(trace, "MOST_PENDING_DRAWS", 200)
    monkeypatch.setattr(draws, "BLOCK_NUMBERS", 50_000)
    monkeypatch.setattr("hpcgsm.mcmc.diagnostics.BATCH_NUMBERS", 25_000)
    monkeypatch.setattr("hpcgsm.robust.replicates.MOST_DRAWS", 200)
    monkeypatch.setattr("hpcgsm.fitting.review.REPLICATES", (100, 100))
    peaks, sizes = [], []
    for count in (1, 300, 2300):
        tracemalloc.start()
        fit(tmp_path, sites=sites, inference={"draws": count})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        sizes.append(max((tmp_path / "checkpoints").iterdir()).stat().st_size)
    assert peaks[2] - peaks[1] < 0.2 * 2000 * 2 * sites * 8, "a fifth of what holding the new draws would take"
    assert sizes[2] == sizes[1]


def test_keeping_each_chains_likelihood_changes_no_draw(tmp_path):
    kept, dropped = (
        fit(tmp_path / str(most), field={"algebra": "dense"}, options=SamplerOptions(most_kept_values=most))
        for most in (1e6, 0)
    )
    assert kept.posterior.equals(dropped.posterior)


def test_failed_algebra_is_explained(tmp_path, monkeypatch):
    interrupt(monkeypatch, 2, lambda: np.linalg.cholesky([[-1.0]]))
    with pytest.raises(hpcgsm.HpcgsmError, match="no wild values"):
        fit(tmp_path)
