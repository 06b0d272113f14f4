"""Times `simulate --years 10000` on a run, such as that of Colorado, in sweeps of the published Gibbs sampler.

It exits with status 1 if that takes over 600 sweeps, or much more memory than a tenth of the years do.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common.harness import processor, require_shared_files, run_baseline
from benchmarks.speed.targets import TIMED_SWEEPS

YEARS, MOST_SWEEPS, MOST_GROWTH = 10_000, 600, 1.2


def cost(run: Path, years: int) -> tuple[float, float]:
    """Gives the whole command's CPU seconds, and its peak of memory in megabytes."""
    with TemporaryDirectory() as folder:
        arguments = ["simulate", str(run), f"--years={years}", f"--output={folder}/years.nc"]
        process = subprocess.Popen([sys.executable, "-m", "hpcgsm", *arguments], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The simulation failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", type=Path)
    run = parser.parse_args().run
    require_shared_files()
    before, (_, of_fewer), (seconds, peak), after = (
        run_baseline(iterations=TIMED_SWEEPS),
        cost(run, YEARS // 10),
        cost(run, YEARS),
        run_baseline(iterations=TIMED_SWEEPS),
    )
    sweeps = 2 * seconds / (before + after)
    print(f"{processor()}\n{seconds:.0f} CPU s, {sweeps:.0f} sweeps and {peak:.0f} MB. A tenth took {of_fewer:.0f} MB.")
    return int(sweeps > MOST_SWEEPS or peak > MOST_GROWTH * of_fewer)


if __name__ == "__main__":
    sys.exit(main())
