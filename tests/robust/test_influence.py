"""Each block's influence on an estimate, against the same fit without that block."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from seasons import config_of, dates_of, seasons

import hpcgsm
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.estimators.objective import Tiles
from hpcgsm.fitting.estimation import make_estimator
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

YEARS, DAYS, LEFT_OUT = 40, 40, 10


def student_seasons(rng, sites):
    values, table, law = seasons(rng, sites, YEARS, DAYS, persistence=0.7)
    scores = stats.norm.isf(law.sf(values))
    return values * 0 + scores / np.sqrt(rng.chisquare(4, (len(values), 1)) / 4), table


def position_without(year, config):
    values = config["data"]["values"]
    config = config | {"data": config["data"] | {"values": values[values.index.year != values.index.year[0] + year]}}
    estimator = make_estimator(build_problem(load_config(config)))
    found = estimator.estimate(Tiles(estimator.settings.method, estimator.model, estimator.sample))
    return estimator.space.position(found.values)


@pytest.mark.parametrize(
    ("method", "kind"),
    [("likelihood", "identity"), ("two-step", "identity"), ("likelihood", "ranks"), ("two-step", "ranks")],
)
def test_an_estimators_influence_is_its_jackknifes(method, kind, rng, tmp_path):
    """They differ by terms of the second order, and with ranks by the noise of single sites, so sizes are compared."""
    values, sites = student_seasons(rng, 5)
    sections = {"model": {"name": "student"}, "fixed": {"smoothness": 0.5}, "margins": {"kind": kind}}
    config = config_of(values, sites, tmp_path, data={"threshold": "none"}, inference={"method": method}, **sections)
    replicates = Fitted.open(hpcgsm.fit(config, quiet=True), "robust").replicates
    expected = [replicates.centre - position_without(year, config) for year in range(LEFT_OUT)]
    found, expected = (own - np.mean(own, axis=0) for own in (replicates.influence[:LEFT_OUT], np.array(expected)))
    sizes = linalg.norm(found, axis=0), linalg.norm(expected, axis=0)
    np.testing.assert_allclose(*sizes, rtol=0.2)
    assert ((found * expected).sum(axis=0) / np.prod(sizes, axis=0) > (0.98 if kind == "identity" else 0.8)).all()


@pytest.mark.parametrize(("kind", "threshold", "free"), [("identity", "none", ["smoothness"]), ("ranks", 0.7, [])])
def test_mcmc_has_the_influence_of_the_likelihood(kind, threshold, free, rng, tmp_path):
    """The chain takes its scores given the latents, by its own kernels. The smoothness has no gradient there."""
    values, sites = student_seasons(rng, 4)
    held = {"ratio": 0.95} | ({} if free else {"smoothness": 0.5})
    sections = {
        "model": {"name": "student", "estimate": free},
        "fixed": held,
        "margins": {"kind": kind},
        "data": {"threshold": threshold},
    }
    found = []
    for inference in ({"draws": 150, "warmup": 50}, {"method": "likelihood" if free else "censored"}):
        run = hpcgsm.fit(
            config_of(values, sites, tmp_path / str(len(found)), inference=inference, **sections), quiet=True
        )
        replicates = Fitted.open(run, "robust").replicates
        found.append((run.summary, replicates.influence[:YEARS]))
    (summary, ours), (exact, theirs) = found
    assert np.diag(np.corrcoef(ours.T, theirs.T), len(summary)).min() > 0.9
    # A robust deviation is in proportion to the posterior's covariance, whose relative error this is.
    assert (np.abs(np.log(summary["robust_sd"] / exact["robust_sd"])) < 4 * np.sqrt(2 / summary["ess_bulk"])).all()


def test_days_that_come_four_times_double_the_robust_deviations_alone(rng, tmp_path):
    sites = seasons(rng, sites=5)[1]
    distance = np.linalg.norm(sites.to_numpy()[:, None] - sites.to_numpy(), axis=2)
    once = rng.multivariate_normal(np.zeros(5), 0.8 * np.exp(-distance / 0.5) + 0.2 * np.eye(5), 100 * 4)
    ratios = []
    for copies in (1, 4):
        values = pd.DataFrame(np.repeat(once, copies, axis=0), dates_of(100, 4 * copies), sites.index)
        sections = {
            "data": {"threshold": "none"},
            "fixed": {"smoothness": 0.5},
            "inference": {"draws": 400, "warmup": 60},
        }
        summary = hpcgsm.fit(
            config_of(values, sites, tmp_path / str(copies), margins={}, **sections), quiet=True
        ).summary
        of_data = summary.filter(regex=r"^(range|ratio|tau|mu\[.*)$", axis=0)
        ratios.append(np.log(of_data["robust_sd"] / of_data["sd"]))
        # The hyperparameter has no score, so all of its spread is the prior's share.
        assert summary.loc["tau_mu", "robust_sd"] == pytest.approx(summary.loc["tau_mu", "sd"], rel=0.5)
    error = np.sqrt(1 / (2 * 99) + 1.5 / of_data["ess_bulk"].min())  # of the blocks, and of the chains
    np.testing.assert_allclose(ratios, np.outer([0, np.log(2)], np.ones(8)), atol=3.5 * error)


def test_a_parameter_that_the_data_say_nothing_of_keeps_its_priors_spread(rng, tmp_path):
    values, sites, _ = seasons(rng, sites=3, years=12, days=10)
    sections = {"fixed": {"smoothness": 0.5, "range": 1e-6}, "inference": {"draws": 400, "warmup": 60}}
    found = hpcgsm.fit(config_of(values, sites, tmp_path, **sections), quiet=True).summary.loc["ratio"]
    assert found["robust_sd"] == pytest.approx(12**-0.5, rel=0.15)
