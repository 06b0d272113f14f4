"""Jobs under a real slurmctld and slurmd, which run in a network namespace of their own."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from problems import ROOT, assert_same_draws, write_tiled_run
from processes import IN_CI, LIBRARIES, Namespace, end, needs_root, wait_until

import hpcgsm

pytestmark = [needs_root, pytest.mark.skipif(not (IN_CI or shutil.which("slurmd")), reason="there is no SLURM")]

SETTINGS = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={state}/munge.socket
StateSaveLocation={state}/controller
SlurmdSpoolDir={state}/node
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=20
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=short Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""

# Python imports this as it starts. It makes a fit take as long as a test needs, at no cost in CPU time.
SLOW_ITERATIONS = """
import os, time
if os.environ.get("SLURM_STEP_ID") and int(os.environ.get("SLURM_RESTART_COUNT", 0)) < {turns}:
    from hpcgsm.mcmc.chain import Chain
    advance = Chain.advance
    Chain.advance = lambda self, iteration, warmup: time.sleep({seconds}) or advance(self, iteration, warmup)
"""


class Cluster:
    def __init__(self, network, state):
        self._network = network
        self.variables = {"SLURM_CONF": str(state / "slurm.conf"), **next(iter(LIBRARIES.values())).variables}

    def run(self, *arguments, **variables):
        return self._network.run(*arguments, **self.variables | variables)

    def submit(self, config, *arguments, turns=0, seconds=0, **variables):
        """The job's iterations are slow for its first turns in the queue."""
        (config.parent / "sitecustomize.py").write_text(SLOW_ITERATIONS.format(turns=turns, seconds=seconds))
        path = os.pathsep.join([str(config.parent), str(ROOT)])
        said = self.run(sys.executable, "-m", "hpcgsm", "submit", config, *arguments, PYTHONPATH=path, **variables)
        return said.partition("Submitted job ")[2].partition(",")[0]

    def wait(self, job):
        """Each task's state and number of restarts, at the end. SLURM would hold a requeued one for two minutes."""

        hurried = set()

        def has_ended():
            columns = "--Format=JobArrayID,RestartCnt,State,Reason"
            waiting = self.run("squeue", "--noheader", "--array", f"--jobs={job}", columns).splitlines()
            for name, turn, *state in map(str.split, waiting):
                if state == ["PENDING", "BeginTime"] and (name, turn) not in hurried:
                    hurried.add((name, turn))
                    # A job that starts in the second in which it ended finds its credential revoked.
                    self.run("scontrol", "update", f"JobId={name}", "StartTime=now+3")
            return not waiting

        wait_until(has_ended, seconds=900, pause=1)
        records = self.run("scontrol", "--oneliner", "show", "job", job).splitlines()
        fields = [dict(word.partition("=")[::2] for word in record.split()) for record in records]
        return [(own["JobState"], int(own["Restarts"])) for own in fields]


@pytest.fixture
def cluster():
    with ExitStack() as stack:
        state = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # a socket's path must be short
        network = stack.enter_context(Namespace("net", "mount"))
        # Every test's first job has the same number, after which MPICH names its shared memory.
        network.run("mount", "--types=tmpfs", "tmpfs", "/dev/shm")
        network.run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # look-ups of names fail without it
        (state / "slurm.conf").write_text(SETTINGS.format(host=socket.gethostname().partition(".")[0], state=state))
        cluster = Cluster(network, state)

        def start(*arguments):
            log = stack.enter_context((state / f"{arguments[0]}.out").open("w"))
            variables = os.environ | cluster.variables
            stack.callback(end, subprocess.Popen([*network.enter, *arguments], env=variables, stdout=log, stderr=log))

        network.run("mungekey", "--create", f"--keyfile={state}/munge.key")
        files = (f"--{kind}-file={state}/munge.{kind}" for kind in ("key", "pid", "seed"))
        start("munged", "--foreground", "--force", f"--socket={state}/munge.socket", *files)
        wait_until((state / "munge.socket").exists, seconds=60)
        for daemon, folder in (("slurmctld", "controller"), ("slurmd", "node")):
            (state / folder).mkdir()
            start(daemon, "-D")
        wait_until(lambda: cluster.run("sinfo", "--noheader", "--format=%T") == "idle", seconds=60, pause=0.5)
        try:
            yield cluster
        finally:
            cluster.run("scancel", "--partition=short", "--signal=KILL", "--full")


def log_of(run):
    return "".join(path.read_text() for path in sorted(run.glob("slurm-*.out")))


def test_jobs_outlive_their_time_limits(cluster, alone, tmp_path):
    """One stops itself in time, twice. The other is caught in an iteration. They share the wait."""
    configs = []
    for name in ("timely", "caught"):
        (tmp_path / name).mkdir()
        configs.append(write_tiled_run(tmp_path / name, draws=60))  # more than two turns of a minute can hold
    timely = cluster.submit(configs[0], "--tasks=2", "--time=1", turns=2, seconds=1)
    caught = cluster.submit(configs[1], "--time=1", turns=1, seconds=1000)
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
