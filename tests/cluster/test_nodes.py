"""Jobs whose groups of ranks span several nodes of a real SLURM, with nothing but a network between them."""

import os
import signal
import sys
from pathlib import Path

import psutil
import pytest
from problems import ROOT, assert_same_draws, write_tiled_run
from processes import LIBRARIES, needs_root, wait_until
from slurm_cluster import log_of, needs_slurm, running_cluster

import hpcgsm

pytestmark = [needs_root, needs_slurm, pytest.mark.skipif("openmpi" not in LIBRARIES, reason="there is no Open MPI")]

TWO_A_NODE = "--set=slurm.options={nodes = 3, ntasks-per-node = 2}"


@pytest.fixture
def cluster():
    with running_cluster(3) as own:
        yield own


def wait_for_iteration(cluster, run, iteration):
    def is_there():
        assert cluster.run("squeue", "--noheader"), log_of(run)
        return (run / "run.json").exists() and hpcgsm.open_run(run).status()["iterations_done"] >= iteration

    wait_until(is_there, pause=0.5)


def test_a_requeued_job_resumes_on_fewer_nodes_with_the_same_draws(cluster, alone, tmp_path):
    run = tmp_path / "run"
    job = cluster.submit(write_tiled_run(tmp_path, draws=100), TWO_A_NODE, turns=1, seconds=0.3)
    wait_for_iteration(cluster, run, 8)
    assert hpcgsm.open_run(run).status()["groups"] == [3, 3]
    cluster.run("scancel", "--signal=USR1", job)
    wait_until(lambda: cluster.run("squeue", "--noheader", "--format=%T") == "PENDING", pause=0.5)
    cluster.run("scontrol", "update", f"JobId={job}", "NumNodes=2-2", "NumTasks=4")
    assert cluster.wait(job) == [("COMPLETED", 1)], log_of(run)
    before, after = log_of(run).split("Stopped by SIGUSR1")
    assert "on 6 ranks, in 2 groups" in before
    assert "on 4 ranks, in 2 groups" in after
    assert "Resuming after iteration" in after
    assert_same_draws(run, alone, 100)


def ranks_of(config):
    """The processes of the job that fits this configuration, by rank."""
    fits = [own for own in psutil.process_iter(["cmdline"]) if str(config) in (own.info["cmdline"] or ())]
    return {int(own.environ()["SLURM_PROCID"]): own for own in fits if "SLURM_STEP_ID" in own.environ()}


def test_a_killed_master_ends_the_job_with_one_message_and_nothing_is_lost(cluster, alone, tmp_path):
    config, run = write_tiled_run(tmp_path, draws=100), tmp_path / "run"
    job = cluster.submit(config, TWO_A_NODE, "--set=run.checkpoint_seconds=0", turns=1, seconds=0.3)
    wait_for_iteration(cluster, run, 8)
    os.kill(ranks_of(config)[3].pid, signal.SIGKILL)  # the second group's master
    assert cluster.wait(job) == [("FAILED", 0)], log_of(run)
    (message,) = [line for line in log_of(run).splitlines() if line.startswith("error:")]
    assert "A rank was killed" in message
    assert "Traceback" not in log_of(run)
    assert not ranks_of(config)

    assert cluster.wait(cluster.submit(config, "--nodes=2")) == [("COMPLETED", 0)], log_of(run)
    assert int(log_of(run).partition("Resuming after iteration ")[2].partition(".")[0]) >= 8
    assert_same_draws(run, alone, 100)


def test_the_scaling_job_prints_a_row_for_each_number_of_ranks(cluster, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = ["--parsable", "--nodes=3", "--ntasks-per-node=1", f"--chdir={tmp_path}"]
    script, config = ROOT / "jobs" / "scaling.sbatch", write_tiled_run(tmp_path)
    job = cluster.run("sbatch", *options, script, config, PATH=path, SLURM_MPI_TYPE="pmix")
    assert cluster.wait(job) == [("COMPLETED", 0)], log_of(tmp_path)
    rows = [line.split() for line in log_of(tmp_path).partition("time spent working\n")[2].splitlines()]
    assert [row[:2] for row in rows] == [["1", "1"], ["2", "2"], ["3", "2"]]
    assert rows[0][3:] == ["1.0", "100%", "100%"]
    assert not list(tmp_path.glob("scaling.*")) + list(tmp_path.glob("run"))
