"""SIGKILL at any moment, on any number of ranks."""

import itertools
import time

import numpy as np
import psutil
from problems import assert_same_draws, write_tiled_run
from processes import end, needs_mpi, started, wait_until

import hpcgsm

KILLS, DRAWS = 50, 120
WARMUP = 6

# Its writes are slow, as on a busy file system, so that kills can find them.
# numba's cache is safe on a local disk, and saves a third of the test's time.
SLOW_WRITES = """
import time
from hpcgsm.cli import main
from hpcgsm.store import files, hdf5

def slowed(function, seconds):
    return lambda *arguments: time.sleep(seconds) or function(*arguments)

hdf5._Sink.write = slowed(hdf5._Sink.write, 0.002)
files._flush = slowed(files._flush, 0.02)
main()
"""


def scratch_files(run):
    return set(run.glob("*/.*.partial"))


def newest(run):
    return max((int(path.stem) for path in run.glob("checkpoints/*.h5")), default=-1)


def kill_once(launcher, run, kind, rng):
    """Every wait is for progress or is short, so the run gets about as far on any machine."""
    stale, first = scratch_files(run), newest(run)
    if kind == "start-up":
        time.sleep(rng.uniform(0, 1.5))
    elif kind == "write":
        wait_until(lambda: scratch_files(run) - stale, pause=0.002)
        time.sleep(rng.uniform(0, 0.03))
    else:
        wait_until(lambda: newest(run) > first, pause=0.01)
        time.sleep(rng.uniform(0, 0.2))
    assert launcher.poll() is None
    if kind == "one rank":
        family = [psutil.Process(launcher.pid), *psutil.Process(launcher.pid).children(recursive=True)]
        rng.choice([member for member in family if "python" in member.name()]).kill()
        launcher.communicate(timeout=60)  # the pipes close only once every rank has gone
    end(launcher)
    return bool(scratch_files(run) - stale)


@needs_mpi
def test_many_kills_change_no_draw(alone, tmp_path):
    config, run, rng = write_tiled_run(tmp_path, draws=DRAWS), tmp_path / "run", np.random.default_rng(0)
    options = {"program": ("-c", SLOW_WRITES), "NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    kinds = itertools.cycle(["all ranks", "write", "one rank", "write", "start-up"])
    in_a_write, progress = 0, []
    for _, kind, ranks in zip(range(KILLS), kinds, itertools.cycle([1, 2, 3, 1, 5, 1, 2])):
        with started("fit", config, "--set=run.checkpoint_seconds=0", ranks=ranks, **options) as launcher:
            in_a_write += kill_once(launcher, run, kind, rng)
        progress.append(newest(run))
    assert progress == sorted(progress)
    assert progress[-1] > WARMUP
    assert in_a_write >= KILLS // 10
    hpcgsm.fit(config, quiet=True)
    assert_same_draws(run, alone, DRAWS)
    assert not scratch_files(run)
