"""A field's parameters bounce off their bounds, so a posterior that is pressed against one is an ordinary case."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from known import described, layout, simulated
from problems import small_problem
from scipy import stats
from scipy.spatial.distance import cdist

import hpcgsm
from hpcgsm.mcmc.adaptation.metric import MetricAdaptation
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.model.prior import UnconstrainedPrior


def test_a_drift_that_bounces_stays_inside_and_is_reversible(rng):
    model = small_problem(field={"anisotropic": True}, margins={"kind": "ranks"}).model
    prior, options = UnconstrainedPrior(model, has_walls=True), SamplerOptions()
    adaptation = MetricAdaptation(model, 60, options.metric_adaptation, options.metric, prior.walls)
    root = rng.standard_normal((model.dimension,) * 2)
    metric = adaptation.metric(adaptation.initial()._replace(gauss_newton=root @ root.T))
    angle = model.field.parameters[2].candidates(3)[1]
    start = prior.position_of({"gamma": 3.0, "range": 1.0, "ratio": 0.999, "angle": angle, "aspect": 1.1})
    angles, bounces = metric.angles(0.5), 0
    for momentum in 2 * rng.standard_normal((100, metric.momenta)):
        end, turned = metric.bounced(start, momentum, angles)
        back, again = metric.bounced(end, -turned, angles)
        assert prior.at(end) is not None
        assert turned @ turned == pytest.approx(momentum @ momentum)
        np.testing.assert_allclose([back, -again], [start, momentum], atol=1e-9)
        bounces += turned is not momentum
    assert bounces > 50


def test_a_field_with_no_nugget_has_the_posterior_of_quadrature(tmp_path):
    """The sites are so far apart that ranges beyond the prior's end fit as well, so both parameters meet a wall."""
    sites = layout(12)
    config = described("gaussian", sites, range=2.6, ratio=1 - 1e-9)
    values = simulated(config, 60)
    del config["fixed"]["range"], config["fixed"]["ratio"]
    config["data"] |= {"values": values, "threshold": "none"}
    config["field"]["algebra"] = "sequential"
    priors = {"range": {"distribution": "uniform", "lower": 0.5, "upper": 2.5}}
    settings = {"priors": priors, "inference": {"chains": 2, "draws": 500}, "run": {"directory": tmp_path}}
    posterior = hpcgsm.fit(config | settings, quiet=True).posterior

    distances, nodes = cdist(*[sites[["x", "y"]]] * 2), (np.arange(50) + 0.5) / 50
    grid = dict(zip(("range", "ratio"), np.meshgrid(1.5 + nodes, 1 - 0.02 * nodes), strict=True))
    logs = [
        stats.multivariate_normal(cov=ratio * np.exp(-distances / length) + (1 - ratio) * np.eye(12))
        .logpdf(values)
        .sum()
        for length, ratio in zip(*(own.ravel() for own in grid.values()), strict=True)
    ]
    weights = np.exp(logs - np.max(logs))
    assert max(weights.reshape(50, 50)[-1].max(), weights.reshape(50, 50)[:, 0].max()) < 1e-3, "the grid holds it all"
    for name, own in grid.items():
        draws = posterior[name].values
        assert array_stats.ess(draws) > 200
        assert abs(draws.mean() - np.average(own.ravel(), weights=weights)) < 4 * array_stats.mcse(draws)
