"""The groups of ranks and their tiles, and the work that a group's ranks divide."""

from dataclasses import replace

import numpy as np
import pytest
from problems import small_problem

from hpcgsm import _native
from hpcgsm.mcmc.workload import LEAST_EFFICIENCY, Workload
from hpcgsm.model.fields.regressions import RegressionFamily
from hpcgsm.problem.sampler import sampler_options


@pytest.fixture(scope="module")
def problem():
    return small_problem(sites=60, days=6000, field={"kind": "matern"})


def workload_of(problem, chains):
    return Workload(problem.model, problem.censored.observed, replace(sampler_options(problem), chains=chains))


@pytest.mark.parametrize("chains", [1, 3, 4, 7])
def test_every_rank_and_chain_is_in_one_group_and_none_idles_needlessly(problem, chains):
    workload = workload_of(problem, chains)
    tiles = len(workload.days_of_tiles)
    for ranks in [*range(1, 40), 64, 256]:
        groups = workload.groups(ranks)
        assert sum(own.ranks for own in groups) == ranks
        assert [number for own in groups for number in own.chains] == list(range(chains))
        assert all(own.ranks and own.chains for own in groups)
        assert sum(min(own.ranks, tiles) for own in groups) == min(ranks, chains * tiles)
        dealt = workload.deal(ranks)
        assert sorted(tile for own in dealt for tile in own) == list(range(tiles))
        assert sum(map(bool, dealt)) == min(ranks, tiles)


def test_chains_run_side_by_side_before_any_is_divided(problem):
    workload = workload_of(problem, 4)
    sizes = {ranks: [own.ranks for own in workload.groups(ranks)] for ranks in (2, 4, 6, 16)}
    assert sizes == {2: [1, 1], 4: [1] * 4, 6: [3, 3], 16: [4] * 4}
    assert workload.speed_up(4) == pytest.approx(4)


def test_the_ranks_that_it_advises_are_well_used_and_within_the_limit(problem):
    workload = workload_of(problem, 4)
    advised = workload.ranks_worth_having()
    assert advised > 4
    assert workload.speed_up(advised) >= LEAST_EFFICIENCY * advised
    assert workload.speed_up(advised + 4) <= max(workload.speed_up(advised), LEAST_EFFICIENCY * (advised + 4))
    assert [workload.ranks_worth_having(limit) for limit in (1, 2, 4)] == [1, 2, 4]


@pytest.mark.parametrize("kind", ["matern", "vecchia"])
@pytest.mark.parametrize("count", [2, 3, 7, 200])
def test_the_shares_of_the_regressions_join_to_the_whole(kind, count):
    model = small_problem(sites=60, field={"kind": kind}).model
    family, values = RegressionFamily(model.field, model.fixed), {**model.fixed, "range": 0.3, "ratio": 0.9}
    _, coefficients, sd = zip(*family.around(values), strict=True)
    joined = map(np.concatenate, zip(*(family.portion(values, own, count) for own in range(count)), strict=True))
    np.testing.assert_equal(list(joined), [np.concatenate(coefficients), np.concatenate(sd)])


@pytest.mark.parametrize("gamma", [0.4, 3.0])
def test_adopted_tables_give_the_same_quantiles_and_leave_nothing_to_build(gamma, rng):
    starts, weights = 3 * np.arange(8), np.log(rng.dirichlet(np.ones(3), 7)).ravel()
    alone, adopting, *others = (_native.GammaTables(starts, weights, 2**30) for _ in range(4))
    portions = np.append(others[0].portion(gamma, 0, 3), others[1].portion(gamma, 3, 7))
    adopting.adopt(gamma, portions)
    held, odds, sites = adopting.bytes, rng.uniform(1, 13, 70), np.arange(70) % 7
    np.testing.assert_equal(adopting.at(gamma).layers(odds, sites), alone.at(gamma).layers(odds, sites))
    assert adopting.bytes == held == alone.bytes
    assert not adopting.portion(gamma, 0, 7).size
    for nearby in gamma * np.exp(np.linspace(-0.5, 0.5, 9)):  # some lie in other halves of the same interval
        adopting.adopt(nearby, adopting.portion(nearby, 0, 7))
        held = adopting.bytes
        adopting.at(nearby).layers(odds, sites)
        assert adopting.bytes == held
    with pytest.raises(ValueError, match="cut short"):
        alone.adopt(gamma, portions[:-1])
