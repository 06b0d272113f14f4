"""Chooses how the likelihood is computed, by the time that an effective draw is expected to take.

benchmarks/speed/algebras.py sets these costs beside measured ones. They are nanoseconds on one AMD Zen 3 core, and only
their ratios matter. The choice depends on the data alone, and never on a timing, so that a seed fixes the draws.
"""

import numpy as np

from hpcgsm.config.schema import AlgebraName, Config
from hpcgsm.data.observations import Observations
from hpcgsm.model.fields.base import Field
from hpcgsm.model.fields.spde import SpdeField

SLOWNESS = {"sequential": 1.0, "dense": 2.0, "sparse": 6.0}
"""These are the cycles that an effective draw takes with censored data. Almost no nugget widens the gaps far more."""
UNCENSORED_SLOWNESS = {"sequential": 1.0, "dense": 1.0, "sparse": 3.0}
MOST_WHOLE_SITES = 3000  # beyond them a mesh is used if there is one, since matrices of sites by sites take gigabytes


def cycle_nanoseconds(algebra: AlgebraName, observed: Observations, field: Field) -> float:
    (days, sites), counts = observed.values.shape, observed.exceedances
    if algebra == "sequential":
        return days * sites * (170 + 0.3 * sites) + 45 * sites**2 + 0.1 * sites**3
    if algebra == "sparse":
        assert isinstance(field, SpdeField)
        return float(np.sum(len(field.mass) * (350 + 28 * np.sqrt(counts)) + 1000 * counts))
    distinct = np.bitwise_count(np.unique(np.packbits(observed.exceeds, axis=1), axis=0)).sum(axis=1, dtype=float)
    inverses = np.sum(np.where(distinct > 0.8 * sites, 0.4 * (sites - distinct) * sites**2, 0.04 * distinct**3))
    by_day = sites * (100 + 0.4 * sites + 3 * counts) if observed.censored.any() else sites * (150 + 1.2 * counts)
    return float(by_day.sum() + inverses + 50 * sites**2 + 0.1 * sites**3)


def needs_whole_matrix(config: Config) -> bool:
    """Tells whether a fit must hold a matrix of sites by sites, whatever is chosen."""
    if config.inference.method != "mcmc":
        return True
    return not (
        config.field.kind == "vecchia" or (config.field.kind == "spde" and config.field.algebra in ("auto", "sparse"))
    )


def choose_algebra(config: Config, observed: Observations, field: Field) -> AlgebraName:
    if config.field.algebra != "auto":
        return config.field.algebra
    if config.inference.method != "mcmc":
        return "dense"
    if config.field.kind == "vecchia":
        return "sequential"
    is_censored, has_mesh = observed.censored.any(), isinstance(field, SpdeField)
    if has_mesh and field.sites > MOST_WHOLE_SITES:
        return "sparse"
    # With nothing censored, dense algebra has no field among its latents, and no sequence has anything to draw.
    offered: list[AlgebraName] = ["sequential", "dense"] if is_censored else ["dense"]
    offered += ["sparse"] if has_mesh else []
    slowness = SLOWNESS if is_censored else UNCENSORED_SLOWNESS
    return min(offered, key=lambda algebra: slowness[algebra] * cycle_nanoseconds(algebra, observed, field))
