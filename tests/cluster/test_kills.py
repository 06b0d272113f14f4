"""SIGKILL at any moment, on any number of ranks."""

import itertools
import os
import time

import numpy as np
import psutil
from problems import assert_same_draws, write_tiled_run
from processes import end, needs_mpi, started, wait_until

import hpcgsm

KILLS = int(os.environ.get("HPCGSM_KILLS", 50))
WARMUP = 6

# Its writes are slow, as on a busy file system, so that kills can find them. It holds still before the end, so that
# no kill comes too late. numba's cache is safe on a local disk, and saves a third of the test's time.
SLOW_WRITES = """
import os, time
from hpcgsm.cli import main
from hpcgsm.mcmc import momentum, sampler
from hpcgsm.store import files, hdf5

def slowed(function, seconds):
    return lambda *arguments: time.sleep(seconds(*arguments)) or function(*arguments)

momentum._mix_in_normals.enable_caching()
hdf5._Sink.write = slowed(hdf5._Sink.write, lambda *_: 0.001)
files._flush = slowed(files._flush, lambda _: 0.01)
sampler.Sampler.advance = slowed(sampler.Sampler.advance, lambda _, chain, iteration: 1000 * (iteration == 160))
main()
"""


def scratch_files(run):
    return set(run.glob("*/.*.partial"))


@needs_mpi
def test_many_kills_change_no_draw(alone, tmp_path):
    config, run, rng = write_tiled_run(tmp_path, draws=160), tmp_path / "run", np.random.default_rng()
    options = {"program": ("-c", SLOW_WRITES), "NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    in_a_write, progress = 0, []
    for kill, ranks in zip(range(KILLS), itertools.cycle([1, 2, 3, 1, 5, 1, 2])):
        stale = scratch_files(run)
        with started("fit", config, "--set=run.checkpoint_seconds=0", ranks=ranks, **options) as launcher:
            if kill % 5 == 4:  # in the start-up
                time.sleep(rng.uniform(0, 4))
            else:
                assert launcher.stdout.readline().startswith("Fitting"), launcher.stderr.read()
                family = psutil.Process(launcher.pid).children(recursive=True)
                if kill % 5 < 2:
                    wait_until(lambda stale=stale: scratch_files(run) - stale, pause=0.002)
                time.sleep(rng.uniform(0, 0.03 if kill % 5 < 2 else 1.5))
                if kill % 5 == 3:  # one rank alone
                    rng.choice([member for member in family if "python" in member.name()]).kill()
                    launcher.wait(timeout=60)
                    psutil.wait_procs(family, timeout=5)
            assert launcher.poll() != 0
            end(launcher)
        in_a_write += bool(scratch_files(run) - stale)
        progress.append(max((int(path.stem) for path in run.glob("checkpoints/*.h5")), default=0))
    assert progress == sorted(progress)
    assert progress[-1] > WARMUP
    assert in_a_write >= KILLS // 10
    hpcgsm.fit(config, quiet=True)
    assert_same_draws(run, alone, 160)
    assert not scratch_files(run)
