"""The time of a million quantiles of each law, its table included, over that of scipy.special.ndtri.

Run it on an idle machine. It exits with status 1 if a target is missed.
"""

import sys
import time
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

import hpcgsm
from benchmarks.common.harness import LAWS, processor
from hpcgsm.model.mixtures.base import _table
from hpcgsm.model.mixtures.laws.stable import _rule, table_of_every_phi

COUNT = 1_000_000
SITES = 1000
MOST_RATIO = 5
MOST_NANOSECONDS = 200


def nanoseconds(work: Callable[[], object]) -> float:
    """The median of five runs, each with no table left from the one before."""
    times = []
    for _ in range(5):
        _table.cache_clear()
        table_of_every_phi.cache_clear()
        _rule.cache_clear()
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return float(np.median(times)) * 1e9 / COUNT


def main() -> int:
    rng = np.random.default_rng(0)
    chances = np.where(rng.random(COUNT) < 0.5, rng.random(COUNT), 10 ** rng.uniform(-12, 0, COUNT))
    unit = nanoseconds(lambda: ndtri(chances))
    print(f"{processor()}\nndtri: {unit:.0f} ns")
    ratios = []
    for name, parameters in LAWS.items():
        own = nanoseconds(lambda name=name, parameters=parameters: hpcgsm.mixture(name, **parameters).isf(chances))
        ratios.append(own / unit)
        print(f"{name}: {own:.0f} ns, {own / unit:.1f} times ndtri (target {MOST_RATIO})")
    phi, scale = rng.uniform(0.05, 0.95, SITES), rng.uniform(0.5, 5, SITES)
    by_site = nanoseconds(lambda: hpcgsm.mixture("stable", phi=phi, scale=scale).isf(chances.reshape(-1, SITES)))
    print(
        f"stable, with its own phi and scale at each of {SITES:,} sites: {by_site:.0f} ns (target {MOST_NANOSECONDS})"
    )
    return int(max(ratios) > MOST_RATIO or by_site > MOST_NANOSECONDS)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
