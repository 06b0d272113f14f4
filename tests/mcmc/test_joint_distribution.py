"""Geweke's (2004) test of the whole sampler.

Parameters, latents and data are drawn from their joint law, by code that shares nothing with the likelihood.
A correct sampler leaves that law unchanged, so any function of the three has the same mean before and
after it runs. The replicates are independent, so the standard errors need no estimate of autocorrelation.
"""

from dataclasses import replace

import numpy as np
import pytest
from problems import small_problem
from scipy import stats

from hpcgsm.data.observations import Observations
from hpcgsm.fields.covariance import CovarianceFamily
from hpcgsm.margins.linear import LinearMargins
from hpcgsm.mcmc import block, tiles
from hpcgsm.mcmc.likelihood import TileLikelihood
from hpcgsm.mcmc.sampler import Sampler
from hpcgsm.mcmc.target import Target
from hpcgsm.mcmc.tuning import Settings
from hpcgsm.parallel.team import Team
from hpcgsm.parallel.world import World

SITES, DAYS, ITERATIONS = 4, 8, 2
THRESHOLD = np.array([0.2, 0.5, 0.8, 1.1])
COEFFICIENT_SD = 0.4
LAWS = {
    "tau": (stats.gamma(8, scale=1 / 6), {"distribution": "gamma", "shape": 8, "rate": 6}),
    "tau_mu": (stats.gamma(6, scale=1), {"distribution": "gamma", "shape": 6, "rate": 1}),
    "range": (stats.lognorm(0.4, scale=0.4), {"distribution": "lognormal", "median": 0.4, "log_sd": 0.4}),
    "ratio": (stats.beta(8, 3), {"distribution": "beta", "a": 8, "b": 3}),
    "gamma": (stats.uniform(1.5, 4.5), {"distribution": "uniform", "lower": 1.5, "upper": 6}),
    "smoothness": (stats.uniform(0.5, 1.5), {"distribution": "uniform", "lower": 0.5, "upper": 2}),
}
LIMIT = stats.norm.isf(1e-3 / 2 / 25)  # a correct sampler fails one time in 1,000, over 25 functions

SHOT = {"model": {"knots": 2}, "field": {"kind": "spde", "mesh_edge": 0.15, "mesh_extension": 1.0}}
HOT = {"model": {"name": "hot", "estimate": ["smoothness"]}, "fixed": {"beta": 1}}
GAUSSIAN = {"model": {"name": "gaussian"}}


def build_model(sections):
    free = {parameter.name for parameter in small_problem(sites=SITES, **sections).model.scalars}
    priors = {name: LAWS[name][1] for name in free} | {"coefficients": {"distribution": "normal", "sd": COEFFICIENT_SD}}
    model = small_problem(sites=SITES, priors=priors, margins={"covariates": ["x"]}, **sections).model
    return replace(model, margins=LinearMargins(model.margins.design, THRESHOLD, model.margins.coefficient_prior))


def draw_jointly(model, family, rng):
    values = {p.name: LAWS[p.name][0].rvs(random_state=rng) for p in model.scalars} | dict(model.fixed)
    values["coefficients"] = rng.normal(0, COEFFICIENT_SD, 2)
    values["mu"] = rng.normal(model.margins.design @ values["coefficients"], values["tau_mu"] ** -0.5)
    covariance = family(values)
    smooth, sd = covariance.root @ covariance.root.T, np.sqrt(covariance.nugget)
    mixture = rng.standard_normal((DAYS, model.mixture.latents))
    field = rng.standard_normal((DAYS, SITES)) @ covariance.root.T
    z = field + sd * rng.standard_normal(field.shape)
    data = values["mu"] + model.mixture.scale(mixture, values) * z / np.sqrt(values["tau"])
    data[np.arange(3), np.arange(3)] = np.nan
    observed = Observations(data, THRESHOLD)

    # Swap each day's exceedances for a fresh draw of them: that gives the unconditional field and its noise.
    noise = rng.standard_normal((DAYS, int(observed.exceedances.max())))
    for day, above in enumerate(observed.exceeds):
        total = (smooth + np.diag(sd**2))[np.ix_(above, above)]
        fresh = np.linalg.cholesky(total) @ rng.standard_normal(above.sum())
        field[day] += smooth[:, above] @ np.linalg.solve(total, fresh - z[day, above])
        noise[day, : above.sum()] = (fresh - field[day, above]) / sd[above]
    white = np.linalg.solve(covariance.root, field.T).T
    return values, observed, {"days.field": white, "days.noise": noise, "days.mixture": mixture}


def functions(model, values, state, observed):
    """The products with the data see errors that leave the prior's own margins right."""
    logs = np.log([values[parameter.name] / LAWS[parameter.name][0].median() for parameter in model.scalars])
    white, mixture, counts = state["days.field"], state["days.mixture"], observed.exceedances
    used = np.arange(state["days.noise"].shape[1]) < counts[:, None]
    return [
        *logs,
        *logs**2,
        *(f(values[name]) for name in ("mu", "coefficients") for f in (np.sum, np.linalg.norm)),
        values["mu"] @ observed.exceeds.mean(axis=0),
        white.sum(),
        np.square(white).sum(),
        np.square(white.sum(axis=1)).sum(),
        np.square(state["days.noise"][used]).sum(),
        mixture.sum(),
        np.square(mixture).sum(),
        counts @ mixture.sum(axis=1),
        state["momentum"] @ state["momentum"],
    ]


def run_test(monkeypatch, sections, replicates, leapfrog_steps=None):
    """The z-score of each function's change, and the correlation of each before and after."""
    model = build_model(sections)
    family = CovarianceFamily(model.field, SITES, model.fixed)
    monkeypatch.setattr(block, "CovarianceFamily", lambda *_: family)  # its table takes longer than a replicate
    rng = np.random.default_rng(0)
    walkers = 3 if "smoothness" in model.places else 0
    pairs = []
    for seed in range(replicates):
        values, observed, latents = draw_jointly(model, family, rng)
        # Steps this long are rejected often, which is when mistakes show.
        state = latents | {
            "days.log_step": np.full(DAYS, np.log(0.7)),
            "days.curvature": np.ones(latents["days.mixture"].shape),
            "position": Target(model).position_of(values),
            "momentum": rng.standard_normal(model.has_gradient.sum()),
            "log_step": np.log(0.45),
            "information": 12 * np.eye(model.dimension),
            "walk_shape": 0.5 * np.eye(walkers),
        }
        before = functions(model, values, state, observed)
        sampler = Sampler(Team(World()), model, observed, Settings(seed, 1, 0, 3, leapfrog_steps))
        sampler.restore(0, state)
        with np.errstate(all="ignore"):
            draws = [sampler.advance(0, iteration + 1) for iteration in range(ITERATIONS)]
        pairs.append((before, functions(model, draws[-1].parameters, sampler.export(0), observed)))
    before, after = np.transpose(pairs, (1, 2, 0))
    varies = before.std(axis=1) > 0
    before, after = before[varies], after[varies]
    return stats.ttest_rel(after, before, axis=1).statistic, stats.pearsonr(before, after, axis=1).statistic


@pytest.mark.parametrize(
    ("sections", "leapfrog_steps", "fewest_days"),
    [(SHOT, 3, 4), (HOT, None, DAYS), (GAUSSIAN, 1, DAYS)],
    ids=["shot, spde, two tiles", "hot, adaptive Metropolis", "gaussian, plain MALA"],
)
def test_sampler_keeps_the_joint_law(monkeypatch, sections, leapfrog_steps, fewest_days):
    monkeypatch.setattr(tiles, "FEWEST_DAYS", fewest_days)
    scores, correlations = run_test(monkeypatch, sections, 1500, leapfrog_steps)
    assert np.abs(scores).max() < LIMIT
    assert correlations.max() < 0.9, "a sampler that stood still would pass too"


def without_the_ridges_jacobian(monkeypatch):
    right = LinearMargins.from_working

    def wrong(*arguments):
        values, _, pullback = right(*arguments)
        return values, 0.0, pullback

    monkeypatch.setattr(LinearMargins, "from_working", wrong)


def without_the_days_kinetic_energy(monkeypatch):
    right = TileLikelihood.travel

    def wrong(self, latents, field, momentum, steps):
        end, end_momentum, change = right(self, latents, field, momentum, steps)
        return end, end_momentum, change - np.sum(end_momentum**2 - momentum**2, axis=1) / 2

    monkeypatch.setattr(TileLikelihood, "travel", wrong)


@pytest.mark.parametrize("spoil", [without_the_ridges_jacobian, without_the_days_kinetic_energy])
def test_a_wrong_sampler_is_rejected(monkeypatch, spoil):
    spoil(monkeypatch)
    scores, _ = run_test(monkeypatch, SHOT, 500)
    assert np.abs(scores).max() > LIMIT
