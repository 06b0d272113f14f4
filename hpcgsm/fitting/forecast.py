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
from hpcgsm.mcmc.likelihood import Latents, TileLikelihood
from hpcgsm.mcmc.machine import prepare_process
from hpcgsm.mcmc.start import starting_values
from hpcgsm.mcmc.tiles import cut_tiles
from hpcgsm.problem import Problem

TIMED_TILES = 4
TYPICAL_STEPS = 3
OVERHEAD = 1.5  # an iteration's time over that of its likelihoods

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


def _gradient_seconds(problem: Problem) -> tuple[float, float]:
    """The time of one gradient in the latents, and of one at new parameters, scaled up from a few tiles."""
    model, observed = problem.model, problem.censored.observed
    rng = np.random.default_rng(0)
    (values,) = starting_values(model, observed, [rng])
    covariance = CovarianceFamily(model.field, observed.values.shape[1], values)(values)
    tiles = cut_tiles(observed)
    stride = max(1, len(tiles) // TIMED_TILES)
    timed = tiles[stride // 2 :: stride]

    def seconds(part: Observations) -> tuple[float, float]:
        layout = _native.Layout(part.censored, part.exceeds)
        days, sites = part.values.shape
        latents = Latents(
            *(rng.standard_normal((days, n)) for n in (sites, layout.most_exceedances, model.mixture.latents))
        )
        likelihood = TileLikelihood(model, part, layout, values, covariance)
        afresh = _least_seconds(lambda: TileLikelihood(model, part, layout, values, covariance)(latents))
        return _least_seconds(lambda: likelihood.force(latents)), afresh

    of_latents, of_parameters = np.mean([seconds(tile.observed) for tile in timed], axis=0) * len(tiles)
    return of_latents, of_parameters


def _memory_bytes(problem: Problem) -> float:
    observed = problem.censored.observed
    days, sites = observed.values.shape
    chains = problem.config.inference.chains
    exceedances = np.unique(observed.exceeds, axis=0).sum(axis=1)
    numbers = (WORKING_ARRAYS + chains) * days * sites + 2 * np.square(exceedances, dtype=float).sum()
    numbers += (SQUARE_ARRAYS + chains + FEWEST_PANELS * NODES) * sites**2
    if problem.mesh:
        numbers += 2 * problem.mesh.triangulation.nvertices * sites
    return PROGRAM_BYTES + 8 * numbers


def forecast(problem: Problem) -> Forecast:
    inference, sampler = problem.config.inference, problem.config.sampler
    with threadpool_limits(1), np.errstate(all="ignore"):
        prepare_process()
        of_latents, of_parameters = _gradient_seconds(problem)
    one_chain = (
        sampler.cycles * ((sampler.leapfrog_steps or TYPICAL_STEPS) * of_latents + of_parameters) + of_parameters
    )
    iterations = inference.warmup + first_guess(inference.draws, inference.chains)
    return Forecast(OVERHEAD * inference.chains * one_chain, iterations, _memory_bytes(problem))
