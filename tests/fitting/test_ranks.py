"""Fits under mpiexec."""

import pytest
import xarray as xr
from problems import command, needs_mpi, write_small_run

import hpcgsm

pytestmark = needs_mpi

DRAWS = ("--set", "inference.draws=12")

FAIL_ON_ONE_RANK = """
import sys
from hpcgsm.cli import main
from hpcgsm.mcmc.block import Block
from hpcgsm.parallel.world import world

def fail(*_):
    raise MemoryError("no room")

if world().rank == int(sys.argv.pop()):
    Block.move = fail
main()
"""

SIGNAL_ONE_RANK = """
import signal, sys
from hpcgsm.cli import main
from hpcgsm.mcmc.block import Block
from hpcgsm.parallel.world import world

kind, right = signal.Signals[sys.argv.pop()], Block.begin

def begin(self, chain, iteration, tuning):
    if (chain, iteration) == (1, 9):
        signal.raise_signal(kind)
    right(self, chain, iteration, tuning)

if world().rank == world().size - 1:
    Block.begin = begin
main()
"""

FROM_PYTHON = """
import sys, hpcgsm
run = hpcgsm.fit(sys.argv[1], quiet=True)
sys.stdout.write(f"{run.summary.loc['tau', 'estimate']}\\n")
"""


@pytest.fixture
def config(tmp_path):
    return write_small_run(tmp_path, sites=13, days=200)  # four tiles


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    config = write_small_run(tmp_path_factory.mktemp("alone"), sites=13, days=200)
    assert command("fit", config, *DRAWS).returncode == 0
    return hpcgsm.open_run(config.parent / "run").posterior


@pytest.mark.parametrize("ranks", [2, 5], ids=["two ranks", "more ranks than tiles"])
def test_draws_do_not_depend_on_the_ranks(alone, config, ranks):
    done = command("fit", config, *DRAWS, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(f"on {ranks} ranks") == 1
    xr.testing.assert_equal(hpcgsm.open_run(config.parent / "run").posterior, alone)


def test_a_signal_to_one_rank_stops_all_and_other_ranks_resume(alone, config):
    stopped = command("fit", config, *DRAWS, "SIGUSR1", ranks=3, program=("-c", SIGNAL_ONE_RANK))
    assert (stopped.returncode, stopped.stderr.count("Stopped by SIGUSR1")) == (75, 1)
    resumed = command("fit", config, *DRAWS, ranks=2)
    assert "Resuming after iteration 9" in resumed.stdout
    xr.testing.assert_equal(hpcgsm.open_run(config.parent / "run").posterior, alone)


def test_a_killed_fit_resumes_from_its_last_checkpoint(alone, config):
    command("fit", config, *DRAWS, "--set", "run.checkpoint_seconds=0", "SIGKILL", program=("-c", SIGNAL_ONE_RANK))
    assert hpcgsm.open_run(config.parent / "run").status()["state"] == "stopped"
    assert "Resuming after iteration 8" in command("fit", config, *DRAWS).stdout
    xr.testing.assert_equal(hpcgsm.open_run(config.parent / "run").posterior, alone)


@pytest.mark.parametrize("rank", [0, 1])
def test_an_error_on_one_rank_ends_all_with_one_message(config, rank):
    done = command("fit", config, rank, ranks=2, program=("-c", FAIL_ON_ONE_RANK))
    assert (done.returncode, done.stderr.count("no room")) == (1, 1)
    assert "Traceback" not in done.stderr
    assert hpcgsm.open_run(config.parent / "run").status()["state"] == "failed"


def test_bad_input_is_told_once(config):
    done = command("fit", config, "--set", "model.knot=3", ranks=2)
    assert (done.returncode, done.stderr.count("Did you mean 'knots'")) == (2, 1)


def test_python_returns_the_run_on_every_rank(config):
    done = command(config, ranks=2, program=("-c", FROM_PYTHON))
    expected = hpcgsm.open_run(config.parent / "run").summary.loc["tau", "estimate"]
    assert [float(word) for word in done.stdout.split()] == [expected, expected]


def test_a_launcher_from_another_library_is_noticed(config):
    done = command("fit", config, SLURM_STEP_NUM_TASKS="4")
    assert done.returncode == 1
    assert "sees each one alone" in done.stderr
