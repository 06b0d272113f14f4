"""The CPU time of an iteration on the simulated study, in this version over that in another.

Give it a folder that holds another version of the package, built on this machine. The two fit one chain at once,
with the same seed, through `hpcgsm.fit` alone. Run it on an idle machine. It takes about two minutes.
"""

import argparse
import json
import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.common.harness import ROOT, STUDY_CONFIG, processor, require_shared_files

PHASES = ("warm-up", "sampling")
FIT = """
import json, sys, hpcgsm
status = hpcgsm.fit(json.loads(sys.argv[1]), quiet=True).status()
print(status["warmup_cpu_seconds"], status["sampling_cpu_seconds"])
"""


def iteration_seconds(tree: Path, warmup: int, draws: int) -> dict[str, float]:
    """Those of the warm-up include the chain's start."""
    with TemporaryDirectory() as directory:
        config = tomllib.loads(STUDY_CONFIG.read_text())
        config |= {"inference": {"chains": 1, "warmup": warmup, "draws": draws}, "run": {"directory": directory}}
        done = subprocess.run(
            [sys.executable, "-P", "-c", FIT, json.dumps(config)],
            cwd=STUDY_CONFIG.parent,  # the configuration's paths start there
            env=os.environ | {"PYTHONPATH": str(tree.absolute())},
            capture_output=True,
            text=True,
        )
    if done.returncode:
        sys.exit(f"The fit with {tree} failed.\n{done.stderr}")
    totals = map(float, done.stdout.split())
    return {phase: total / count for phase, total, count in zip(PHASES, totals, (warmup, draws), strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder that holds the other version's hpcgsm/")
    parser.add_argument("--pairs", type=int, default=3, help="of fits, one with each version")
    parser.add_argument("--warmup", type=int, default=20)
    parser.add_argument("--draws", type=int, default=20)
    options = parser.parse_args()
    if min(options.pairs, options.warmup, options.draws) < 1:
        parser.error("--pairs, --warmup and --draws must be at least 1.")
    trees = {"this": ROOT, "other": options.other}
    for tree in trees.values():
        if not any(tree.glob("hpcgsm/_native*.so")):  # Python would fall back on the installed version
            parser.error(f"{tree} holds no built hpcgsm/.")
    require_shared_files()
    # A pair shares one core at the same time, so that changes in the machine's speed fall on both alike.
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

    print(f"{processor()}\nCPU s an iteration\n{'':6}{PHASES[0]:>10}{PHASES[1]:>10}")
    pairs = []
    for number in range(options.pairs):
        order = list(reversed(trees) if number % 2 else trees)
        with ThreadPoolExecutor() as threads:
            found = threads.map(lambda name: iteration_seconds(trees[name], options.warmup, options.draws), order)
            pair = dict(zip(order, found, strict=True))
        for name in trees:
            print(f"{name:6}" + "".join(f"{pair[name][phase]:10.4f}" for phase in PHASES), flush=True)
        pairs.append(pair)
    for phase in PHASES:
        ratios = [pair["this"][phase] / pair["other"][phase] for pair in pairs]
        print(
            f"{phase}: this version takes {median(ratios):.3f} times the other's time "
            f"(the median of the pairs, which range from {min(ratios):.3f} to {max(ratios):.3f})"
        )


if __name__ == "__main__":
    main()
