"""What to ask of a cluster for a fit. It rests on estimated costs, and takes no timing."""

from typing import NamedTuple

from hpcgsm.fitting.memory import memory_need
from hpcgsm.mcmc.workload import Workload
from hpcgsm.problem.build import Problem
from hpcgsm.problem.sampler import sampler_options


class Allocation(NamedTuple):
    ranks: int
    speed_up: float
    """Over one rank."""
    bytes_per_rank: int
    """This is rank 0's need, which is the largest."""


def worthwhile_allocation(problem: Problem, most_ranks: int | None = None) -> Allocation:
    """A likelihood estimator takes seconds, unless it has refits, which run one to a rank."""
    options, inference = sampler_options(problem), problem.config.inference
    if inference.method == "mcmc":
        workload = Workload(problem.model, problem.censored.observed, options)
        ranks = workload.ranks_worth_having(most_ranks)
        speed_up = workload.speed_up(ranks)
    else:
        refits = inference.bootstrap + inference.null_bootstrap
        ranks = max(1, min(refits // 4, most_ranks or refits))
        speed_up = (1 + refits) / (1 + -(-refits // ranks))
    return Allocation(ranks, speed_up, round(memory_need(problem, options).on_node(1, ranks)))
