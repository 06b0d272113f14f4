"""The likelihood against dense algebra and integration, and every gradient against finite differences."""

import numpy as np
import pytest
from problems import small_problem
from scipy import stats
from scipy.special import log_ndtr

from hpcgsm import _native
from hpcgsm.fields.covariance import CovarianceFamily
from hpcgsm.mcmc.likelihood import Latents, TileLikelihood
from hpcgsm.mcmc.target import Target

CASES = {
    "gaussian": {"model": {"name": "gaussian"}},
    "hot": {"model": {"name": "hot"}, "margins": {"covariates": ["x", "elev"]}},
    "hot, beta 1": {"model": {"name": "hot"}, "fixed": {"beta": 1}},
    "shot": {},
    "shot, spde": {"field": {"kind": "spde", "mesh_edge": 0.05}},
    "shot, beta 0.5": {"fixed": {"beta": 0.5}},
    "shot, beta free": {"model": {"estimate": ["beta"]}},
    "smoothness free": {"model": {"estimate": ["smoothness"]}},
    "range and tau fixed": {"fixed": {"range": 0.4, "tau": 2.0, "smoothness": 0.5}},
    "mu and ratio fixed": {"fixed": {"mu": 3.0, "ratio": 0.9}},
    "uncensored": {"data": {"threshold": "none"}},
    "many exceedances": {"sites": 27, "data": {"threshold": 0.4}},
    "other priors": {
        "priors": {
            "tau": {"distribution": "lognormal", "median": 1, "log_sd": 1},
            "ratio": {"distribution": "beta", "a": 3, "b": 2},
            "gamma": {"distribution": "normal", "mean": 4, "sd": 2},
            "range": {"distribution": "gamma", "shape": 2, "rate": 3},
            "coefficients": {"distribution": "normal", "mean": 1, "sd": 2},
        }
    },
}
VALUES = {"tau": 1.3, "tau_mu": 2.0, "range": 0.3, "ratio": 0.8, "gamma": 3.0, "beta": 0.7, "smoothness": 1.4}
STEP = 1e-5
SINGLE_PRECISION = 2e-5  # gradients pass through a single-precision root


class Case:
    def __init__(self, options, rng, negligible=0.0):
        problem = small_problem(**{"days": 30, **options})
        self.model, self.observed = problem.model, problem.censored.observed
        days, sites = self.observed.values.shape
        self.values = VALUES | {"mu": 3 + 0.2 * rng.standard_normal(sites)} | dict(self.model.fixed)
        self.family = CovarianceFamily(self.model.field, sites, self.model.fixed, negligible)
        self.layout = _native.Layout(self.observed.censored, self.observed.exceeds)
        widths = sites, self.layout.most_exceedances, self.model.mixture.latents
        self.latents = Latents(*(rng.standard_normal((days, width)) for width in widths))

    def likelihood(self, values):
        return TileLikelihood(self.model, self.observed, self.layout, values, self.family(values))

    def x_and_scale(self):
        level = np.where(self.observed.exceeds, self.observed.values, self.observed.threshold)
        x = (level - self.values["mu"]) * np.sqrt(self.values["tau"])
        return x, np.broadcast_to(self.model.mixture.scale(self.latents.mixture, self.values)[0], x.shape)


@pytest.fixture(params=CASES)
def case(request, rng):
    return Case(CASES[request.param], rng)


def assert_close_gradient(found, expected):
    np.testing.assert_allclose(found, expected, rtol=SINGLE_PRECISION, atol=SINGLE_PRECISION * np.abs(expected).max())


def test_value_matches_dense_algebra(case):
    covariance = case.family(case.values)
    smooth, sd = covariance.root @ covariance.root.T, np.sqrt(covariance.nugget)
    x, scale = case.x_and_scale()
    expected = []
    for day, (above, below) in enumerate(zip(case.observed.exceeds, case.observed.censored, strict=True)):
        z, field, value = x[day] / scale[day], covariance.root @ case.latents.field[day], 0.0
        if above.any():
            block = (smooth + np.diag(sd**2))[np.ix_(above, above)]
            simulated = field[above] + sd[above] * case.latents.noise[day, : above.sum()]
            field = field + smooth[:, above] @ np.linalg.solve(block, z[above] - simulated)
            value = stats.multivariate_normal(cov=block).logpdf(z[above])
            value += np.log(np.sqrt(case.values["tau"]) / scale[day, above]).sum()
        expected.append(value + log_ndtr(((z - field) / sd)[below]).sum())
    np.testing.assert_allclose(case.likelihood(case.values)(case.latents).value, expected, rtol=1e-10, atol=1e-12)


def test_covariance_is_the_models(case):
    covariance = case.family(case.values)
    expected = case.values["ratio"] * case.model.field.correlation(case.values)
    np.fill_diagonal(expected, 1)
    np.testing.assert_allclose(covariance.root @ covariance.root.T + np.diag(covariance.nugget), expected, atol=1e-8)


def test_mean_over_the_latents_is_the_censored_likelihood(rng):
    case = Case({"model": {"name": "gaussian"}, "sites": 4, "days": 12}, rng)
    likelihood = case.likelihood(case.values)
    draws = np.exp(
        [likelihood(Latents(*(rng.standard_normal(a.shape) for a in case.latents))).value for _ in range(5000)]
    )
    full = case.values["ratio"] * case.model.field.correlation(case.values)
    np.fill_diagonal(full, 1)
    x, _ = case.x_and_scale()
    for day, (above, below) in enumerate(zip(case.observed.exceeds, case.observed.censored, strict=True)):
        block, across = full[np.ix_(above, above)], full[np.ix_(below, above)]
        expected, weights = 1.0, across @ np.linalg.inv(block)
        if above.any():
            expected = stats.multivariate_normal(cov=block).pdf(x[day, above]) * case.values["tau"] ** (above.sum() / 2)
        if below.any():
            law = stats.multivariate_normal(weights @ x[day, above], full[np.ix_(below, below)] - weights @ across.T)
            expected *= law.cdf(x[day, below])
        assert draws[:, day].mean() == pytest.approx(expected, abs=4.5 * stats.sem(draws[:, day]) + 1e-12 * expected)


def test_gradient_in_the_latents(case):
    likelihood = case.likelihood(case.values)
    gradient = likelihood(case.latents).gradient
    for name, part in case.latents._asdict().items():
        for column, shift in enumerate(STEP * np.eye(part.shape[1])):
            up, down = (likelihood(case.latents._replace(**{name: part + s})).value for s in (shift, -shift))
            assert_close_gradient(getattr(gradient, name)[:, column], (up - down) / (2 * STEP))


def test_gradient_of_the_posterior_in_the_position(case):
    target = Target(case.model)
    position = target.position_of(case.values)

    def terms(position):
        point = target.at(position)
        return np.append(case.likelihood(point.values)(case.latents).value, point.log_prior)

    point = target.at(position)
    evaluation = case.likelihood(point.values)(case.latents)
    rows = point.pull_back(case.model.flatten(evaluation.scores, evaluation.value.shape))
    for i in np.flatnonzero(case.model.has_gradient):
        shift = STEP * np.eye(len(position))[i]
        expected = (terms(position + shift) - terms(position - shift)) / (2 * STEP)
        assert_close_gradient(rows[:, i], expected[:-1])
        assert point.prior_gradient[i] == pytest.approx(expected[-1], rel=1e-6, abs=1e-7)


def test_prior_of_the_position_is_the_prior_with_its_jacobian(case, rng):
    model, target = case.model, Target(case.model)
    laws = {
        "uniform": lambda p: stats.uniform(p.lower, p.upper - p.lower),
        "gamma": lambda p: stats.gamma(p.shape, scale=1 / p.rate),
        "normal": lambda p: stats.norm(p.mean, p.sd),
        "lognormal": lambda p: stats.lognorm(p.log_sd, scale=p.median),
        "beta": lambda p: stats.beta(p.a, p.b),
    }

    def excess(position):
        values, design, prior = target.at(position).values, model.margins.design, model.margins.coefficient_prior
        spread = prior.sd**2 * design @ design.T + np.eye(len(design)) / values["tau_mu"]
        density = stats.multivariate_normal(prior.mean * design.sum(axis=1), spread).logpdf(values["mu"])
        density += sum(laws[p.prior.distribution](p.prior).logpdf(values[p.name]) for p in model.scalars)
        shifts = STEP * np.eye(len(position))
        changes = [
            model.flatten(target.at(position + s).values) - model.flatten(target.at(position - s).values)
            for s in shifts
        ]
        return target.at(position).log_prior - density - np.linalg.slogdet(changes)[1]

    position = target.position_of(case.values)
    np.testing.assert_allclose(model.flatten(target.at(position).values), model.flatten(case.values), rtol=1e-12)
    assert excess(position + 0.3 * rng.standard_normal(len(position))) == pytest.approx(excess(position), abs=1e-6)


def test_rough_gradients_are_close_and_leave_the_value_alone():
    exact, rough = (Case(CASES["many exceedances"], np.random.default_rng(1), cut) for cut in (0.0, 1e-3))
    expected = exact.likelihood(exact.values)(exact.latents)
    likelihood = rough.likelihood(rough.values)
    np.testing.assert_array_equal(likelihood(rough.latents).value, expected.value)
    for found, part in zip(likelihood.force(rough.latents), expected.gradient, strict=True):
        np.testing.assert_allclose(found, part, atol=1e-2)


def test_probes_average_to_the_curvature_in_the_field(rng):
    """The Gauss-Newton matrix is the whole Hessian in latents that enter linearly."""
    case = Case(CASES["shot"], rng)
    likelihood, field = case.likelihood(case.values), case.latents.field
    squares = np.array([np.square(likelihood.probe(case.latents, rng).gradient.field).sum(axis=0) for _ in range(2000)])
    for column, shift in enumerate(1e-3 * np.eye(field.shape[1])):
        up, middle, down = (likelihood(case.latents._replace(field=field + s)).value.sum() for s in (shift, 0, -shift))
        expected = (2 * middle - up - down) / 1e-6
        assert squares[:, column].mean() == pytest.approx(expected, abs=4.5 * stats.sem(squares[:, column]))


def test_nan_reaches_the_value(case):
    case.latents.field[:] = np.nan
    value = case.likelihood(case.values)(case.latents).value
    assert np.isnan(value[case.observed.censored.any(axis=1)]).all()
