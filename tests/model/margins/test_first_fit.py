"""The margins' first fit against dense algebra, SciPy's laws, refits and simulations."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from seasons import FIRST, config_of, seasons

from hpcgsm.data.blocks import cut_blocks
from hpcgsm.data.dataset import load_dataset
from hpcgsm.model.margins import independence
from hpcgsm.model.margins.design import CoefficientCovariance, SurfaceDesign
from hpcgsm.model.margins.independence import IndependenceLikelihood
from hpcgsm.problem.build import build_problem, censored_data
from hpcgsm.problem.configuration import load_config
from hpcgsm.problem.margins import margins_kind

COEFFICIENTS = "margin_coefficients"


def problem_of(values, sites, **sections):
    return build_problem(load_config(config_of(values, sites, **sections)))


def surfaces_of(problem):
    return problem.model.margins.surfaces(problem.model.fixed)


@pytest.mark.parametrize("effects", [(False, False, False), (True, False, False), (True, False, True)])
def test_the_covariance_is_that_of_dense_algebra(effects, rng):
    sites, designs, first = 7, [], 0
    for width, has_effects in zip((3, 1, 2), effects, strict=True):
        designs.append(
            SurfaceDesign(
                slice(first, first := first + width + sites * has_effects), rng.normal(size=(sites, width)), has_effects
            )
        )
    roots, sd = rng.normal(size=(sites, 3, 4)), rng.uniform(0.1, 3, first)
    whole = np.stack([own.at_sites(np.eye(first)).T for own in designs], axis=1)
    expected = np.linalg.inv(np.einsum("sai,sab,sbj->ij", whole, roots @ roots.mT, whole) + np.diag(sd**-2))
    found = CoefficientCovariance.of(designs, roots @ roots.mT, sd)
    root = found.root_times(np.eye(first))
    for own in (found.times(np.eye(first)), root.T @ root):
        np.testing.assert_allclose(own, expected, atol=1e-9)
    np.testing.assert_allclose(found.variances(), np.diag(expected), atol=1e-9)


def test_twenty_thousand_sites_need_no_matrix_of_sites_by_sites(rng):
    count = 20_000
    scales = np.exp(0.5 * rng.standard_normal(count))
    sites = pd.DataFrame(rng.uniform(size=(count, 2)), [f"s{i}" for i in range(count)], ["x", "y"])
    values = pd.DataFrame(rng.exponential(scales, (60, count)), columns=sites.index)
    config = load_config(config_of(values, sites, data={"threshold": 0.5}, margins=FIRST | {"splines": 6}))
    dataset = load_dataset(config.data)
    observed, blocks = censored_data(config, dataset).observed, cut_blocks([], 60)
    tracemalloc.start()
    margins, warnings = margins_kind(config).build(config, dataset.sites, observed, blocks)
    stage = margins.first_stage(observed, blocks, ())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not warnings
    assert peak < count**2
    assert np.isfinite(stage[COEFFICIENTS].influence).all()
    # Thirty exponential excesses alone fix a logarithm of the scale to 0.184.
    assert np.std(margins.surfaces(margins.with_estimates({}))["scale"] - np.log(scales)) < 0.184


@pytest.mark.parametrize("kind", ["gpd", "gev"])
def test_a_rounded_value_has_the_probability_of_its_interval(kind, rng, monkeypatch):
    monkeypatch.setattr(independence, "BARRIER", 0.0)
    values, sites, _ = seasons(rng, sites=3, years=12, days=20, shape=-0.3)
    problem = problem_of(values.round(), sites, data={"resolution": 1.0}, margins={"kind": kind, "joint": False})
    observed, margins, surfaces = problem.censored.observed, problem.model.margins, surfaces_of(problem)
    y, scale, shape, chance = (
        observed.values,
        np.exp(surfaces["scale"]),
        surfaces["shape"],
        observed.exceeds.mean(axis=0),
    )

    def cdf(at):
        if kind == "gev":
            return stats.genextreme.cdf(at, -shape, surfaces["location"], scale)
        return 1 - chance * stats.genpareto.sf(at, shape, observed.threshold, scale)

    expected = np.log(np.where(observed.exceeds, cdf(y + 0.5) - cdf(y - 0.5), cdf(observed.threshold))).sum()
    likelihood = IndependenceLikelihood(margins.family, observed, list(margins.designs))
    value, gradients = likelihood(surfaces)
    assert value == pytest.approx(expected, rel=1e-11)
    for name, gradient in zip(margins.designs, gradients, strict=True):
        up, down = (likelihood(surfaces | {name: surfaces[name] + [step, 0, 0]})[0] for step in (1e-6, -1e-6))
        assert gradient[0] == pytest.approx((up - down) / 2e-6, abs=1e-5)
    np.testing.assert_allclose(likelihood.block_scores(surfaces, problem.blocks).sum(axis=1), gradients, atol=1e-9)


def test_whole_numbers_do_not_bias_the_tail(rng):
    values, sites, _ = seasons(rng, sites=20, years=50, days=100, shape=-0.15, reach=1e-6, roughness=0)
    values = (values / 2).round()

    def errors(**data):
        problem = problem_of(values, sites, data=data, margins={"kind": "gpd", "joint": False, "splines": 0})
        margins, observed = problem.model.margins, problem.censored.observed
        truth = [np.log(2 - 0.15 * observed.threshold.mean()), -0.15]
        return np.abs(margins.estimate - truth) / np.sqrt(margins.covariance.variances())

    assert errors(resolution=1.0).max() < 3.5
    assert errors().max() > 7


def test_a_blocks_influence_is_what_a_refit_without_it_shows(rng):
    values, sites, _ = seasons(rng, sites=4, years=60, days=30)
    problem = problem_of(values, sites, margins={"kind": "gpd", "joint": False})
    margins, observed, blocks = problem.model.margins, problem.censored.observed, problem.blocks
    odds, changes, odds_changes = np.array([2.5, 4.0]), [], []
    levels = margins.quantiles(
        *(np.outer(1 / (1 + np.exp(-own)), np.ones(4)) for own in (odds, -odds)), problem.model.fixed
    )
    for block in range(12):
        rest = replace(observed, values=observed.values[blocks.of_day != block])
        refit, _ = margins_kind(problem.config).build(problem.config, problem.dataset.sites, rest, blocks)
        changes.append(margins.estimate - refit.estimate)
        moved = refit.probabilities(levels.ravel(), np.tile(np.arange(4), 2), refit.with_estimates({})).value[0]
        odds_changes.append(odds - moved.reshape(2, 4).mean(axis=1))
    found = (
        margins.first_stage(observed, blocks, ())[COEFFICIENTS].influence,
        margins.odds_influence(observed, blocks, margins.first_stage(observed, blocks, ()), odds),
    )
    for own, expected in zip(found, (changes, odds_changes), strict=True):
        assert linalg.norm(own[:12] - expected) < 0.15 * linalg.norm(expected)  # the second order is one in 60 blocks


def test_smoothing_by_blocks_does_not_take_the_noise_of_storms_for_a_pattern():
    errors = {"reml": [], "blocks": []}
    for seed in range(24):
        values, sites, _ = seasons(np.random.default_rng(seed), sites=45, years=15, persistence=0.8, roughness=0)
        for smoothing, own in errors.items():
            margins = FIRST | {"smoothing": smoothing, "constant": []}
            own.append(np.var(surfaces_of(problem_of(values, sites, margins=margins))["shape"]))
    assert stats.ttest_rel(*np.log([errors["blocks"], errors["reml"]]), alternative="less").pvalue < 0.01


def test_smoothing_by_blocks_finds_the_spread_of_the_sites(rng):
    values, sites, law = seasons(rng, sites=100, years=15, shape=0.0, persistence=0.5, roughness=0.25)
    margins = problem_of(values, sites, margins=FIRST | {"splines": 0}).model.margins
    # A site's estimate has an error of about 0.15, so their spread has one of about 0.015.
    assert margins.spread[margins.penalised[0].start] == pytest.approx(np.std(np.log(law.args[2])), abs=0.045)
