"""Kernels take a state and give one. They change nothing that they are given, and adaptation stands apart."""

from copy import deepcopy
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from problems import small_problem

from hpcgsm.mcmc.chain import create_chains, start_chains
from hpcgsm.mcmc.kernels.latent_ghmc import LatentGHMC
from hpcgsm.mcmc.kernels.parameter_ghmc import ParameterGHMC
from hpcgsm.mcmc.kernels.random_walk import RandomWalk
from hpcgsm.mcmc.options import SamplerOptions, default_options
from hpcgsm.mcmc.shard import Shard
from hpcgsm.mcmc.stages import SAMPLING, WarmupSchedule
from hpcgsm.parallel.team import Team
from hpcgsm.parallel.world import World

OPTIONS = SamplerOptions(chains=2, warmup=WarmupSchedule(length=4))


def started_chains(algebra="sequential"):
    problem = small_problem(model={"estimate": ["smoothness"]}, field={"algebra": algebra})
    chains = create_chains(Team(World()), problem.model, problem.censored.observed, OPTIONS)
    start_chains(chains, problem.model, problem.censored.observed, OPTIONS)
    return chains


def numbers(value):
    """Copies of all the numbers in nested records."""
    if is_dataclass(value):
        value = [getattr(value, own.name) for own in fields(value)]
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, tuple | list):
        return [found for own in value for found in numbers(own)]
    return [] if callable(value) else [deepcopy(value)]


@pytest.mark.parametrize(
    ("kernel", "algebra"),
    [
        *((own, "dense") for own in (LatentGHMC, ParameterGHMC, RandomWalk)),
        (LatentGHMC, "sequential"),
        (ParameterGHMC, "sequential"),
    ],
)
def test_a_step_changes_nothing_that_it_is_given_and_can_be_repeated(monkeypatch, kernel, algebra):
    step, moved = kernel.step, []

    def twice(self, state, *rest):
        *others, tuning, rng = rest
        given = numbers([self, state, tuning])
        (first, _), _ = step(self, state, *others, tuning, deepcopy(rng))
        new, info = step(self, state, *rest)
        np.testing.assert_equal(numbers([self, state, tuning]), given)
        place = "latents" if kernel is LatentGHMC else "position"
        np.testing.assert_equal(getattr(new.point, place), getattr(first, place))
        moved.append(not np.array_equal(*(np.hstack(getattr(own.point, place)) for own in (new, state))))
        return new, info

    monkeypatch.setattr(kernel, "step", twice)
    chain = started_chains(algebra)[0]
    for iteration in range(1, 7):
        chain.advance(iteration, warmup=4)
    assert any(moved)


def test_the_order_of_the_chains_turns_changes_nothing():
    in_turn, apart = started_chains(), started_chains()
    for iteration in range(1, 7):
        for chain in in_turn:
            chain.advance(iteration, warmup=4)
    for chain in reversed(apart):
        for iteration in range(1, 7):
            chain.advance(iteration, warmup=4)
    np.testing.assert_equal([own.export() for own in apart], [own.export() for own in in_turn])


@pytest.mark.parametrize("since", ["another proposal", "a move of the latents"])
def test_only_the_latest_proposal_can_be_committed(monkeypatch, since):
    propose = Shard.propose

    def overtaken(self, number, values, step, portions):
        sums = propose(self, number, values, step, portions)
        if step is not None:
            propose(self, -1, values, step) if since == "another proposal" else self.move_latents(SAMPLING, False)
        return sums

    chain = started_chains()[0]
    monkeypatch.setattr(Shard, "propose", overtaken)
    with pytest.raises(RuntimeError, match="not the latest"):
        [chain.advance(iteration, warmup=4) for iteration in range(1, 5)]


def test_a_sequential_chain_goes_on_from_its_arrays_at_every_iteration():
    """Through the whole warm-up, in which the stretch is learned by day and the look-aheads' reference moves."""
    problem = small_problem(sites=10, days=120, data={"threshold": 0.85}, model={"knots": 4})
    options = replace(default_options("sequential"), chains=1, cycles=2, warmup=WarmupSchedule(length=44))
    given = problem.model, problem.censored.observed, options
    (chain,), (resumed,) = (create_chains(Team(World()), *given) for _ in range(2))
    start_chains([chain], *given)
    references = set()
    for iteration in range(1, 48):
        resumed.restore(chain.export())
        np.testing.assert_equal(*(own.advance(iteration, 44).parameters for own in (resumed, chain)))
        np.testing.assert_equal(resumed.export(), chain.export())
        references.add(tuple(chain.export()["reference"]))
    assert len(references) > 1
    assert chain.export()["days.stretch.own_shifts"].any()
