"""The time that a fit will take. A step's cost is measured, but the number of steps often cannot be known."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from hpcgsm.base.arrays import Values
from hpcgsm.fitting import plan
from hpcgsm.likelihood.algebra import has_field
from hpcgsm.likelihood.process import Process, make_algebra
from hpcgsm.mcmc.chain import Chain, create_chains
from hpcgsm.mcmc.initial_values import initial_values
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.mcmc.workload import Workload
from hpcgsm.parallel.team import Team
from hpcgsm.parallel.world import World
from hpcgsm.problem.build import Problem
from hpcgsm.problem.sampler import sampler_options

TIMED_VALUES, FEWEST_TIMED_DAYS = 400_000, 64  # a larger record is thinned to that many
TIMED_WARMUP = 3  # iterations, with the first that is not timed
ENOUGH_SECONDS = 1.0  # for one timing to do
GRADIENTS, NESTED_SEARCHES = 10, 4  # that a search typically takes


@dataclass(frozen=True)
class Forecast:
    """Times are of all the chains, on one rank."""

    seconds_per_iteration: float
    seconds_per_warmup_iteration: float
    iterations: int
    """As the settings fix them, or else a typical number for simulated data."""
    least_seconds: float | None
    most_seconds: float | None
    """With the fewest and the most iterations that the settings allow. A search has no such limits."""
    tiles: int
    seconds_to_start: float = 0.0
    """They are spent once, mostly on the tables of the field."""
    typical_seconds: float | None = None
    """With that typical number of iterations."""


def _least_seconds(work: Callable[[], object]) -> float:
    times: list[float] = []
    while len(times) < 3 and sum(times) < ENOUGH_SECONDS:
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def _of_an_estimator(problem: Problem) -> Forecast:
    """An iteration is one evaluation of the likelihood."""
    from hpcgsm.estimators.objective import Tiles
    from hpcgsm.estimators.start import middle
    from hpcgsm.fitting.estimation import make_estimator

    estimator, inference = make_estimator(problem), problem.config.inference
    tiles, rng = Tiles(inference.method, problem.model, estimator.sample), np.random.default_rng(0)
    space = estimator.space
    centre = space.position(middle(space))
    with threadpool_limits(1), np.errstate(all="ignore"):
        seconds = _least_seconds(
            lambda: tiles({**problem.model.fixed, **space.values(centre + 1e-3 * rng.random(len(centre)))})
        )
    searches = 2 + inference.bootstrap + 3 * inference.null_bootstrap + 9 * len(inference.profile)
    evaluations = GRADIENTS * (len(centre) + 1) * searches
    is_nested = inference.method == "two-step" and estimator.sample.is_copula
    return Forecast(seconds, 0.0, evaluations * (NESTED_SEARCHES if is_nested else 1), None, None, len(tiles))


def _seconds_of_process(problem: Problem, options: SamplerOptions, values: Values) -> float:
    """What a proposal costs however few the days are: mostly the covariance."""
    model = problem.model
    algebra = make_algebra(model, has_field(model, problem.censored.observed), options.vecchia, options.lookahead)
    rng = np.random.default_rng(0)

    def build() -> None:
        Process(
            algebra, {**values, **{own.name: values[own.name] * (1 - 1e-9 * rng.random()) for own in model.scalars}}
        )

    build()  # this one fills the tables
    return _least_seconds(build)


class _Timing(NamedTuple):
    """The CPU seconds of an iteration, and those that a fit spends only once."""

    of_iteration: float
    once: float


def _time_stage(chain: Chain, iterations: range, cycles: int) -> _Timing:
    """An iteration that reaches a new range builds a table, which can take far longer than the iteration itself.

    So the same iterations are taken twice, and the second time counts. It is scaled to the mean number of cycles.
    """
    start, began, taken = chain.export(), time.process_time(), []
    for iteration in iterations:
        chain.advance(iteration, TIMED_WARMUP)
        taken.append(iteration)
        if (first := time.process_time() - began) > ENOUGH_SECONDS:
            break
    chain.restore(start)
    began = time.process_time()
    done = sum(chain.advance(iteration, TIMED_WARMUP).cycles for iteration in taken)
    second = time.process_time() - began
    return _Timing(second * cycles / done, max(first - second, 0))


def _time_iterations(problem: Problem, options: SamplerOptions, tiles: int) -> tuple[float, float, float]:
    """Gives an iteration's seconds in warm-up and after it, and the start's, by running the sampler on some days."""
    model, observed = problem.model, problem.censored.observed
    days, sites = observed.values.shape
    # An even choice by the number of exceedances has its share of the storms, which cost the most.
    order = np.argsort(observed.exceedances, kind="stable")
    timed = np.array_split(order, min(days, max(FEWEST_TIMED_DAYS, TIMED_VALUES // sites)))
    thinned, share = observed.on_days(np.array([own[len(own) // 2] for own in timed])), len(timed) / days
    short, some = replace(options.warmup, length=TIMED_WARMUP), replace(options.tiles, count=math.ceil(tiles * share))
    chain = create_chains(Team(World()), model, thinned, replace(options, warmup=short, tiles=some))[0]
    (values,) = initial_values(model, observed, options.scatter, [rng := np.random.default_rng(0)])
    began = time.process_time()
    chain.start(values, rng)
    chain.advance(1, TIMED_WARMUP)  # this one fills the first tables
    once = time.process_time() - began
    stages = range(2, TIMED_WARMUP + 1), range(TIMED_WARMUP + 1, TIMED_WARMUP + 20)
    timings = [_time_stage(chain, own, options.cycles) for own in stages]
    fixed = options.cycles * _seconds_of_process(problem, options, values) if share < 1 else 0.0
    in_warmup, after = (options.chains * (min(own, fixed) + max(own - fixed, 0) / share) for own, _ in timings)
    return in_warmup, after, once + sum(own.once for own in timings)


def _of_mcmc(problem: Problem) -> Forecast:
    inference, observed = problem.config.inference, problem.censored.observed
    options = sampler_options(problem)
    tiles = len(Workload(problem.model, observed, options).days_of_tiles)
    with threadpool_limits(1), np.errstate(all="ignore"):
        in_warmup, after, once = _time_iterations(problem, options, tiles)
    warmups, draws = options.warmup.limits, plan.draw_limits(inference)
    least, most = (once + in_warmup * first + after * second for first, second in zip(warmups, draws, strict=True))
    iterations = warmups[0] + plan.first_guess(inference.draws, inference.chains)
    typical = once + in_warmup * warmups[0] + after * (iterations - warmups[0])
    return Forecast(after, in_warmup, iterations, least, most, tiles, once, typical)


def forecast(problem: Problem) -> Forecast:
    return _of_mcmc(problem) if problem.config.inference.method == "mcmc" else _of_an_estimator(problem)
