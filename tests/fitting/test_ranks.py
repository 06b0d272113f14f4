"""Fits under mpiexec, with each MPI library."""

import re

import psutil
import pytest
from problems import SMALL_TOML, assert_same_draws, write_small_run, write_tiled_run
from processes import LIBRARIES, command, needs_mpi, wait_until

import hpcgsm

pytestmark = needs_mpi

FAIL_ON_ONE_RANK = """
import functools, sys
from hpcgsm.cli import main
from hpcgsm.mcmc.shard import Shard
from hpcgsm.parallel.world import world

@functools.wraps(Shard.move_latents)  # the other ranks are sent its name
def fail(*_):
    raise MemoryError("no room")

if world().rank == int(sys.argv.pop()):
    Shard.move_latents = fail
main()
"""

SIGNAL_ONE_RANK = """
import signal, sys
from hpcgsm.cli import main
from hpcgsm.mcmc.shard import Shard
from hpcgsm.parallel.world import world

kind, right = signal.Signals[sys.argv.pop()], Shard.begin

def begin(self, iteration, *rest):
    if (self._chain, iteration) == (1, 9):
        signal.raise_signal(kind)
    right(self, iteration, *rest)

if world().rank == world().size - 1:
    Shard.begin = begin
main()
"""

IN_PIECES = """
from hpcgsm.mcmc import ensemble, workload

ensemble.PIECE_VALUES = 70 * 47
workload.Workload.divides_process = lambda self, ranks: True
grouped = workload.Workload._grouped
workload.Workload.groups = lambda self, ranks: grouped(self, ranks, 1 if ranks == 3 else 2)
"""

FROM_PYTHON = """
import sys, hpcgsm
run = hpcgsm.fit(sys.argv[1], quiet=True)
sys.stdout.write(f"{run.summary.loc['tau', 'estimate']}\\n")
"""


TELL_OPENED_FILES = """
import sys
from hpcgsm.cli import main
from hpcgsm.parallel.world import world

def tell(event, arguments):
    if event == "open" and str(arguments[0]).startswith(folder):
        sys.stdout.write(f"rank {rank} opened a file\\n")

folder, rank = sys.argv.pop(), world().rank
sys.addaudithook(tell)
main()
"""


@pytest.fixture
def config(tmp_path):
    return write_tiled_run(tmp_path)


@pytest.fixture(params=LIBRARIES)
def mpi(request):
    return request.param


def test_draws_do_not_depend_on_the_ranks_and_only_rank_0_opens_files(alone, config, mpi):
    """The two groups differ in size, and one has more ranks than tiles."""
    done = command("fit", config, config.parent, ranks=9, mpi=mpi, program=("-c", TELL_OPENED_FILES))
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("on 9 ranks, in 2 groups") == 1
    assert "Only 8 of the 9 ranks have days" in done.stderr
    assert "\x1b" not in done.stdout, "a log gets no progress bar"
    assert {line for line in done.stdout.splitlines() if "opened" in line} == {"rank 0 opened a file"}
    assert_same_draws(config.parent / "run", alone)


def test_a_signal_to_one_rank_stops_all_and_other_ranks_resume(alone, config, mpi):
    stopped = command("fit", config, "SIGUSR1", ranks=3, mpi=mpi, program=("-c", SIGNAL_ONE_RANK))
    assert (stopped.returncode, stopped.stderr.count("Stopped by SIGUSR1")) == (75, 1)
    resumed = command("fit", config, ranks=2, mpi=mpi)
    assert "Resuming after iteration 9" in resumed.stdout
    assert_same_draws(config.parent / "run", alone)


def test_sparse_draws_do_not_depend_on_the_ranks_or_on_a_stop_in_warm_up(config):
    sparse = 'kind = "spde"\nalgebra = "sparse"\nmesh_edge = 0.1'
    config.write_text(config.read_text().replace('kind = "matern"', sparse).replace("warmup = 6", "warmup = 11"))
    assert command("fit", config, "SIGUSR1", ranks=3, program=("-c", SIGNAL_ONE_RANK)).returncode == 75
    resumed = hpcgsm.fit(config, quiet=True).posterior
    assert hpcgsm.fit(config, quiet=True, restart=True).posterior.equals(resumed)


@pytest.mark.parametrize("kind", ["vecchia", "spde"])
def test_a_divided_covariance_and_checkpoints_in_pieces_change_no_draw(tmp_path, kind):
    """With the mesh, the ranks also share its table. Four chains run as one group, and then as two."""
    config = write_small_run(tmp_path, sites=70, days=130)
    text = SMALL_TOML.replace("mesh_edge = 0.05", f'kind = "{kind}"').replace("chains = 2", "chains = 4")
    config.write_text(text + '[margins]\nkind = "gpd"\njoint = false\n')
    stopped = command("fit", config, "SIGUSR1", ranks=3, program=("-c", IN_PIECES + SIGNAL_ONE_RANK))
    assert stopped.returncode == 75, stopped.stderr
    assert command("fit", config, "SIGCONT", ranks=2, program=("-c", IN_PIECES + SIGNAL_ONE_RANK)).returncode == 0
    resumed = hpcgsm.open_run(tmp_path / "run").posterior.load()
    assert hpcgsm.fit(config, quiet=True, restart=True).posterior.equals(resumed)


def test_long_stretches_end_where_the_draws_decide_and_status_shows_who_worked(config):
    """Warm-up and sampling both end by their diagnostics."""
    lines = [line for line in config.read_text().splitlines() if not line.startswith(("warmup", "draws"))]
    config.write_text("\n".join(lines).replace("[inference]", "[inference]\ntarget_rhat = 1.2\ntarget_ess = 40"))
    assert command("fit", config, ranks=2).returncode == 0
    run = hpcgsm.open_run(config.parent / "run")
    shares, shown, draws = run.status()["working_shares"], command("status", run.directory).stdout, run.posterior.load()
    assert 0.1 < min(shares) < 1
    assert re.search(rf"in groups of 1, 1\n(.*\n)+ +ranks 0-1 +{shares[0]:.0%} +{shares[1]:.0%}", shown)
    assert hpcgsm.fit(config, quiet=True, restart=True).posterior.equals(draws)


def test_one_killed_worker_hangs_nothing(alone, config, mpi):
    every_iteration = "--set=run.checkpoint_seconds=0"
    done = command("fit", config, every_iteration, "SIGKILL", ranks=2, mpi=mpi, program=("-c", SIGNAL_ONE_RANK))
    assert done.returncode not in (0, 75)
    wait_until(lambda: not any(str(config) in (p.info["cmdline"] or ()) for p in psutil.process_iter(["cmdline"])))
    assert hpcgsm.open_run(config.parent / "run").status()["state"] == "stopped"
    hpcgsm.fit(config, quiet=True)
    assert_same_draws(config.parent / "run", alone)


@pytest.mark.parametrize(("rank", "ranks"), [(0, 2), (1, 2), (3, 4)], ids=["rank 0", "a master", "in its group"])
def test_an_error_on_one_rank_ends_all_with_one_message(config, mpi, rank, ranks):
    done = command("fit", config, rank, ranks=ranks, mpi=mpi, program=("-c", FAIL_ON_ONE_RANK))
    assert (done.returncode, done.stderr.count("no room")) == (1, 1)
    assert re.findall(r"On rank (\d)", done.stderr) == [str(rank)] * (rank > 0)
    assert "Traceback" not in done.stderr
    assert hpcgsm.open_run(config.parent / "run").status()["state"] == "failed"


def test_bad_input_is_told_once(config, mpi):
    done = command("fit", config, "--set", "model.knot=3", ranks=2, mpi=mpi)
    assert (done.returncode, done.stderr.count("Did you mean 'knots'")) == (2, 1)


def test_python_returns_the_run_on_every_rank(config, mpi):
    done = command(config, ranks=2, mpi=mpi, program=("-c", FROM_PYTHON))
    expected = hpcgsm.open_run(config.parent / "run").summary.loc["tau", "estimate"]
    assert [float(word) for word in done.stdout.split()] == [expected, expected]


@pytest.mark.skipif(len(LIBRARIES) < 2, reason="it takes two MPI libraries")
@pytest.mark.parametrize(("launcher", "library"), [("openmpi", "mpich"), ("mpich", "openmpi")])
def test_a_launcher_from_another_library_is_explained(config, launcher, library):
    done = command("fit", config, ranks=2, mpi=launcher, **LIBRARIES[library].variables)
    assert done.returncode == 1
    assert "does not match" in done.stderr
    assert not (config.parent / "run").exists()


def test_so_is_srun_with_the_wrong_kind(config, mpi):
    done = command("fit", config, SLURM_STEP_NUM_TASKS="4", **LIBRARIES[mpi].variables)
    assert done.returncode == 1
    assert {"mpich": "--mpi=pmi2", "openmpi": "--mpi=pmix"}.get(mpi, "sees each one alone") in done.stderr
