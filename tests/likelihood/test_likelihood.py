"""The likelihood against dense algebra and integration, and every gradient against finite differences."""

import numpy as np
import pytest
from likelihoods import ALL_CASES, CASES, SINGLE_PRECISION, SPARSE, STEP, Case
from problems import uniform
from scipy import stats
from scipy.special import log_ndtr

from hpcgsm import _native
from hpcgsm.likelihood.records import Latents, Steps
from hpcgsm.mcmc.kernels.latent_ghmc import LatentGHMC
from hpcgsm.model.margins.copula import CopulaMargins
from hpcgsm.model.prior import UnconstrainedPrior

EVERY_SITE = 10.0  # a reach at which no censored site's force is left out


@pytest.fixture(params=ALL_CASES)
def case(request, rng):
    return Case(ALL_CASES[request.param], rng)


def assert_close_gradient(found, expected):
    np.testing.assert_allclose(found, expected, rtol=SINGLE_PRECISION, atol=SINGLE_PRECISION * np.abs(expected).max())


@pytest.mark.parametrize("name", CASES)
def test_value_matches_dense_algebra(name, rng):
    # An empirical law has no density, so uniform values stand in for their ranks.
    as_uniform = {"margins": {"kind": "uniform"}, "transform": uniform} if name.endswith("ranks") else {}
    case = Case(CASES[name] | as_uniform, rng)
    relative, absolute = 1e-10, 1e-12
    if isinstance(case.model.margins, CopulaMargins):
        relative = absolute = 1e-8  # that of the finite difference in the expected value
        case.latents.mixing_latents[:] *= 0.3  # the simulator cannot be inverted far out in a tail
    covariance = case.family(case.values)
    smooth, sd = covariance.root @ covariance.root.T, np.sqrt(covariance.nugget)
    scores, jacobians = case.scores_and_jacobians()
    expected = []
    for day, (above, below) in enumerate(zip(case.observed.exceeds, case.observed.censored, strict=True)):
        white, noise = (part[day] if part.size else np.zeros(len(sd)) for part in case.latents[:2])
        z, field, value = scores[day], covariance.root @ white, 0.0
        if above.any():
            block = (smooth + np.diag(sd**2))[np.ix_(above, above)]
            simulated = field[above] + sd[above] * noise[: above.sum()]
            field = field + smooth[:, above] @ np.linalg.solve(block, z[above] - simulated)
            value = stats.multivariate_normal(cov=block).logpdf(z[above])
            value += jacobians[day, above].sum()
        expected.append(value + log_ndtr(((z - field) / sd)[below]).sum())
    np.testing.assert_allclose(case.likelihood(case.values)(case.latents).value, expected, rtol=relative, atol=absolute)


@pytest.mark.parametrize("name", CASES)
def test_covariance_is_the_models(name, rng):
    case = Case(CASES[name], rng)
    covariance = case.family(case.values)
    expected = case.values["ratio"] * case.model.field.correlation(case.values)
    np.fill_diagonal(expected, 1)
    np.testing.assert_allclose(covariance.root @ covariance.root.T + np.diag(covariance.nugget), expected, atol=1e-8)


@pytest.mark.parametrize("field", [{}, SPARSE], ids=["dense", "sparse"])
def test_mean_over_the_latents_is_the_censored_likelihood(rng, field):
    case = Case({"model": {"name": "gaussian"}, "sites": 4, "days": 12, "field": field}, rng)
    likelihood = case.likelihood(case.values)
    draws = np.exp(
        [likelihood(Latents(*(rng.standard_normal(a.shape) for a in case.latents))).value for _ in range(5000)]
    )
    full = case.values["ratio"] * case.model.field.correlation(case.values)
    np.fill_diagonal(full, 1)
    x, _ = case.scores_and_jacobians()
    for day, (above, below) in enumerate(zip(case.observed.exceeds, case.observed.censored, strict=True)):
        block, across = full[np.ix_(above, above)], full[np.ix_(below, above)]
        expected, weights = 1.0, across @ np.linalg.inv(block)
        if above.any():
            expected = stats.multivariate_normal(cov=block).pdf(x[day, above]) * case.values["tau"] ** (above.sum() / 2)
        if below.any():
            law = stats.multivariate_normal(weights @ x[day, above], full[np.ix_(below, below)] - weights @ across.T)
            expected *= law.cdf(x[day, below])
        assert draws[:, day].mean() == pytest.approx(expected, abs=4.5 * stats.sem(draws[:, day]) + 1e-12 * expected)


def numerical_force(case, likelihood, position):
    cuts = np.cumsum([part.shape[1] for part in case.latents[:2]])

    def value(shift):
        return likelihood(Latents(*np.split(position + shift, cuts, axis=1))).value

    return np.transpose([value(shift) - value(-shift) for shift in STEP * np.eye(position.shape[1])]) / (2 * STEP)


def random_trajectory(case, rng, step):
    days = len(case.latents.field_noise)
    momentum = rng.standard_normal(np.hstack(case.latents).shape, dtype=np.float32)
    sizes = step * rng.uniform(0.5, 1, days), step * rng.uniform(0.5, 1, case.latents.mixing_latents.shape)
    return momentum, Steps(rng.integers(1, 4, days), *sizes)


def integrate(likelihood, latents, momentum, steps, reach=LatentGHMC.force_reach):
    return likelihood.integrate(latents, likelihood(latents).field, momentum, steps, reach)


def test_gradient_in_the_latents(case, rng):
    """From rest, one tiny step leaves a momentum of its size times the force, the prior's included."""
    likelihood, position = case.likelihood(case.values), np.hstack(case.latents)
    days = len(position)
    steps = Steps(np.ones(days, dtype=int), np.full(days, 1e-6), np.full(case.latents.mixing_latents.shape, 1e-6))
    _, momentum, _ = integrate(likelihood, case.latents, np.zeros(position.shape, np.float32), steps, EVERY_SITE)
    assert_close_gradient(momentum / 1e-6 + position, numerical_force(case, likelihood, position))


@pytest.mark.parametrize(
    "name",
    [
        "gaussian",
        "shot",
        "shot, beta 0.5",
        "uncensored",
        "many exceedances",
        "lm1",
        "stable, ranks",
        "sparse shot",
        "sparse lm1",
    ],
)
def test_trajectory_is_the_leapfrog_of_finite_differences(name, rng):
    """In these cases no kick is hard enough to be capped."""
    case = Case(ALL_CASES[name], rng)
    likelihood, position = case.likelihood(case.values), np.hstack(case.latents)
    momentum, steps = random_trajectory(case, rng, 0.03)
    end, end_momentum, energy_change = integrate(likelihood, case.latents, momentum, steps, EVERY_SITE)
    first_energy = np.sum(position**2 + momentum.astype(float) ** 2, axis=1) / 2
    whitened = position.shape[1] - steps.of_mixture.shape[1]
    sizes = np.hstack([np.repeat(steps.of_field[:, None], whitened, axis=1), steps.of_mixture])
    for done in range(steps.number.max()):
        size = sizes * (done < steps.number)[:, None]
        phase = position + 1j * (momentum + size / 2 * numerical_force(case, likelihood, position))
        phase *= np.exp(-2j * np.arctan(size / 2))
        position = phase.real
        momentum = phase.imag + size / 2 * numerical_force(case, likelihood, position)
    assert_close_gradient(np.hstack(end), position)
    assert_close_gradient(end_momentum, momentum)
    assert_close_gradient(energy_change, np.sum(position**2 + momentum**2, axis=1) / 2 - first_energy)


@pytest.mark.parametrize("ratio", [0.8, 0.999])
@pytest.mark.parametrize("name", ["many exceedances", "sparse many exceedances"])
def test_trajectory_is_reversible(rng, name, ratio):
    """With the rough forces and the capped kicks of a real run."""
    case = Case(ALL_CASES[name], rng, ratio=ratio, range=1.0)
    likelihood = case.likelihood(case.values)
    momentum, steps = random_trajectory(case, rng, 0.1)
    end, end_momentum, _ = integrate(likelihood, case.latents, momentum, steps)
    back, back_momentum, _ = integrate(likelihood, end, -end_momentum, steps)
    np.testing.assert_allclose(np.hstack(back), np.hstack(case.latents), rtol=0, atol=1e-4)
    np.testing.assert_allclose(-back_momentum, momentum, rtol=0, atol=1e-3)


def test_gradient_of_the_posterior_in_the_position(case):
    prior = UnconstrainedPrior(case.model)
    position = prior.position_of(case.values)

    def terms(position):
        point = prior.at(position)
        return np.append(case.likelihood(point.values)(case.latents).value, point.log_density)

    point = prior.at(position)
    likelihood = case.likelihood(point.values)
    evaluation = likelihood(case.latents)
    rows = point.pullback(likelihood.gradient(evaluation, by_day=True))
    assert_close_gradient(point.pullback(likelihood.gradient(evaluation, by_day=False)), rows.sum(0))
    for i in np.flatnonzero(case.model.has_gradient):
        shift = STEP * np.eye(len(position))[i]
        expected = (terms(position + shift) - terms(position - shift)) / (2 * STEP)
        assert_close_gradient(rows[:, i], expected[:-1])
        assert point.gradient[i] == pytest.approx(expected[-1], rel=1e-6, abs=1e-7)


def test_prior_of_the_position_is_the_prior_with_its_jacobian(case, rng):
    model, prior = case.model, UnconstrainedPrior(case.model)
    laws = {
        "uniform": lambda p: stats.uniform(p.lower, p.upper - p.lower),
        "gamma": lambda p: stats.gamma(p.shape, scale=1 / p.rate),
        "normal": lambda p: stats.norm(p.mean, p.sd),
        "lognormal": lambda p: stats.lognorm(p.log_sd, scale=p.median),
        "beta": lambda p: stats.beta(p.a, p.b),
    }

    def excess(position):
        values = prior.at(position).values
        density = sum(stats.norm(v.mean, v.sd).logpdf(values[v.name]).sum() for v in model.vectors if v.name != "mu")
        if hasattr(model.margins, "design"):
            design, law = model.margins.design, model.margins.coefficient_prior
            spread = law.sd**2 * design @ design.T + np.eye(len(design)) / values["tau_mu"]
            density += stats.multivariate_normal(law.mean * design.sum(axis=1), spread).logpdf(values["mu"])
        density += sum(laws[p.prior.distribution](p.prior).logpdf(values[p.name]) for p in model.scalars)
        shifts = STEP * np.eye(len(position))
        changes = [
            model.flatten(prior.at(position + s).values) - model.flatten(prior.at(position - s).values) for s in shifts
        ]
        return prior.at(position).log_density - density - np.linalg.slogdet(changes)[1]

    position = prior.position_of(case.values)
    np.testing.assert_allclose(model.flatten(prior.at(position).values), model.flatten(case.values), rtol=1e-12)
    assert excess(position + 0.3 * rng.standard_normal(len(position))) == pytest.approx(excess(position), abs=1e-6)


@pytest.mark.parametrize("name", ["shot", "sparse shot"])
def test_curvature_samples_average_to_the_curvature_in_mu(name, rng):
    """The Gauss-Newton matrix is the whole Hessian in parameters that enter linearly."""
    case = Case(ALL_CASES[name], rng)
    likelihood, mu = case.likelihood(case.values), case.values["mu"]
    squares = np.array(
        [
            np.square(likelihood.curvature_sample(case.latents, rng)[0][:, case.model.slices["mu"]]).sum(axis=0)
            for _ in range(2000)
        ]
    )
    for column, shift in enumerate(1e-3 * np.eye(len(mu))):
        up, middle, down = (
            case.likelihood(case.values | {"mu": mu + s})(case.latents).value for s in (shift, 0, -shift)
        )
        expected = np.sum(2 * middle - up - down) / 1e-6
        assert squares[:, column].mean() == pytest.approx(expected, abs=4.5 * stats.sem(squares[:, column]))


def test_nan_reaches_the_value(case):
    """A NaN in one kind of latent spoils each day that depends on it, and leaves the other days as they were."""
    likelihood, observed = case.likelihood(case.values), case.observed
    sound = likelihood(case.latents).value
    assert np.isfinite(sound).all()
    is_censored, exceeds = observed.censored.any(axis=1), observed.exceeds.any(axis=1)
    depends = {
        "field_noise": is_censored,
        "nugget_noise": is_censored & exceeds,
        "mixing_latents": (is_censored | exceeds) & (case.model.mixture.latents > 0),
    }
    is_spoilt = np.arange(len(sound)) % 3 > 0
    assert any(days[is_spoilt].any() for days in depends.values())
    for name, days in depends.items():
        spoilt = np.where(is_spoilt[:, None], np.nan, getattr(case.latents, name))
        value = likelihood(case.latents._replace(**{name: spoilt})).value
        assert np.isnan(value[days & is_spoilt]).all(), name
        np.testing.assert_array_equal(value[~is_spoilt], sound[~is_spoilt], name)


@pytest.mark.parametrize("name", ["many exceedances", "nearly all exceed", "stable, ranks", "sparse many exceedances"])
def test_every_instruction_set_gives_the_same(name, every_instruction_set, rng):
    """Both take one preconditioner, since each would plan its own change of variables, in single precision."""
    case = Case(ALL_CASES[name] | {"sites": 230 if name == "many exceedances" else 35}, rng)
    trajectory = random_trajectory(case, rng, 0.03)

    def results():
        likelihood = case.likelihood(case.values)
        evaluation = likelihood(case.latents)
        end, _, _ = integrate(likelihood, case.latents, *trajectory)
        return evaluation.value, likelihood.gradient(evaluation, by_day=True), np.hstack(end)

    value, *rough = results()
    _native.use_instruction_set(_native.instruction_sets()[-1])
    best_value, *best_rough = results()
    np.testing.assert_allclose(value, best_value, rtol=1e-11)
    for found, expected in zip(rough, best_rough, strict=True):
        assert_close_gradient(found, expected)
