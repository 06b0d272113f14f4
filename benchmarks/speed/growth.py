"""How time, memory and mixing grow with ten times the days, and with ten times the sites.

The data are simulated on a grid. Run it on an idle machine. It exits with status 1 if a target is missed.
"""

import argparse
import shutil
import sys
from typing import NamedTuple

from benchmarks.common.harness import HEADLINE, RUNS, fit, forecast_bytes, processor
from benchmarks.common.simulated import write_grid

MOST_FORECAST_ERROR = 0.3


class Cost(NamedTuple):
    seconds: float
    """Of an iteration of one chain."""
    megabytes: float
    autocorrelation_time: float
    forecast_error: float


def measure(sites: int, days: int, algebra: str, warmup: int, draws: int) -> Cost:
    config = write_grid(RUNS / f"grid-{sites}-{days}", sites, days)
    settings = (
        f"field.algebra={algebra}",
        "inference.chains=1",
        f"inference.warmup={warmup}",
        f"inference.draws={draws}",
    )
    shutil.rmtree(config.parent / "run", ignore_errors=True)
    result = fit(config, config.parent / "run", *settings, quiet=True)
    seconds, ess = result.run.status()["sampling_cpu_seconds"], float(result.run.summary["ess_bulk"][HEADLINE].min())
    error = forecast_bytes(config, *settings) / result.peak_bytes - 1
    cost = Cost(seconds / draws, result.peak_bytes / 1e6, draws / ess, error)
    print(f"{sites:,} sites by {days:,} days, {algebra}: {cost}", flush=True)
    return cost


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["days", "sites"])
    parser.add_argument("--sites", type=int, default=200, help="of the smaller problem")
    parser.add_argument("--days", type=int, default=244, help="of the smaller problem")
    parser.add_argument("--algebra", default="auto")
    parser.add_argument("--warmup", type=int, default=85)
    parser.add_argument("--draws", type=int, default=150)
    options = parser.parse_args()
    sizes = (10, 1) if options.what == "sites" else (1, 10)
    small, large = (
        measure(options.sites * across, options.days * along, options.algebra, options.warmup, options.draws)
        for across, along in ((1, 1), sizes)
    )
    print(processor())
    limits = (25, 12, 2) if options.what == "sites" else (11, 11)
    missed = max(abs(small.forecast_error), abs(large.forecast_error)) > MOST_FORECAST_ERROR
    for name, before, after, limit in zip(Cost._fields, small, large, limits, strict=False):
        print(f"{name}: {after / before:.2f} times (target {limit})")
        missed |= not after / before <= limit
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
