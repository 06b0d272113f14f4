"""The time on the clock from the command to the end of the first iteration, on the simulated study.

Run it on an idle machine. It exits with status 1 if the target is missed.
"""

import subprocess
import sys
import time
from tempfile import TemporaryDirectory

from benchmarks.common.harness import STUDY_CONFIG, processor, require_shared_files

MOST_SECONDS = 5


def seconds() -> float:
    with TemporaryDirectory() as directory:
        arguments = ["fit", STUDY_CONFIG, f"--set=run.directory={directory}"]
        began = time.monotonic()
        with subprocess.Popen([sys.executable, "-m", "hpcgsm", *arguments], stdout=subprocess.PIPE, text=True) as fit:
            next(line for line in fit.stdout if line.startswith("warm-up 1/"))
            taken = time.monotonic() - began
            fit.kill()
    return taken


def main() -> int:
    require_shared_files()
    _, *later = (seconds() for _ in range(4))
    print(f"{processor()}\n{', '.join(f'{own:.1f}' for own in later)} s after the first use (target {MOST_SECONDS})")
    return int(max(later) > MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
