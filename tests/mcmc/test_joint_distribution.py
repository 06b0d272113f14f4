"""Geweke's (2004) test of the whole sampler.

Parameters, latents and data are drawn from their joint law, by code that shares nothing with the likelihood.
A correct sampler leaves that law unchanged, so any function of the three has the same mean before and
after it runs. The replicates are independent, so the standard errors need no estimate of autocorrelation.
"""

from dataclasses import replace

import numpy as np
import pytest
from problems import gumbel, small_problem, uniform
from scipy import stats

from hpcgsm.data.observations import Observations
from hpcgsm.likelihood import algebra, tiles
from hpcgsm.likelihood.tile import TileLikelihood
from hpcgsm.mcmc import shard as block
from hpcgsm.mcmc.chain import Sampler
from hpcgsm.mcmc.latent_maps import shear as centring
from hpcgsm.mcmc.latent_maps import stretch as stretching
from hpcgsm.mcmc.metric import slow_axes
from hpcgsm.mcmc.stages import Settings
from hpcgsm.model.fields.covariance import CovarianceFamily
from hpcgsm.model.margins.linear import LinearMargins
from hpcgsm.model.prior import Target
from hpcgsm.parallel.team import Team
from hpcgsm.parallel.world import World

SITES, DAYS, ITERATIONS = 4, 8, 2
THRESHOLD = np.array([0.2, 0.5, 0.8, 0.9])
COEFFICIENT_SD = 0.4


def flat(lower, upper):
    return stats.uniform(lower, upper - lower), {"distribution": "uniform", "lower": lower, "upper": upper}


LAWS = {
    "tau": (stats.gamma(8, scale=1 / 6), {"distribution": "gamma", "shape": 8, "rate": 6}),
    "tau_mu": (stats.gamma(6, scale=1), {"distribution": "gamma", "shape": 6, "rate": 1}),
    "range": (stats.lognorm(0.4, scale=0.4), {"distribution": "lognormal", "median": 0.4, "log_sd": 0.4}),
    "ratio": (stats.beta(8, 3), {"distribution": "beta", "a": 8, "b": 3}),
    **dict.fromkeys(["gamma", "df"], flat(1.5, 6)),
    **dict.fromkeys(["rate", "rate_upper", "rate_lower", "alpha", "beta"], flat(0.5, 2.5)),
    "smoothness": flat(0.5, 2),
    "xi": flat(0.1, 0.7),
    "phi": flat(0.2, 0.8),
    "radius": flat(0.9, 1.5),
    "angle": flat(0.2, 1.5),
    "aspect": flat(1, 3),
}
MEDIANS = {name: law.median() for name, (law, _) in LAWS.items()}
LIMIT = stats.norm.isf(1e-3 / 2 / 25)  # a correct sampler fails a case one time in 1,000, over 25 functions

SHOT = {"model": {"knots": 3}, "field": {"kind": "spde", "mesh_edge": 0.15, "mesh_extension": 1.0}}
STRETCHED = {"model": {"knots": 4}, "fixed": {"range": 0.4, "ratio": 0.7}}
STUDENT = {"model": {"name": "student"}, "data": {"threshold": "none"}}
CASES = {
    "shot, spde, two tiles": (SHOT, 1500, 3),
    "shot, always stretched": (STRETCHED, 600, None),
    "hot, adaptive Metropolis": (
        {"model": {"name": "hot", "estimate": ["smoothness"]}, "fixed": {"beta": 1}},
        800,
        None,
    ),
    "gaussian, plain MALA": ({"model": {"name": "gaussian"}}, 800, 1),
    "hot, beta free": ({"model": {"name": "hot", "estimate": ["beta"]}}, 300, None),
    "shot, beta and radius free": ({"model": {"knots": 2, "estimate": ["beta", "radius"]}}, 300, None),
    "student, uncensored": (STUDENT, 1000, None),
    **{name: ({"model": {"name": name}}, 300, None) for name in ("hot3", "lm2", "sm2", "sm4", "sm5", "lsm1")},
    "lm1, identity, anisotropic": (
        {
            "model": {"name": "lm1"},
            "margins": {"kind": "identity"},
            "field": {"kind": "powered-exponential", "anisotropic": True},
        },
        300,
        None,
    ),
    "sm1, gev": (
        {"model": {"name": "sm1"}, "margins": {"kind": "gev"}, "transform": gumbel, "data": {"threshold": "none"}},
        300,
        None,
    ),
    "lsm2, uniform": ({"model": {"name": "lsm2"}, "margins": {"kind": "uniform"}, "transform": uniform}, 200, None),
    "stable, uniform": (
        {"model": {"name": "stable", "knots": 2}, "margins": {"kind": "uniform"}, "transform": uniform},
        300,
        None,
    ),
    "stable, surface, gpd": (
        {"model": {"name": "stable", "knots": 2, "phi_knots": 2}, "margins": {"kind": "gpd"}},
        300,
        None,
    ),
}


def build_model(sections):
    """The model, with priors tight enough to simulate from, and the thresholds."""
    first = small_problem(sites=SITES, **sections)
    priors = {parameter.name: LAWS[parameter.name][1] for parameter in first.model.scalars}
    threshold = THRESHOLD if first.config.threshold else np.full(SITES, -np.inf)
    if isinstance(first.model.margins, LinearMargins):
        priors["coefficients"] = {"distribution": "normal", "sd": COEFFICIENT_SD}
        model = small_problem(sites=SITES, priors=priors, margins={"covariates": ["x"]}, **sections).model
        return replace(
            model, margins=LinearMargins(model.margins.design, THRESHOLD, model.margins.coefficient_prior)
        ), threshold
    model = small_problem(sites=SITES, priors=priors, **sections).model
    model.margins.vectors = tuple(replace(vector, sd=np.full(len(vector.sd), 0.2)) for vector in model.margins.vectors)
    return replace(model), first.censored.observed.threshold if model.margins.vectors else threshold


def draw_jointly(model, family, threshold, rng):
    values = {p.name: LAWS[p.name][0].rvs(random_state=rng) for p in model.scalars} | dict(model.fixed)
    values |= {vector.name: rng.normal(vector.mean, vector.sd) for vector in model.vectors if vector.name != "mu"}
    if isinstance(model.margins, LinearMargins):
        values["coefficients"] = rng.normal(0, COEFFICIENT_SD, 2)
        values["mu"] = rng.normal(model.margins.design @ values["coefficients"], values["tau_mu"] ** -0.5)
    covariance = family(values)
    smooth, sd = covariance.root @ covariance.root.T, np.sqrt(covariance.nugget)
    mixture = rng.standard_normal((DAYS, model.mixture.latents))
    field = rng.standard_normal((DAYS, SITES)) @ covariance.root.T
    z = field + sd * rng.standard_normal(field.shape)
    data = model.margins.to_data(model.mixture.mix(mixture, z, values), model.mixture, values)
    data[np.arange(3), np.arange(3)] = np.nan
    observed = Observations(data, threshold)
    if not observed.censored.any():
        return values, observed, {"days.field": z[:, :0], "days.noise": z[:, :0], "days.mixture": mixture}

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
    """The last two, which are products with the data, see errors that leave the prior's own margins right."""
    logs = np.log([values[parameter.name] / MEDIANS[parameter.name] for parameter in model.scalars])
    white, mixture, counts = state["days.field"], state["days.mixture"], observed.exceedances
    response = state["days.response"]
    used = np.arange(state["days.noise"].shape[1]) < counts[:, None]
    vectors = [values[name] for name in ("mu", "coefficients", "phi_logit", "margin_coefficients") if name in values]
    return [
        *logs,
        *logs**2,
        *(f(vector) for vector in vectors for f in (np.sum, np.linalg.norm)),
        white.sum(),
        np.square(white).sum(),
        np.square(white.sum(axis=1)).sum(),
        np.square(state["days.noise"][used]).sum(),
        mixture.sum(),
        np.square(mixture).sum(),
        state["momentum"] @ state["momentum"],
        np.einsum("dk,dkp->p", mixture[:, : response.shape[1]], response)[: len(logs)] @ logs,
        values.get("mu", np.zeros(SITES)) @ observed.exceeds.mean(axis=0),
        counts @ mixture.sum(axis=1),
    ]


def stretch_moments(information, is_used, rng):
    """Any stretch must do. This one has a steady part, so that a wrong Jacobian adds up over the replicates."""
    terms = stretching.TERMS * is_used
    return np.hstack([np.eye(terms), rng.normal(0.03, 0.02, (terms, len(information))) * np.sqrt(information)])


def run_test(monkeypatch, sections, replicates, leapfrog_steps=None):
    """The z-score of each function's change, and the correlation before and after of those of the state alone.

    The data can fix a product with them, however well the sampler mixes.
    """
    model, threshold = build_model(sections)
    family = CovarianceFamily(model.field, model.fixed)
    monkeypatch.setattr(algebra, "CovarianceFamily", lambda *_: family)  # its table takes longer than a replicate
    if sections is STRETCHED:
        monkeypatch.setattr(centring, "PINNING_SHARE", 1)
    rng = np.random.default_rng(0)
    walkers = 0 if model.has_gradient.all() else 3
    # On the logit scale a uniform prior is wide, and takes longer steps to cross.
    precisions = {p.name: 3.0 if p.prior.distribution == "uniform" else 12.0 for p in model.scalars}
    precisions["rate_lower"] = 0.0  # its own coordinate is wider still
    information = model.flatten(precisions | {v.name: 12 + v.sd**-2 for v in model.vectors})
    information += model.flatten({"margin_coefficients": SITES * DAYS * 3.0})  # every value bears on them
    shear = 0.15 if sections is STUDENT else 0.06  # the case that must show a wrong shear
    iterations = ITERATIONS + model.mixture.has_location  # its rates drag mu along, and so move less
    axes, pairs = len(slow_axes(model)), []
    for seed in range(replicates):
        values, observed, latents = draw_jointly(model, family, threshold, rng)
        centred = model.mixture.latents * centring.is_centred(model, observed)
        stretched = model.mixture.latents > centred
        # Steps this long are rejected often, which is when mistakes show.
        state = latents | {
            **{f"{name}_momentum": rng.standard_normal(own.shape) for name, own in latents.items()},
            "days.log_step": np.log(rng.uniform(0.3, 1, DAYS)),
            "days.curvature": np.ones(latents["days.mixture"].shape),
            "days.stiffness": np.zeros((DAYS, centred, centred), np.float32),
            "days.response": rng.normal(0, shear * np.sqrt(information), (DAYS, centred, model.dimension)).astype(
                np.float32
            ),
            "position": Target(model).position_of(values),
            "momentum": rng.standard_normal(model.has_gradient.sum()),
            "log_step": np.log(0.45),
            "information": np.diag(information),
            "missing": np.diag(rng.uniform(0, 0.6, axes)),
            "secants": np.array([np.eye(axes + 1), np.diag(rng.uniform(0.7, 1.5, axes + 1))]),
            "reference": np.array([values[parameter.name] for parameter in model.field.parameters]),
            "stretch_moments": stretch_moments(information, stretched, rng),
            "walk_shape": 0.5 * np.eye(walkers),
        }
        before = functions(model, values, state, observed)
        sampler = Sampler(Team(World()), model, observed, Settings(seed, 1, 0, 3, leapfrog_steps))
        sampler.restore(0, state)
        with np.errstate(all="ignore"):
            draws = [sampler.advance(0, iteration + 1) for iteration in range(iterations)]
        pairs.append((before, functions(model, draws[-1].parameters, sampler.export(0), observed)))
    before, after = np.transpose(pairs, (1, 2, 0))
    varies = before.std(axis=1) > 0
    scores = stats.ttest_rel(after[varies], before[varies], axis=1).statistic
    varies[-2:] = False
    return scores, stats.pearsonr(before[varies], after[varies], axis=1).statistic


@pytest.mark.parametrize("name", CASES)
def test_sampler_keeps_the_joint_law(monkeypatch, name):
    monkeypatch.setattr(tiles, "FEWEST_DAYS", DAYS // 2 if "two tiles" in name else DAYS)
    scores, correlations = run_test(monkeypatch, *CASES[name])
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


def without_the_prior_of_sheared_latents(monkeypatch):
    right = block.Block._totals

    def wrong(self, index, evaluated):
        return np.append(right(self, index, evaluated)[:-1], evaluated.evaluation.value.sum())

    monkeypatch.setattr(block.Block, "_totals", wrong)


def without_the_jacobian_of_the_stretch(monkeypatch):
    right = stretching.stretch
    monkeypatch.setattr(stretching, "stretch", lambda *arguments: (right(*arguments)[0], 0.0))


@pytest.mark.parametrize(
    ("spoil", "sections"),
    [
        (without_the_ridges_jacobian, SHOT),
        (without_the_days_kinetic_energy, SHOT),
        (without_the_prior_of_sheared_latents, STUDENT),
        (without_the_jacobian_of_the_stretch, STRETCHED),
    ],
)
def test_a_wrong_sampler_is_rejected(monkeypatch, spoil, sections):
    spoil(monkeypatch)
    scores, _ = run_test(monkeypatch, sections, 2000 if sections is STUDENT else 600)
    assert np.abs(scores).max() > LIMIT
