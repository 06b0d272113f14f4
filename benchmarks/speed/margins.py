"""Times the first fit of `gpd` margins with site effects, and its robust influence, at more and more sites.

Each site has 2,000 days in 20 years, and a scale of its own. It exits with status 1 if the time or the memory grows
clearly faster than the sites do.
"""

import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common.harness import processor
from hpcgsm.data.blocks import cut_blocks
from hpcgsm.data.dataset import load_dataset
from hpcgsm.problem.build import censored_data
from hpcgsm.problem.configuration import load_config
from hpcgsm.problem.margins import margins_kind

SITES, DAYS, YEARS = (2000, 20_000), 2000, 20
MARGINS = {"kind": "gpd", "joint": False, "smoothing": "blocks", "constant": ["shape"], "site_effects": ["scale"]}
MOST_GROWTH = 2  # over that of the sites


def cost(count: int) -> np.ndarray:
    """The CPU seconds, and the peak of the memory beyond the data's own."""
    rng, ids = np.random.default_rng(1), [f"s{number}" for number in range(count)]
    values = pd.DataFrame(rng.exponential(np.exp(0.3 * rng.standard_normal(count)), (DAYS, count)), columns=ids)
    data = {"values": values, "sites": pd.DataFrame(rng.uniform(size=(count, 2)), ids, ["x", "y"])}
    config = load_config({"data": data, "margins": MARGINS})
    dataset, blocks = load_dataset(config.data), cut_blocks([], DAYS, DAYS / YEARS)
    observed = censored_data(config, dataset).observed
    tracemalloc.start()
    began = time.process_time()
    margins, _ = margins_kind(config).build(config, dataset.sites, observed, blocks)
    margins.first_stage(observed, blocks, ())
    seconds, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{count:,} sites: {seconds:.1f} CPU s, {peak / 1e6:,.0f} MB", flush=True)
    return np.array([seconds, peak])


def main() -> int:
    print(processor())
    with threadpool_limits(1):
        few, many = map(cost, SITES)
    return int((many / few > MOST_GROWTH * SITES[1] / SITES[0]).any())


if __name__ == "__main__":
    sys.exit(main())
