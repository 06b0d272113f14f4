"""Kills a fit of the built-in example at random moments until it finishes, and compares it with an unbroken one.

It exits with status 1 if any draw differs.
"""

import argparse
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

import hpcgsm

RANKS = (1, 2, 3, 5)


def finishes(arguments: list[str], seconds: float) -> bool:
    with subprocess.Popen(arguments, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as launcher:
        with suppress(subprocess.TimeoutExpired):
            if launcher.wait(seconds):
                sys.exit("A fit failed.")
            return True
        for process in [*psutil.Process(launcher.pid).children(recursive=True), launcher]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    return False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5000, help="of each of the four chains")
    parser.add_argument("--seconds", type=float, default=40, help="the longest wait before a kill")
    options, rng = parser.parse_args(), np.random.default_rng()
    with TemporaryDirectory() as folder:
        program = [sys.executable, "-m", "hpcgsm"]
        subprocess.run([*program, "example", folder], check=True)
        fit = [*program, "fit", f"{folder}/run.toml", f"--set=inference.draws={options.draws}"]
        subprocess.run(["mpiexec", "-n", "2", *fit, "--set=run.directory=unbroken"], check=True)
        kills, broken = 0, [*fit, "--set=run.checkpoint_seconds=1"]
        while not finishes(["mpiexec", "-n", str(rng.choice(RANKS)), *broken], rng.uniform(0, options.seconds)):
            kills += 1
        first, second = (hpcgsm.open_run(Path(folder) / name).posterior for name in ("unbroken", "run"))
    print(f"After {kills} kills the draws {'are the same' if first.equals(second) else 'differ'}.")
    return int(not first.equals(second))


if __name__ == "__main__":
    sys.exit(main())
