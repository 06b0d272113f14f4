"""Small likelihoods of every kind, with latents at which to test them."""

import numpy as np
from problems import gumbel, small_problem, uniform

from hpcgsm.likelihood.algebra import has_field
from hpcgsm.likelihood.options import LookaheadOptions, VecchiaOptions
from hpcgsm.likelihood.process import Process, make_algebra
from hpcgsm.likelihood.records import Latents
from hpcgsm.likelihood.tile import TileLikelihood
from hpcgsm.model.margins.copula import CopulaMargins

COPULAS = ("gaussian", "hot3", "lm2", "sm1", "sm2", "sm3", "sm4", "sm5", "lsm2", "stable", "shot")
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
    "nearly all exceed": {"sites": 35, "data": {"threshold": 0.1}},
    "uncensored, with gaps among many": {"sites": 35, "data": {"threshold": "none"}, "field": {"anisotropic": True}},
    "hot3": {"model": {"name": "hot3"}},
    "lm1": {"model": {"name": "lm1"}},
    "lm2": {"model": {"name": "lm2"}},
    "lm2, identity": {"model": {"name": "lm2"}, "margins": {"kind": "identity"}},
    "lsm2, uncensored": {"model": {"name": "lsm2"}, "data": {"threshold": "none"}},
    "radius free": {"model": {"radius": "estimate"}},
    "anisotropic matern": {"field": {"anisotropic": True}},
    "anisotropic spde": {"field": {"kind": "spde", "mesh_edge": 0.1, "anisotropic": True}},
    "powered exponential": {"field": {"kind": "powered-exponential", "anisotropic": True}},
    **{f"{name}, ranks": {"model": {"name": name}, "margins": {"kind": "ranks"}} for name in COPULAS},
    "hot, beta free, gpd": {"model": {"name": "hot", "estimate": ["beta"]}, "margins": {"kind": "gpd"}},
    "shot, uniform, beta 0.5": {"margins": {"kind": "uniform"}, "transform": uniform, "fixed": {"beta": 0.5}},
    "shot, gpd": {"margins": {"kind": "gpd"}},
    "shot, beta and radius free, gev": {
        "model": {"estimate": ["beta", "radius"]},
        "margins": {"kind": "gev"},
        "transform": gumbel,
        "data": {"threshold": "none"},
    },
    "shot, radius free, egpd": {
        "model": {"radius": "estimate"},
        "margins": {"kind": "egpd", "zero_limit": 2.0},
        "transform": abs,
    },
    "student, gev": {
        "model": {"name": "student"},
        "margins": {"kind": "gev", "splines": 5, "covariates": ["elev"]},
        "transform": gumbel,
    },
    "lsm1, egpd": {"model": {"name": "lsm1"}, "margins": {"kind": "egpd", "zero_limit": 2.0}, "transform": abs},
    "stable, surface, gev": {
        "model": {"name": "stable", "phi_knots": 3, "radius": "estimate"},
        "margins": {"kind": "gev"},
        "transform": gumbel,
        "data": {"threshold": "none"},
    },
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
SPARSE = {"kind": "spde", "mesh_edge": 0.2, "mesh_extension": 0.3, "algebra": "sparse"}
SPARSE_CASES = {
    f"sparse {name}": CASES[name] | {"days": 13, "field": SPARSE | CASES[name].get("field", {})}
    for name in (
        "gaussian",
        "shot",
        "shot, beta free",
        "radius free",
        "many exceedances",
        "uncensored, with gaps among many",
        "lsm2, uncensored",
        "lm1",
        "stable, surface, gev",
    )
}
SPARSE_CASES["sparse range fixed"] = {"days": 16, "field": SPARSE, "fixed": {"range": 0.4}}
ALL_CASES = CASES | SPARSE_CASES
VALUES = {"tau": 1.3, "tau_mu": 2.0, "range": 0.3, "ratio": 0.8, "gamma": 3.0, "beta": 0.7, "smoothness": 1.4}
VALUES |= {"rate": 0.8, "rate_upper": 0.7, "rate_lower": 1.6, "alpha": 1.5, "df": 4.0, "xi": 0.3, "phi": 0.6}
VALUES |= {"aspect": 1.7, "phi_logit": np.array([-0.5, 0.2, 0.9])}
STEP = 1e-5
SINGLE_PRECISION = 2e-5  # gradients pass through a single-precision root


class Case:
    def __init__(self, options, rng, vecchia=None, lookahead=None, **values):
        problem = small_problem(**{"days": 30, **options, "field": {"algebra": "dense"} | options.get("field", {})})
        self.model, self.observed = problem.model, problem.censored.observed
        days, sites = self.observed.values.shape
        self.values = VALUES | {"mu": 3 + 0.2 * rng.standard_normal(sites)} | dict(self.model.fixed)
        self.values |= values | {p.name: np.mean(p.likely) for p in self.model.scalars if p.name in ("radius", "angle")}
        if hasattr(self.model.margins, "estimate"):
            self.values["margin_coefficients"] = self.model.margins.estimate
        constants = vecchia or VecchiaOptions(), lookahead or LookaheadOptions()
        self.algebra = make_algebra(self.model, has_field(self.model, self.observed), *constants)
        self.family = self.algebra.covariance
        # A preconditioner is built for other parameters than those at which it is used.
        reference = self.values | {"range": 1.2 * self.values["range"], "ratio": 0.95 * self.values["ratio"]}
        self.widths, plan = self.algebra.layout(self.observed)
        self.plan = plan(reference)
        widths = self.widths.field_noise, self.widths.nugget_noise, self.model.mixture.latents
        self.latents = Latents(*(rng.standard_normal((days, width)) for width in widths))

    def likelihood(self, values):
        return TileLikelihood(Process(self.algebra, values), self.observed, self.widths, self.plan)

    def scores_and_jacobians(self):
        """Gaussian scores, and log |dz/dy|, by inverting the simulator: exactly where it is affine."""
        model, observed = self.model, self.observed
        level = np.where(observed.exceeds, observed.values, observed.base)

        def data(z):
            return model.margins.to_data(
                model.mixture.mix(self.latents.mixing_latents, z, self.values), model.mixture, self.values
            )

        if not isinstance(model.margins, CopulaMargins):
            origin = data(np.zeros(level.shape))
            slope = data(np.ones(level.shape)) - origin
            return (level - origin) / slope, -np.log(slope)
        low, high = np.full(level.shape, -60.0), np.full(level.shape, 60.0)
        with np.errstate(all="ignore"):
            for _ in range(60):
                z = (low + high) / 2
                above = ~(data(z) <= level) & ~(np.isnan(data(z)) & (z < 0))
                low, high = np.where(above, low, z), np.where(above, z, high)
            return z, -np.log((data(z + STEP) - data(z - STEP)) / (2 * STEP))
