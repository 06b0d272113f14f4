"""The largest value of every count. docs/configuration.md lists them.

They are not in the schema, which also reads the settings of stored runs, and must accept whatever those hold.
"""

import math
from collections.abc import Iterator

from hpcgsm.config.schema import Config

MOST = {
    "data.stride": 10**9,
    "data.days_per_year": 10**8,
    "model.knots": 100_000,
    "model.phi_knots": 10_000,
    "margins.splines": 10_000,
    "margins.season": 6,
    "inference.chains": 100_000,
    # The sum of these two must stay below 2^31, which the sampler's random streams keep for a chain's start.
    "inference.warmup": 10**9,
    "inference.draws": 10**9,
    "inference.bootstrap": 10**6,
    "inference.null_bootstrap": 10**6,
    "inference.block_days": 10**9,
    "sampler.cycles": 100_000,
    "sampler.leapfrog_steps": 100_000,
    "sampler.tiles": 10**9,
    "slurm.nodes": 10**6,
    "slurm.tasks": 10**8,
}
SEED_BITS = 512
MOST_PROFILE_VALUES = 100_000
MOST_GRID_CELLS = 100_000


def excesses(config: Config) -> Iterator[str]:
    """A sentence for each count that is above its limit."""
    for name, most in MOST.items():
        section, key = name.split(".")
        value = getattr(getattr(config, section), key)
        if isinstance(value, int | float) and value > most:
            yield f"{name} can be at most {most:,}."
    if config.inference.seed.bit_length() > SEED_BITS:
        yield f"inference.seed must be below 2^{SEED_BITS}."
    profile = config.inference.profile
    if (values := sum(map(len, profile.values())) if isinstance(profile, dict) else len(profile)) > MOST_PROFILE_VALUES:
        yield f"inference.profile can have at most {MOST_PROFILE_VALUES:,} values, and it has {values:,}."
    if math.prod(map(len, config.slurm.grid.values())) > MOST_GRID_CELLS:
        yield f"slurm.grid can have at most {MOST_GRID_CELLS:,} cells, one for each combination of its values."
