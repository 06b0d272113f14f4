"""Geweke's (2004) test of the whole sampler.

Parameters, latents and data are drawn from their joint law, by code that shares nothing with the likelihood.
A correct sampler leaves that law unchanged, so any function of the three has the same mean before and
after it runs. The replicates are independent, so the standard errors need no estimate of autocorrelation.
"""

from dataclasses import replace

import numpy as np
import pytest
from joint_law import DAYS, MEDIANS, REFERENCE, SITES, build_model, covariance_family, draw_jointly
from problems import gumbel, uniform
from scipy import stats

from hpcgsm.likelihood.options import TileOptions
from hpcgsm.likelihood.tile import TileLikelihood
from hpcgsm.mcmc.adaptation.latent_maps import LatentMapOptions, choose_map
from hpcgsm.mcmc.chain import Chain, create_chains
from hpcgsm.mcmc.kernels.latent_ghmc import LatentGHMC
from hpcgsm.mcmc.latent_maps.stretch import TERMS, StretchMap
from hpcgsm.mcmc.metric import Metric, slow_axes
from hpcgsm.mcmc.options import SamplerOptions, default_options
from hpcgsm.mcmc.shard import Shard
from hpcgsm.mcmc.stages import WarmupSchedule
from hpcgsm.model.margins.linear import LinearMargins
from hpcgsm.model.prior import UnconstrainedPrior
from hpcgsm.parallel.team import Team
from hpcgsm.parallel.world import World

ITERATIONS = 2
LIMIT = stats.norm.isf(1e-3 / 2 / 25)  # a correct sampler fails a case one time in 1,000, over 25 functions

SHOT = {"model": {"knots": 3}, "field": {"kind": "spde", "mesh_edge": 0.15, "mesh_extension": 1.0}}
MESH = {"kind": "spde", "mesh_edge": 0.4, "mesh_extension": 0.3, "algebra": "sparse"}
SPARSE = {"model": {"knots": 3}, "field": MESH}
STRETCHED = {"model": {"knots": 4}, "fixed": {"range": 0.4, "ratio": 0.7}}
STUDENT = {"model": {"name": "student"}, "data": {"threshold": "none"}}
SEQUENTIAL = {"algebra": "sequential"}
LOOKING_AHEAD = {"model": {"knots": 4}, "field": SEQUENTIAL, "margins": {"kind": "gpd"}}
BOUNCING = {
    "model": {"name": "lm1", "estimate": ["smoothness"]},
    "margins": {"kind": "identity"},
    "field": SEQUENTIAL | {"kind": "vecchia", "anisotropic": True},
}
CASES = {
    "shot, gpd, sequential": (LOOKING_AHEAD, 500, None),
    "shot, spde, sequential": ({"model": {"knots": 3}, "field": MESH | SEQUENTIAL}, 400, None),
    "lm1, vecchia, every wall": (BOUNCING, 400, None),
    "stable, sequential": (
        {
            "model": {"name": "stable", "knots": 2},
            "field": SEQUENTIAL,
            "margins": {"kind": "uniform"},
            "transform": uniform,
        },
        300,
        None,
    ),
    "shot, spde, two tiles": (SHOT, 1500, 3),
    "shot, sparse": (SPARSE, 600, None),
    "student, uncensored, sparse": (STUDENT | {"field": MESH}, 300, None),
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
    "shot, gpd": ({"model": {"knots": 3}, "margins": {"kind": "gpd"}}, 500, None),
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


FOR_STORMS = replace(default_options("sequential").latent_kernel, large_storm=4, storm_steps=3)


def functions(model, values, state, observed):
    """The last two, which are products with the data, see errors that leave the prior's own margins right."""
    logs = np.log([values[parameter.name] / MEDIANS[parameter.name] for parameter in model.scalars])
    white, mixture, counts = state["days.field_noise"], state["days.mixing_latents"], observed.exceedances
    sensitivity = state["days.shear.mode_sensitivity"]
    used = np.arange(state["days.nugget_noise"].shape[1]) < counts[:, None]
    vectors = [values[name] for name in ("mu", "coefficients", "phi_logit", "margin_coefficients") if name in values]
    return [
        *logs,
        *logs**2,
        *(f(vector) for vector in vectors for f in (np.sum, np.linalg.norm)),
        white.sum(),
        np.square(white).sum(),
        np.square(white.sum(axis=1)).sum(),
        np.square(state["days.nugget_noise"][used]).sum(),
        mixture.sum(),
        np.square(mixture).sum(),
        np.square(state["kernel.parameter_ghmc.momentum"]).sum(),
        np.einsum("dk,dkp->p", mixture[:, : sensitivity.shape[1]], sensitivity)[: len(logs)] @ logs,
        values.get("mu", np.zeros(SITES)) @ observed.exceeds.mean(axis=0),
        counts @ mixture.sum(axis=1),
    ]


def stretch_moments(information, is_used, rng):
    """Any stretch must do. This one has a steady part, so that a wrong Jacobian adds up over the replicates."""
    terms = TERMS * is_used
    return np.hstack([np.eye(terms), rng.normal(0.03, 0.02, (terms, len(information))) * np.sqrt(information)])


def options_for(sections, leapfrog_steps):
    is_sequential, is_stretched = (
        sections.get("field", {}).get("algebra") == "sequential",
        sections in (STRETCHED, LOOKING_AHEAD),
    )
    return SamplerOptions(
        chains=1,
        cycles=3,
        warmup=WarmupSchedule(length=0),
        latent_kernel=replace(FOR_STORMS if is_sequential else LatentGHMC(), leapfrog_steps=leapfrog_steps),
        tiles=TileOptions(
            2 if sections is LOOKING_AHEAD else None, fewest_days=DAYS // 2 if sections is SHOT else DAYS
        ),
        latent_maps=LatentMapOptions(pinning_share=1 if is_stretched else 0.3, learns_days=is_sequential),
        has_walls=is_sequential,
    )


def information_of(model):
    """On the logit scale a uniform prior is wide, and takes longer steps to cross."""
    precisions = {p.name: 3.0 if p.prior.distribution == "uniform" else 12.0 for p in model.scalars}
    precisions["rate_lower"] = 0.0  # its own coordinate is wider still
    information = model.flatten(precisions | {v.name: 12 + v.sd**-2 for v in model.vectors})
    return information + model.flatten({"margin_coefficients": SITES * DAYS * 3.0})  # every value bears on them


def chain_at(model, values, latents, map_kind, shear, rng):
    """A chain's arrays, with random tunings. Steps this long are rejected often, which is when mistakes show."""
    information, axes = information_of(model), len(slow_axes(model))
    knots, scalars, has_walls = model.mixture.latents, len(model.scalars), model.algebra == "sequential"
    sheared = model.mixture.latents * (map_kind == "shear")
    of_days = {f"days.{name}": own for name, own in latents._asdict().items()}
    return of_days | {
        **{f"{name}.momentum": rng.standard_normal(own.shape) for name, own in of_days.items()},
        "days.log_step": np.log(rng.uniform(0.3, 1, DAYS)),
        "days.curvature": np.ones(latents.mixing_latents.shape),
        "days.stretch.firmness": rng.random((DAYS, knots)),
        "days.stretch.own_shifts": rng.normal(0, shear * np.sqrt(information[:scalars, None]), (DAYS, scalars, knots)),
        "days.stretch.mean_score": np.zeros((DAYS, scalars)),
        "days.places": np.zeros((DAYS, 0)),
        "days.places.log_step": np.zeros(DAYS),
        "days.shear.precision": np.zeros((DAYS, sheared, sheared)),
        "days.shear.mode_sensitivity": rng.normal(
            0, shear * np.sqrt(information), (DAYS, sheared, model.dimension)
        ).astype(np.float32),
        "position": UnconstrainedPrior(model, has_walls).position_of(values),
        "kernel.parameter_ghmc.momentum": rng.standard_normal(model.has_gradient.sum()),
        "kernel.parameter_ghmc.log_step": np.log(0.45),
        "metric.gauss_newton": np.diag(information),
        "metric.missing_information": np.diag(rng.uniform(0, 0.6, axes)),
        "metric.secants": np.array([np.eye(axes + 1), np.diag(rng.uniform(0.7, 1.5, axes + 1))]),
        "reference": np.array([REFERENCE[parameter.name] for parameter in model.field.parameters]),
        "stretch_moments": stretch_moments(information, map_kind == "stretch", rng),
        "kernel.random_walk.root": 0.5 * np.eye(0 if model.has_gradient.all() else 3),
    }


def run_test(monkeypatch, sections, replicates, leapfrog_steps=None):
    """The z-score of each function's change, and the correlation before and after of those of the state alone.

    The data can fix a product with them, however well the sampler mixes.
    """
    model, threshold = build_model(sections)
    family = covariance_family(model)
    for name in ("dense.CovarianceFamily", "sparse.SparseCovarianceFamily", "sequential.RegressionFamily"):
        monkeypatch.setattr(f"hpcgsm.likelihood.{name}", lambda *_: family)  # its table takes longer than a replicate
    rng, options, pairs = np.random.default_rng(0), options_for(sections, leapfrog_steps), []
    shear = 0.15 if sections is STUDENT else 0.06  # the case that must show a wrong shear
    # A location's rates drag mu along, and a poor preconditioner shortens the steps, so both move less.
    iterations = ITERATIONS + model.mixture.has_location + 2 * (model.algebra == "sparse")
    for seed in range(replicates):
        values, observed, latents = draw_jointly(model, family, threshold, rng)
        state = chain_at(model, values, latents, choose_map(model, observed, options.latent_maps), shear, rng)
        before = functions(model, values, state, observed)
        (chain,) = create_chains(Team(World()), model, observed, replace(options, seed=seed))
        chain.restore(state)
        with np.errstate(all="ignore"):
            draws = [chain.advance(iteration + 1, warmup=0) for iteration in range(iterations)]
        pairs.append((before, functions(model, draws[-1].parameters, chain.export(), observed)))
    before, after = np.transpose(pairs, (1, 2, 0))
    varies = before.std(axis=1) > 0
    scores = stats.ttest_rel(after[varies], before[varies], axis=1).statistic
    varies[-2:] = False
    if model.algebra == "sparse":
        # What the iterations leave of a great storm stays in eta, and that one replicate would set the correlation.
        before, after = stats.rankdata([before, after], axis=2)
    return scores, stats.pearsonr(before[varies], after[varies], axis=1).statistic


@pytest.mark.parametrize("name", CASES)
def test_sampler_keeps_the_joint_law(monkeypatch, name):
    scores, correlations = run_test(monkeypatch, *CASES[name])
    assert np.abs(scores).max() < LIMIT
    assert correlations.max() < 0.9, "a sampler that stood still would pass too"


def without_the_ridges_jacobian(monkeypatch):
    right = LinearMargins.from_working

    def wrong(*arguments):
        return right(*arguments)._replace(log_jacobian=0.0)

    monkeypatch.setattr(LinearMargins, "from_working", wrong)


def without_the_days_kinetic_energy(monkeypatch):
    right = TileLikelihood.integrate

    def wrong(self, latents, field, momentum, *rest):
        end = right(self, latents, field, momentum, *rest)
        return end._replace(energy_change=end.energy_change - np.sum(end.momentum**2 - momentum**2, axis=1) / 2)

    monkeypatch.setattr(TileLikelihood, "integrate", wrong)


def without_the_prior_of_sheared_latents(monkeypatch):
    right = Shard._sums

    def wrong(self, index, evaluated):
        return right(self, index, evaluated)._replace(log_likelihood=evaluated.evaluation.value.sum())

    monkeypatch.setattr(Shard, "_sums", wrong)


def without_the_jacobian_of_the_stretch(monkeypatch):
    right = StretchMap.apply
    monkeypatch.setattr(StretchMap, "apply", lambda *arguments: (right(*arguments)[0], 0.0))


def with_a_preconditioner_that_follows_the_chain(monkeypatch):
    right = Chain._end

    def wrong(self, walker, stage):
        right(self, walker, stage)
        self._state = self._state._replace(reference=self._reference(walker.point.prior.values))

    monkeypatch.setattr(Chain, "_end", wrong)


def with_a_wall_that_only_stops_the_drift(monkeypatch):
    right = Metric.bounced

    def wrong(self, position, momentum, angles):
        inside = position + self.drift(momentum, angles)
        for wall in self._walls:
            inside[wall.entry] += wall.outward * min(wall.distance(inside) - 1e-3, 0)
        return (inside, momentum) if right(self, position, momentum, angles) else None

    monkeypatch.setattr(Metric, "bounced", wrong)


@pytest.mark.parametrize(
    ("spoil", "sections"),
    [
        (without_the_ridges_jacobian, SHOT),
        (without_the_days_kinetic_energy, SHOT),
        (without_the_prior_of_sheared_latents, STUDENT),
        (without_the_jacobian_of_the_stretch, STRETCHED),
        (without_the_days_kinetic_energy, SPARSE),
        (with_a_preconditioner_that_follows_the_chain, SPARSE),
        (without_the_days_kinetic_energy, LOOKING_AHEAD),
        (with_a_wall_that_only_stops_the_drift, BOUNCING),
    ],
)
def test_a_wrong_sampler_is_rejected(monkeypatch, spoil, sections):
    spoil(monkeypatch)
    scores, _ = run_test(monkeypatch, sections, 2000 if sections is STUDENT else 600)
    assert np.abs(scores).max() > LIMIT
