"""Sequential algebra against the same steps in NumPy's double precision, and against normal probabilities."""

import mpmath
import numpy as np
import pytest
from likelihoods import CASES, Case
from problems import uniform
from scipy import stats
from scipy.special import log_ndtr
from sequential_steps import log_likelihood

from hpcgsm import _native
from hpcgsm.likelihood.options import LookaheadOptions
from hpcgsm.likelihood.records import Latents, Steps
from hpcgsm.model.prior import UnconstrainedPrior

SINGLE = 1e-4  # single precision, after the dozens of steps that a day takes
STEP = 1e-4
NAMES = [
    *("gaussian", "shot", "shot, spde", "shot, beta free", "smoothness free", "mu and ratio fixed", "uncensored"),
    *("many exceedances", "lm2", "radius free", "anisotropic matern", "anisotropic spde", "powered exponential"),
    *("shot, gpd", "stable, surface, gev", "lsm1, egpd"),
]
SEQUENTIAL = {name: CASES[name] for name in NAMES} | {
    "stable, uniform": {"model": {"name": "stable"}, "margins": {"kind": "uniform"}, "transform": uniform},
    "two groups, by one factorisation": {"sites": 50, "days": 40, "model": {"name": "hot"}, "fixed": {"mu": 3.0}},
    "vecchia": {"sites": 45, "model": {"estimate": ["smoothness"]}, "fixed": {"mu": 3.0}, "field": {"kind": "vecchia"}},
}


def sequential_case(sections, rng, **values):
    case = Case(sections | {"field": sections.get("field", {}) | {"algebra": "sequential"}}, rng, **values)
    case.latents.mixing_latents[:] *= 0.3  # the simulator cannot be inverted far out in a tail
    return case


@pytest.fixture(params=SEQUENTIAL)
def case(request, rng):
    return sequential_case(SEQUENTIAL[request.param], rng)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=SINGLE, atol=SINGLE * np.abs(expected).max())


def test_the_truncated_normal_is_mpmaths_far_into_both_tails(every_instruction_set):
    noise = np.resize([-14, -5, -1, 0, 0.5, 3, 8, 16], _native.DAY_GROUP).astype(np.float32)
    for some in ([-60, -37, -12, -2], [0, 1.5, 6, 15]):
        bounds = np.repeat(some, _native.DAY_GROUP // 4).astype(np.float32)
        found = _native.truncated_normals(noise, bounds)
        with mpmath.workdps(90):
            for w, t, own in zip(noise.tolist(), bounds.tolist(), found.T.tolist(), strict=True):
                odds = mpmath.log(mpmath.ncdf(w) * mpmath.ncdf(t) / (1 - mpmath.ncdf(w) * mpmath.ncdf(t)))
                e = mpmath.findroot(lambda x, odds=odds: mpmath.log(mpmath.ncdf(x) / mpmath.ncdf(-x)) - odds, own[0])
                slopes = mpmath.npdf(w) * mpmath.ncdf(t), mpmath.ncdf(w) * mpmath.npdf(t)
                expected = [*(slope / mpmath.npdf(e) for slope in slopes), mpmath.npdf(t) / mpmath.ncdf(t)]
                assert own[0] == pytest.approx(float(e), rel=1e-6, abs=1e-6)
                assert own[1:] == pytest.approx(list(map(float, expected)), rel=SINGLE, abs=1e-9)


def test_the_value_and_the_field_are_those_of_the_plain_steps(case):
    likelihood, (value, z) = case.likelihood(case.values), log_likelihood(case, case.values, case.latents)
    assert_close(likelihood(case.latents).value, value)
    assert_close(likelihood.drawn_field(case.latents), z)


def test_the_gradient_in_the_position(case):
    prior = UnconstrainedPrior(case.model, has_walls=True)
    position = prior.position_of(case.values)
    point = prior.at(position)
    likelihood = case.likelihood(point.values)
    rows = point.pullback(likelihood.gradient(likelihood(case.latents), by_day=True))
    assert case.model.has_gradient.all()
    for i in sorted({*range(len(case.model.scalars)), len(position) - 1}):
        up, down = (prior.at(position + sign * STEP * np.eye(len(position))[i]) for sign in (1, -1))
        rise = log_likelihood(case, up.values, case.latents)[0] - log_likelihood(case, down.values, case.latents)[0]
        # The regressions' derivatives are one-sided differences of the same size as this step.
        np.testing.assert_allclose(rows[:, i], rise / (2 * STEP), atol=3 * SINGLE * np.abs(rise).max() / (2 * STEP))
        assert point.gradient[i] == pytest.approx((up.log_density - down.log_density) / (2 * STEP), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", ["gaussian", "shot", "lm2", "stable, uniform", "two groups, by one factorisation"])
def test_the_trajectory_is_the_leapfrog_of_finite_differences(name, rng):
    case = sequential_case(SEQUENTIAL[name], rng)
    likelihood, position = case.likelihood(case.values), np.hstack(case.latents)
    (days, sites), momentum = case.latents.field_noise.shape, rng.standard_normal(position.shape, dtype=np.float32)
    of_mixture = rng.uniform(0.01, 0.03, case.latents.mixing_latents.shape)
    steps = Steps(rng.integers(1, 3, days), rng.uniform(0.01, 0.03, days), of_mixture)
    end = likelihood.integrate(case.latents, likelihood(case.latents).field, momentum, steps, 0.0)

    def force(position):
        def value(shift):
            return log_likelihood(case, case.values, Latents(*np.split(position + shift, [sites, sites], axis=1)))[0]

        return np.transpose([value(shift) - value(-shift) for shift in STEP * np.eye(position.shape[1])]) / (2 * STEP)

    first_energy = np.sum(position**2 + momentum.astype(float) ** 2, axis=1) / 2
    sizes, pull = np.hstack([np.repeat(steps.of_field[:, None], sites, axis=1), of_mixture]), force(position)
    for done in range(2):
        size = sizes * (done < steps.number)[:, None]
        phase = (position + 1j * (momentum + size / 2 * pull)) * np.exp(-2j * np.arctan(size / 2))
        position, pull = phase.real, force(phase.real)
        momentum = phase.imag + size / 2 * pull
    assert_close(np.hstack(end.latents), position)
    assert_close(end.momentum, momentum)
    assert_close(end.energy_change, np.sum(position**2 + momentum**2, axis=1) / 2 - first_energy)


@pytest.mark.parametrize("ratio", [0.8, 0.9999])
def test_the_trajectory_is_reversible(rng, ratio):
    """With the capped kicks of a real run."""
    case = sequential_case(CASES["many exceedances"], rng, ratio=ratio, range=1.0)
    likelihood, position = case.likelihood(case.values), np.hstack(case.latents)
    momentum, days = rng.standard_normal(position.shape, dtype=np.float32), len(position)
    steps = Steps(rng.integers(1, 4, days), np.full(days, 0.1), np.full(case.latents.mixing_latents.shape, 0.03))
    nothing = np.empty((days, 0), np.float32)
    end, end_momentum, _ = likelihood.integrate(case.latents, nothing, momentum, steps, 0.0)
    back, back_momentum, _ = likelihood.integrate(end, nothing, -end_momentum, steps, 0.0)
    np.testing.assert_allclose(np.hstack(back), position, rtol=0, atol=1e-4)
    np.testing.assert_allclose(-back_momentum, momentum, rtol=0, atol=1e-3)


def log_weights(case, rng, count):
    likelihood = case.likelihood(case.values)
    return np.array(
        [likelihood(Latents(*(rng.standard_normal(own.shape) for own in case.latents))).value for _ in range(count)]
    )


@pytest.mark.parametrize("ratio", [0.8, 0.999])
def test_the_mean_over_the_latents_is_the_censored_likelihood(rng, ratio):
    case = sequential_case({"model": {"name": "gaussian"}, "sites": 5, "days": 14}, rng, ratio=ratio)
    assert len(case.plan.lookaheads.table(case.family.ordering))
    weights, full = np.exp(log_weights(case, rng, 5000)), case.model.field.whole_correlation(case.values)
    x, _ = case.scores_and_jacobians()
    for day, (above, below) in enumerate(zip(case.observed.exceeds, case.observed.censored, strict=True)):
        block, across = full[np.ix_(above, above)], full[np.ix_(below, above)]
        expected, slopes = 1.0, across @ np.linalg.inv(block)
        if above.any():
            expected = stats.multivariate_normal(cov=block).pdf(x[day, above]) * case.values["tau"] ** (above.sum() / 2)
        if below.any():
            law = stats.multivariate_normal(slopes @ x[day, above], full[np.ix_(below, below)] - slopes @ across.T)
            expected *= law.cdf(x[day, below])
        assert weights[:, day].mean() == pytest.approx(
            expected, abs=4.5 * stats.sem(weights[:, day]) + SINGLE * expected
        )


def test_lookaheads_make_the_latents_nearly_independent_of_the_data(rng):
    """With no censored site, an exact look-ahead would give every draw of the latents the same weight."""
    spreads = []
    for options in (LookaheadOptions(exceedances=0), LookaheadOptions()):
        sections = {"model": {"name": "gaussian"}, "sites": 16, "gaps": 0.4, "data": {"threshold": "none"}}
        case = sequential_case(sections, np.random.default_rng(0), lookahead=options, ratio=0.95)
        case.plan = case.algebra.layout(case.observed).plan(case.values)
        spreads.append(np.median(log_weights(case, rng, 200).std(axis=0)))
    assert spreads[1] < spreads[0] / 10


@np.errstate(over="ignore")
def test_a_huge_scale_is_scored_in_double_precision(rng):
    case = sequential_case(
        {"model": {"name": "hot"}, "margins": {"kind": "uniform"}, "transform": uniform}, rng, gamma=0.025
    )
    likelihood, observed = case.likelihood(case.values), case.observed
    x = case.model.margins.to_x(np.fmax(observed.values, observed.threshold), case.model.mixture, case.values)
    assert np.nanmax(x) > np.finfo(np.float32).max
    case.latents.mixing_latents[:] = stats.norm.isf(x.max(axis=1, keepdims=True) ** -0.025)  # so R is the largest x
    assert_close(likelihood(case.latents).value, log_likelihood(case, case.values, case.latents)[0])


@pytest.mark.parametrize("name", ["shot", "stable, uniform"])
def test_a_day_with_a_huge_effect_leaves_the_others_as_they_were(rng, name):
    """A resumed run evaluates every day afresh, and must find the very numbers that an unbroken one has kept."""
    case = sequential_case(SEQUENTIAL[name], rng)
    likelihood, others = case.likelihood(case.values), np.arange(30) != 7
    before = likelihood(case.latents)
    case.latents.mixing_latents[7, 0] = 15
    after = likelihood(case.latents)
    assert case.model.mixture.effects(case.latents.mixing_latents, case.values).value.max() > 1e15
    assert_close(after.value, log_likelihood(case, case.values, case.latents)[0])
    for field in ("value", "d_base", "d_excess", "d_power", "d_mixing_latents"):
        np.testing.assert_array_equal(getattr(after, field)[others], getattr(before, field)[others])


def test_curvature_samples_average_to_the_curvature_of_a_normal_law(rng):
    """Its Gauss-Newton matrix in the mean is its precision, and a lone censored value's is its Hessian."""
    case = sequential_case({"model": {"name": "gaussian"}, "gaps": 0, "data": {"threshold": "none"}}, rng)
    precision = case.values["tau"] * np.linalg.inv(case.model.field.whole_correlation(case.values))
    independent = sequential_case({"model": {"name": "gaussian"}, "gaps": 0}, rng, ratio=1e-9)
    t, below = independent.scores_and_jacobians()[0], independent.observed.censored
    hazard = np.exp(stats.norm.logpdf(t) - log_ndtr(t))
    by_value = independent.values["tau"] * np.where(below, hazard * (hazard + t), 1)
    for own, expected in ((case, 30 * np.diag(precision)), (independent, by_value.sum(axis=0))):
        likelihood, of_mu = own.likelihood(own.values), own.model.slices["mu"]
        squares = [np.square(likelihood.curvature_sample(own.latents, rng)[0][:, of_mu]).sum(0) for _ in range(1000)]
        assert np.abs(stats.ttest_1samp(squares, expected).statistic).max() < 4


def test_nan_reaches_the_value_of_its_own_day_alone(rng):
    case = sequential_case(CASES["shot"], rng)
    likelihood = case.likelihood(case.values)
    sound, is_spoilt = likelihood(case.latents).value, np.arange(30) % 3 > 0
    for name, days in (("field_noise", ~case.observed.exceeds.all(axis=1)), ("mixing_latents", is_spoilt)):
        spoilt = np.where(is_spoilt[:, None], np.nan, getattr(case.latents, name))
        value = likelihood(case.latents._replace(**{name: spoilt})).value
        assert np.isnan(value[days & is_spoilt]).all(), name
        np.testing.assert_array_equal(value[~is_spoilt], sound[~is_spoilt], name)


@pytest.mark.parametrize("name", ["vecchia", "stable, uniform"])
def test_every_instruction_set_gives_the_same(name, every_instruction_set, rng):
    case = sequential_case(SEQUENTIAL[name], rng)

    def results():
        likelihood = case.likelihood(case.values)
        evaluation = likelihood(case.latents)
        return evaluation.value, likelihood.gradient(evaluation, by_day=True), evaluation.d_mixing_latents

    found = results()
    _native.use_instruction_set(_native.instruction_sets()[-1])
    for own, expected in zip(found, results(), strict=True):
        assert_close(own, expected)
