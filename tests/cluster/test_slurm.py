"""Jobs under a real slurmctld and slurmd, which run in a network namespace of their own."""

import os
import shlex
import sys
from pathlib import Path

import pytest
from problems import ROOT, assert_same_draws, write_small_run, write_tiled_run
from processes import LIBRARIES, needs_root, wait_until
from slurm_cluster import log_of, needs_slurm, running_cluster

import hpcgsm

pytestmark = [needs_root, needs_slurm]


@pytest.fixture
def cluster():
    with running_cluster() as own:
        yield own


def test_jobs_outlive_their_time_limits(cluster, alone, tmp_path):
    """One stops itself in time, twice. The other is caught in an iteration. They share the wait."""
    configs = []
    for name in ("timely", "caught"):
        (tmp_path / name).mkdir()
        configs.append(write_tiled_run(tmp_path / name, draws=60))  # more than two turns of a minute can hold
    timely = cluster.submit(configs[0], "--tasks=2", "--time=1", turns=2, seconds=2)
    caught = cluster.submit(configs[1], "--tasks=1", "--time=1", turns=1, seconds=1000)
    assert cluster.wait(timely) == [("COMPLETED", 2)], log_of(tmp_path / "timely" / "run")
    assert log_of(tmp_path / "timely" / "run").count("Stopped by the job's time limit") == 2
    assert cluster.wait(caught) == [("COMPLETED", 1)], log_of(tmp_path / "caught" / "run")
    for config in configs:
        assert_same_draws(config.parent / "run", alone, 60)


def test_a_grid_becomes_an_array_whose_tasks_requeue_alone(cluster, alone, tmp_path):
    folder = tmp_path / "it's 100% $HOME #1"
    folder.mkdir()
    config, name = write_tiled_run(folder), 'a "b" \\c $(d) #e \'f'
    job = cluster.submit(config, "--grid=model.knots=2,3", f"--set=slurm.name={name}", turns=1, seconds=0.3)
    assert set(cluster.run("squeue", "--noheader", f"--jobs={job}", "--format=%j").splitlines()) == {name}
    wait_until((folder / "run" / "knots=3" / "run.json").exists)
    cluster.run("scancel", "--signal=USR1", f"{job}_1")
    assert sorted(cluster.wait(job)) == [("COMPLETED", 0), ("COMPLETED", 1)], log_of(folder / "run")
    assert hpcgsm.open_run(folder / "run" / "knots=2").config["model"]["knots"] == 2
    assert_same_draws(folder / "run" / "knots=3", alone)


def test_selects_candidates_are_fitted_as_an_array(cluster, tmp_path):
    config = write_small_run(tmp_path, days=800)
    job = cluster.submit(config, "--submit", "--set=slurm.tasks=1", "--set=field.kind=matern", name="select")
    assert cluster.wait(job) == [("COMPLETED", 0)] * 3, log_of(tmp_path / "run-candidates")
    runs = [hpcgsm.open_run(own.parent) for own in sorted(tmp_path.glob("run-candidates/*/run.json"))]
    assert [own.config["model"]["name"] for own in runs] == ["gaussian", "hot", "shot"]
    draws = [own.posterior for own in runs]
    with pytest.raises(hpcgsm.HpcgsmError, match="No candidate has converged"):
        hpcgsm.select(config, set=["field.kind=matern"], quiet=True)
    assert all(own.equals(hpcgsm.open_run(run.directory).posterior) for own, run in zip(draws, runs, strict=True))


def test_neither_a_cancelled_job_nor_a_failed_one_comes_back(cluster, tmp_path):
    config = write_tiled_run(tmp_path, draws=100)
    job = cluster.submit(config, turns=1, seconds=0.3)
    wait_until((tmp_path / "run" / "checkpoints" / "000000000.h5").exists)
    cluster.run("scancel", job)
    assert cluster.wait(job) == [("CANCELLED", 0)]
    assert "Stopped by SIGTERM" in log_of(tmp_path / "run")

    job = cluster.submit(config, "--set=run.checkpoint_seconds=0", turns=1, seconds="0 if iteration < 20 else 1 / 0")
    assert cluster.wait(job) == [("FAILED", 0)]
    assert "ZeroDivisionError" in log_of(tmp_path / "run")


def test_a_signal_to_the_whole_job_stops_the_fit_with_a_checkpoint(cluster, tmp_path):
    """srun is one of the job's processes, and would answer SIGTERM by killing the ranks."""
    job = cluster.submit(write_tiled_run(tmp_path, draws=100), turns=1, seconds=0.3)
    wait_until((tmp_path / "run" / "checkpoints" / "000000000.h5").exists)
    cluster.run("scancel", "--full", "--signal=TERM", job)
    assert cluster.wait(job) == [("FAILED", 0)]
    assert "Stopped by SIG" in log_of(tmp_path / "run")


def test_a_job_whose_ranks_were_killed_starts_again_on_the_same_node(cluster, alone, tmp_path):
    config = write_tiled_run(tmp_path)
    job = cluster.submit(config, "--tasks=2", turns=1, seconds=1000)
    wait_until((tmp_path / "run" / "checkpoints" / "000000000.h5").exists)
    assert "mpich" not in cluster.run("ls", "/dev/shm")
    cluster.run("scontrol", "requeue", job)  # The ranks are in an iteration, so SLURM has to kill them.
    assert cluster.wait(job) == [("COMPLETED", 1)], log_of(tmp_path / "run")
    assert_same_draws(tmp_path / "run", alone)


def exports(variables):
    """Lines of shell. They also pass on any choice of OpenBLAS's kernels, on which the draws' last digits depend."""
    variables = {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")} | variables
    return "".join(f"export {name}={shlex.quote(value)}\n" for name, value in variables.items())


def test_the_job_is_as_asked_whatever_the_variables_say(cluster, alone, tmp_path):
    """Its module loads another MPI library than the one which `submit` sees, where there are two."""
    module = {**list(LIBRARIES.values())[-1].variables, "PYTHONPATH": str(ROOT)}
    (tmp_path / ".bash_profile").write_text(f"module() {{\n{exports(module)}}}\n")
    variables = {
        "SBATCH_EXPORT": f"HOME={tmp_path}",  # This is like NONE, but lets the shell find the function above.
        "SBATCH_PARTITION": "absent",
        "SBATCH_TIMELIMIT": "7",
        "SBATCH_NO_REQUEUE": "1",
        "SBATCH_ARRAY_INX": "0-1",
        "SBATCH_OUTPUT": str(tmp_path / "elsewhere"),
        "SLURM_MEM_PER_NODE": "2000",  # An interactive job sets this.
    }
    flags = ["--partition=short", "--time=30", "--module=mpi", "--set=slurm.memory=1G"]
    flags += ["--set=slurm.options={ntasks-per-node = 2, cpus-per-task = 2}"]
    job = cluster.submit(write_tiled_run(tmp_path), *flags, **variables)
    record = set(cluster.run("scontrol", "show", "job", job).split())
    assert {"TimeLimit=00:30:00", "Requeue=1", "NumTasks=2", "MinMemoryCPU=512M"} <= record
    assert cluster.wait(job) == [("COMPLETED", 0)], log_of(tmp_path / "run")
    assert "on 2 ranks" in log_of(tmp_path / "run")
    assert_same_draws(tmp_path / "run", alone)


@pytest.mark.parametrize("mpi", LIBRARIES)
def test_the_template_runs_with_each_library(cluster, alone, tmp_path, mpi):
    """The job inherits no variables, so the ranks have only what the user's lines in the script give them."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    before, after = (ROOT / "jobs" / "one-node.sbatch").read_text().split("# Load the site's")
    own = exports({"PATH": path, **LIBRARIES[mpi].variables})
    (tmp_path / "own.sbatch").write_text(f"{before}{own}#{after}")
    variables = {"SBATCH_EXPORT": "NONE", "SLURM_MPI_TYPE": "pmix" if mpi == "openmpi" else "pmi2"}
    options = ["--parsable", "--ntasks=2", f"--chdir={tmp_path}"]
    job = cluster.run("sbatch", *options, tmp_path / "own.sbatch", write_tiled_run(tmp_path), **variables)
    assert cluster.wait(job) == [("COMPLETED", 0)], log_of(tmp_path)
    assert "on 2 ranks" in log_of(tmp_path)
    assert_same_draws(tmp_path / "run", alone)
