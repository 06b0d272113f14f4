"""The cost of one effective draw, and of a whole fit, on the simulated study, in sweeps of the published Gibbs sampler.

Run it on an idle machine. It exits with status 1 if a target is missed.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common.harness import HEADLINE, fit, processor, require_shared_files, run_baseline

TIMED_SWEEPS = 40
MOST_SWEEPS = 3
MOST_WHOLE_SWEEPS = 2500
WHOLE_ESS = 400
MOST_BYTES = 600e6
MOST_SAVING = 0.01


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    require_shared_files()

    with TemporaryDirectory() as directory:
        before = run_baseline(iterations=TIMED_SWEEPS)
        # With that R-hat, the fit ends once its ESS is reached.
        settings = f"inference.seed={options.seed}", f"inference.target_ess={WHOLE_ESS}", "inference.target_rhat=1.05"
        result = fit("shot_study", Path(directory), *settings)
        after = run_baseline(iterations=TIMED_SWEEPS)
        status, ess = result.run.status(), result.run.summary["ess_bulk"]
    sweep = (before + after) / 2
    seconds = status["sampling_cpu_seconds"] / ess.min()
    whole = result.wall_seconds / sweep

    print(f"\n{processor()}")
    print(f"baseline sweep: {before:.3f} CPU s before the fit, {after:.3f} after")
    print(f"slowest: {ess.idxmin()}, with bulk ESS {ess.min():.0f} in {status['sampling_cpu_seconds']:.0f} CPU s")
    print(f"effective draw: {seconds:.2f} CPU s, or {seconds / sweep:.1f} sweeps (target {MOST_SWEEPS})")
    of_scalars = status["sampling_cpu_seconds"] / ess[HEADLINE].min() / sweep
    print(f"of the slowest of {', '.join(HEADLINE)}, which is {ess[HEADLINE].idxmin()}: {of_scalars:.1f} sweeps")
    print(f"whole fit: {result.wall_seconds:.0f} s on the clock, or {whole:,.0f} sweeps (target {MOST_WHOLE_SWEEPS:,})")
    print(f"peak memory: {result.peak_bytes / 1e6:.0f} MB (target {MOST_BYTES / 1e6:.0f})")
    saving = status["saving_seconds"] / status["elapsed_seconds"]
    print(f"checkpoints: {saving:.2%} of the time (target {MOST_SAVING:.0%})")
    is_fast = seconds / sweep <= MOST_SWEEPS and whole <= MOST_WHOLE_SWEEPS
    return int(not (is_fast and result.peak_bytes < MOST_BYTES and saving < MOST_SAVING))


if __name__ == "__main__":
    sys.exit(main())
