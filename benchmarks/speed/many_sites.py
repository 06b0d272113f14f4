"""Samples 20,000 simulated sites by 500 days on two ranks, and compares the peak memory with the forecast.

It exits with status 1 if a target is missed.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common.harness import RUNS, fit, forecast_bytes, processor
from benchmarks.common.simulated import write_grid

RANKS = 2
MOST_BYTES = 8e9
MOST_FORECAST_ERROR = 0.3


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=20_000)
    parser.add_argument("--days", type=int, default=500)
    parser.add_argument("--chains", type=int, default=4)
    options = parser.parse_args()
    config = write_grid(RUNS / f"grid-{options.sites}-{options.days}", options.sites, options.days)
    settings = f"inference.chains={options.chains}", "inference.warmup=1", "inference.draws=1", "sampler.cycles=1"
    with TemporaryDirectory() as directory:
        result = fit(config, Path(directory), *settings, ranks=RANKS)
        seconds = result.run.status()["sampling_cpu_seconds"] / options.chains
    expected = forecast_bytes(config, *settings, ranks=RANKS)
    print(f"\n{processor()}\na cycle of one chain: {seconds:.0f} CPU s")
    print(f"the ranks' peaks: {result.peak_bytes / 1e9:.2f} GB (target {MOST_BYTES / 1e9:.0f})")
    print(f"forecast: {expected / 1e9:.2f} GB")
    return int(result.peak_bytes > MOST_BYTES or abs(expected / result.peak_bytes - 1) > MOST_FORECAST_ERROR)


if __name__ == "__main__":
    sys.exit(main())
