"""The cost of one effective draw on the simulated study, in sweeps of the published Gibbs sampler.

Run it on an idle machine. It exits with status 1 if a target is missed.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import HEADLINE, baseline_sweep_seconds, fit, processor, require_shared_files

MOST_SWEEPS = 20
MOST_BYTES = 600e6
MOST_SAVING = 0.01


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--draws", type=int, default=75, help="of each of the four chains")
    options = parser.parse_args()
    require_shared_files()

    with TemporaryDirectory() as directory:
        before = baseline_sweep_seconds()
        result = fit(
            "shot_study", Path(directory), f"inference.seed={options.seed}", f"inference.draws={options.draws}"
        )
        after = baseline_sweep_seconds()
        status, ess = result.run.status(), result.run.summary.loc[HEADLINE, "ess_bulk"]
    sweep = (before + after) / 2
    seconds = status["sampling_cpu_seconds"] / ess.min()
    whole = status["sampling_cpu_seconds"] + status["warmup_cpu_seconds"]

    print(f"\n{processor()}")
    print(f"baseline sweep: {before:.3f} CPU s before the fit, {after:.3f} after")
    print(f"slowest: {ess.idxmin()}, with bulk ESS {ess.min():.0f} in {status['sampling_cpu_seconds']:.0f} CPU s")
    print(f"effective draw: {seconds:.2f} CPU s, or {seconds / sweep:.1f} sweeps (target {MOST_SWEEPS})")
    print(f"whole fit: {whole:.0f} CPU s, or {whole / sweep:,.0f} sweeps; {result.wall_seconds:.0f} s on the clock")
    print(f"peak memory: {result.peak_bytes / 1e6:.0f} MB (target {MOST_BYTES / 1e6:.0f})")
    saving = status["saving_seconds"] / status["elapsed_seconds"]
    print(f"checkpoints: {saving:.2%} of the time (target {MOST_SAVING:.0%})")
    return int(not (seconds / sweep <= MOST_SWEEPS and result.peak_bytes < MOST_BYTES and saving < MOST_SAVING))


if __name__ == "__main__":
    sys.exit(main())
