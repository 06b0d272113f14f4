"""The time and memory that a fit will take, without sampling."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from hpcgsm import _native
from hpcgsm.data.observations import Observations
from hpcgsm.fields.covariance import CovarianceFamily
from hpcgsm.fields.range_table import FEWEST_PANELS, NODES
from hpcgsm.fitting.plan import first_guess
from hpcgsm.mcmc.block import first_state
from hpcgsm.mcmc.day_kernel import DayKernel
from hpcgsm.mcmc.likelihood import Process, TileLikelihood
from hpcgsm.mcmc.machine import prepare_process
from hpcgsm.mcmc.start import starting_values
from hpcgsm.mcmc.tiles import cut_tiles
from hpcgsm.mcmc.tuning import FROZEN
from hpcgsm.problem import Problem

TIMED_TILES = 4
OVERHEAD = 1.2  # the timed tiles stay in cache, and the best of three times is taken

PROGRAM_BYTES = 300e6  # Python and the libraries
WORKING_ARRAYS = 16  # of days by sites, beside one for each chain
SQUARE_ARRAYS = 25  # of sites by sites, beside the range table


@dataclass(frozen=True)
class Forecast:
    seconds_per_iteration: float
    """Of all the chains, on one rank."""
    iterations: int
    memory_bytes: float
    """On one rank alone."""


def _least_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def _cycle_seconds(problem: Problem) -> tuple[float, float]:
    """The time of the days' update and of the likelihood at new parameters, scaled up from a few tiles."""
    model, observed = problem.model, problem.censored.observed
    rng = np.random.default_rng(0)
    (values,) = starting_values(model, observed, [rng])
    family = CovarianceFamily(model.field, values)
    process = Process(model, values, family(values))
    tiles = cut_tiles(observed)
    stride = max(1, len(tiles) // TIMED_TILES)

    def seconds(part: Observations) -> tuple[float, float]:
        layout = _native.Layout(part.censored, part.exceeds, bool(observed.censored.any()))
        state = first_state(model, layout, len(part.values), False, rng)
        latents = state.latents
        kernel = DayKernel(state, rng, problem.config.sampler.leapfrog_steps, FROZEN)
        likelihood = TileLikelihood(process, part, layout)
        current = likelihood(latents)
        of_days = _least_seconds(lambda: kernel.move(likelihood, current))
        return of_days, _least_seconds(lambda: TileLikelihood(process, part, layout)(latents))

    of_days, of_parameters = np.mean([seconds(tile.observed) for tile in tiles[stride // 2 :: stride]], axis=0)
    return of_days * len(tiles), of_parameters * len(tiles) + _least_seconds(lambda: family(values))


def _memory_bytes(problem: Problem) -> float:
    observed = problem.censored.observed
    days, sites = observed.values.shape
    chains = problem.config.inference.chains
    exceedances = np.unique(observed.exceeds, axis=0).sum(axis=1)
    numbers = (WORKING_ARRAYS + chains) * days * sites + 2 * np.where(
        exceedances > 0.8 * sites, (sites - exceedances) * sites, exceedances**2.0
    ).sum()
    numbers += (SQUARE_ARRAYS + chains + FEWEST_PANELS * NODES) * sites**2
    if problem.mesh:
        numbers += 2 * problem.mesh.triangulation.nvertices * sites
    return PROGRAM_BYTES + 8 * numbers


def forecast(problem: Problem) -> Forecast:
    inference = problem.config.inference
    with threadpool_limits(1), np.errstate(all="ignore"):
        prepare_process()
        of_days, of_parameters = _cycle_seconds(problem)
    one_chain = problem.config.sampler.cycles * (of_days + of_parameters)
    iterations = inference.warmup + first_guess(inference.draws, inference.chains)
    return Forecast(OVERHEAD * inference.chains * one_chain, iterations, _memory_bytes(problem))
