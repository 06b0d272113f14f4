"""Sparse algebra against dense. tests/likelihood/test_likelihood.py has its gradients and its censored likelihood."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from likelihoods import SPARSE, Case
from problems import fit_small, small_problem
from scipy import stats

from hpcgsm.likelihood.options import VecchiaOptions
from hpcgsm.likelihood.records import Latents
from hpcgsm.mcmc.adaptation.curvature import CurvatureOptions
from hpcgsm.mcmc.adaptation.metric import MetricAdaptationOptions
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.model.fields import spde


@pytest.mark.parametrize("values", [{"range": 0.02}, {"range": 2.0}, {"range": 0.3, "angle": 0.7, "aspect": 2.5}])
def test_variances_match_whole_solves(backend, values):
    options = {"kind": "spde", "mesh_edge": 0.03, "anisotropic": "angle" in values}
    field = small_problem(sites=40, field=options).model.field
    response = np.linalg.solve(field._operator(values).toarray(), field.projection.T.toarray())
    found = np.exp(field.log_variances(values))
    np.testing.assert_allclose(found, field.mass @ response**2, rtol=1e-6)


@pytest.mark.parametrize(("neighbours", "iterations"), [(2, 1), (20, 2)])
def test_integral_over_the_latents_is_the_normal_density(backend, rng, neighbours, iterations):
    """With nothing censored the value is a quadratic, so it has a closed integral. The preconditioner has no say."""
    options = {"model": {"name": "gaussian"}, "data": {"threshold": "none"}, "field": SPARSE | {"mesh_edge": 0.4}}
    case = Case(options | {"sites": 12, "days": 5}, rng, VecchiaOptions(neighbours, iterations))
    likelihood, vertices = case.likelihood(case.values), case.widths.field_noise

    def value(latents):
        rows = np.tile(latents, (5, 1))
        return likelihood(Latents(rows[:, :vertices], rows[:, vertices:], case.latents.mixing_latents)).value

    units = np.eye(vertices + case.widths.nugget_noise)
    centre, ups, downs = value(0 * units[0]), np.array([*map(value, units)]), np.array([*map(value, -units)])
    hessians = np.array([[value(row + column) for column in units] for row in units]) - ups - ups[:, None] + centre
    full = case.values["ratio"] * case.model.field.correlation(case.values)
    np.fill_diagonal(full, 1)
    for day, (values, seen) in enumerate(zip(case.observed.values, case.observed.exceeds, strict=True)):
        precision, slope = units - hessians[..., day], (ups - downs)[:, day] / 2
        found = centre[day] + (slope @ np.linalg.solve(precision, slope) - np.linalg.slogdet(precision)[1]) / 2
        law = stats.multivariate_normal(case.values["mu"][seen], full[np.ix_(seen, seen)] / case.values["tau"])
        assert found == pytest.approx(law.logpdf(values[seen]), rel=1e-6)


def test_a_wide_field_is_simulated_with_its_correlation(monkeypatch, rng):
    monkeypatch.setattr(spde, "MOST_DENSE_SITES", 3)
    field, values, days = small_problem(field=SPARSE).model.field, {"range": 0.3, "ratio": 0.8}, 20_000
    z = field.simulate(values, days, rng)
    expected = 0.8 * field.correlation(values) + 0.2 * np.eye(field.sites)
    assert np.abs((z.T @ z / days - expected) / np.sqrt((1 + expected**2) / days)).max() < 4


def test_both_algebras_give_the_same_posterior(tmp_path):
    """The sparse fit also takes the mass matrix that is meant for many sites."""

    def draws(kind, options=None):
        sections = {"inference": {"warmup": 60, "draws": 400}, "sampler": {"cycles": 4}, "data": {"threshold": 0.6}}
        run = fit_small(
            tmp_path / kind, options=options, sites=12, days=48, field=SPARSE | {"algebra": kind}, **sections
        )
        scalars = [np.log(run.posterior[name].values) for name in ("tau", "range", "ratio", "gamma", "tau_mu")]
        return [*scalars, *np.moveaxis(run.posterior["mu"].values[..., ::4], 2, 0)]

    for_many = SamplerOptions(metric_adaptation=MetricAdaptationOptions(curvature=CurvatureOptions(most_whole_sites=0)))
    for first, second in zip(draws("dense"), draws("sparse", for_many), strict=True):
        assert min(array_stats.ess(first), array_stats.ess(second)) > 60
        for method, statistic in (("mean", np.mean), ("sd", np.std)):
            error = np.hypot(array_stats.mcse(first, method=method), array_stats.mcse(second, method=method))
            assert abs(statistic(first) - statistic(second)) < 4 * error
