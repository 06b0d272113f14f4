"""The memory that a fit will take, and whether its machines have it."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from hpcgsm import _native
from hpcgsm.likelihood.algebra import has_field
from hpcgsm.mcmc.adaptation.latent_maps import choose_map
from hpcgsm.mcmc.distributed import keeps_evaluations
from hpcgsm.mcmc.ensemble import PIECE_VALUES
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.model.fields.range_table import FEWEST_PANELS, NODES
from hpcgsm.model.fields.spde import SpdeField
from hpcgsm.problem.build import Problem

# In bytes. benchmarks/speed/growth.py compares their sum with a fit's peak.
PROGRAM, LEADER_PROGRAM, NUMBA = 110e6, 110e6, 120e6
LEADER_VALUE, RANK_VALUE = 28, 10  # for each value of the data
LATENT, EXPORTED_COPIES = 12, 3  # with its momentum; rank 0 saves one piece of a chain at a time
DENSE_PAIR, DENSE_PAIR_WORKSPACE = 52, 50  # of sites: for each covariance that is held, and to build one
ESTIMATOR_PAIR, ESTIMATOR_VALUE = 100, 110
VERTEX = 6000  # for the factors, and a tile's solutions
LISTED, LISTED_WORKSPACE = 50, 250  # for each exceedance beside its neighbours' 8 each, and for each of one tile's
PLACED_VALUE, PLACE = 10, 64  # a chain has its own copy of rounded values, and each exceedance's place and indices
LINK, LINK_LAYER, SITE_WORKSPACE = 60, 40, 4000  # for a site's link to a parent, in each layer too, and for the site
MOST_NODES = 10_000
LOOKAHEAD_TERMS = 0.3  # for each value; real data have from 0.1 to 0.35


@dataclass(frozen=True)
class MemoryNeed:
    """In bytes."""

    of_leader: float
    of_each_rank: float
    divided: float
    """Among the ranks."""
    of_each_node: float = 0.0
    """The ranks there share it."""
    of_further_group: float = 0.0
    """This is its master's copy of the data, and its ranks'."""
    most_groups: int = 1

    def on_node(self, ranks_here: int, ranks: int, has_leader: bool = True) -> float:
        masters = math.ceil(min(self.most_groups, ranks) * ranks_here / ranks) - has_leader
        whole = has_leader * self.of_leader + self.of_each_node + masters * self.of_further_group
        return whole + ranks_here * (self.of_each_rank + self.divided / ranks)


def _table_bytes(problem: Problem) -> float:
    model = problem.model
    has_table = model.algebra == "dense" or (model.algebra == "sequential" and model.field.is_costly)
    return has_table * 8.0 * NODES * FEWEST_PANELS * model.field.sites**2


def _dense_bytes(problem: Problem, held: int) -> tuple[float, float]:
    """For each rank, and to divide, with that many likelihoods held at once."""
    observed, field = problem.censored.observed, problem.model.field
    counts = np.bitwise_count(np.unique(np.packbits(observed.exceeds, axis=1), axis=0)).sum(axis=1, dtype=float)
    inverses = np.minimum(
        (counts + 4) ** 2, np.where(counts > 0.8 * field.sites, field.sites - counts, np.inf) * field.sites
    )
    each = (held * DENSE_PAIR + DENSE_PAIR_WORKSPACE) * field.sites**2
    if isinstance(field, SpdeField):
        each += 24 * len(field.mass) * field.sites
    return each, held * 8 * inverses.sum()


def _sequential_bytes(problem: Problem, chains: int) -> tuple[float, float]:
    """For each rank, and to divide. The chains' references can all differ."""
    model, field = problem.model, problem.model.field
    layers = 1 + sum(own.name not in model.fixed for own in field.parameters)
    each = (LINK + (LINK_LAYER + 4 * chains) * layers) * len(field.ordering.parents) + SITE_WORKSPACE * field.sites
    if isinstance(field, SpdeField):
        each += 8 * NODES * field.sites**2 + 24 * len(field.mass) * field.sites
    return each, chains * LOOKAHEAD_TERMS * 4 * (1 + layers) * problem.dataset.values.size


def memory_need(problem: Problem, options: SamplerOptions) -> MemoryNeed:
    if problem.config.inference.method != "mcmc":
        days, sites = problem.dataset.values.shape
        return MemoryNeed(LEADER_PROGRAM, PROGRAM + ESTIMATOR_PAIR * sites**2 + ESTIMATOR_VALUE * days * sites, 0)
    model, observed, chains = problem.model, problem.censored.observed, problem.config.inference.chains
    (days, sites), counts = observed.values.shape, observed.exceedances
    held = 1 + (chains if keeps_evaluations(model, observed, options) else 1)
    if isinstance(model.field, SpdeField) and model.algebra == "sparse":
        width = len(model.field.mass)
        each = NUMBA + VERTEX * width + LISTED_WORKSPACE * np.sort(counts)[-_native.DAY_LANES :].sum()
        divided = (LISTED + 8 * options.vecchia.neighbours) * counts.sum()
    elif model.algebra == "sequential":
        width, (each, divided) = sites, _sequential_bytes(problem, chains)
    else:
        width, (each, divided) = sites, _dense_bytes(problem, held)
    latents = model.mixture.latents
    state = days * (LATENT * has_field(model, observed) * (width + counts.mean()) + (LATENT + 8) * latents)
    state += (
        4 * days * latents * (latents + model.dimension) * (choose_map(model, observed, options.latent_maps) == "shear")
    )
    state += (
        8 * days * latents * (1 + len(model.scalars)) * (model.mixture.has_knots and options.latent_maps.learns_days)
    )
    if observed.resolution is not None:
        state += PLACED_VALUE * days * sites + PLACE * counts.sum()
    evaluation = days * (4 * sites * (2 if model.algebra == "dense" else 1) + 16 * (counts.mean() + latents))
    return MemoryNeed(
        LEADER_PROGRAM + LEADER_VALUE * days * sites + EXPORTED_COPIES * state * min(PIECE_VALUES / (days * sites), 1),
        PROGRAM + each,
        divided + RANK_VALUE * days * sites + chains * state + held * evaluation,
        _table_bytes(problem),
        LEADER_VALUE * days * sites,
        chains,
    )


def shortage(need: MemoryNeed, machines: list[tuple[str, int]]) -> str | None:
    """What is lacking and what would do, if the ranks' machines are too small. Rank 0's comes first."""
    for (host, size), ranks in Counter(machines).items():
        wanted = need.on_node(ranks, len(machines), (host, size) == machines[0])
        if wanted <= size:
            continue
        problem = f"This fit needs about {wanted / 1e9:,.1f} GB on {host}, which has {size / 1e9:,.1f} GB."
        if (least := need.on_node(1, MOST_NODES)) > size:
            return (
                f"{problem} On any number of ranks, rank 0's node needs over {least / 1e9:,.1f} GB. "
                "Use fewer days or sites."
            )
        if fitting := [count for count in range(1, ranks + 1) if need.on_node(count, count) <= size]:
            return f"{problem} Run at most {fitting[-1]} ranks on it."
        nodes = next(count for count in range(2, MOST_NODES + 1) if need.on_node(1, count) <= size)
        return f"{problem} It would take {nodes:,} such nodes, with one rank on each, or fewer chains."
    return None
