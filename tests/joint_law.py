"""Draws of the parameters, the latents and the data from their joint law, by plain dense algebra."""

from dataclasses import replace

import numpy as np
from problems import small_problem
from scipy import stats
from sequential_steps import bounds_and_jacobians, noise_behind

from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.options import LookaheadOptions, VecchiaOptions
from hpcgsm.likelihood.records import Latents
from hpcgsm.likelihood.sequential import SequentialAlgebra
from hpcgsm.likelihood.sparse import SparseAlgebra
from hpcgsm.model.fields.covariance import CovarianceFamily
from hpcgsm.model.fields.regressions import RegressionFamily
from hpcgsm.model.fields.sparse_covariance import SparseCovarianceFamily
from hpcgsm.model.margins.linear import LinearMargins

SITES, DAYS = 4, 8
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
REFERENCE = MEDIANS | {"range": 0.15, "ratio": 0.5}
"""Where the preconditioner and the look-aheads are built. Any place must do that does not depend on the chain's."""


def build_model(sections):
    """The model, with priors tight enough to simulate from, and the thresholds."""
    sections = sections | {"field": {"algebra": "dense"} | sections.get("field", {})}
    first = small_problem(sites=SITES, **sections)
    priors = {parameter.name: LAWS[parameter.name][1] for parameter in first.model.scalars}
    threshold = THRESHOLD if first.config.threshold else np.full(SITES, -np.inf)
    if isinstance(first.model.margins, LinearMargins):
        priors["coefficients"] = {"distribution": "normal", "sd": COEFFICIENT_SD}
        model = small_problem(sites=SITES, priors=priors, margins={"covariates": ["x"]}, **sections).model
        margins = LinearMargins(model.margins.design, ["(intercept)", "x"], THRESHOLD, model.margins.coefficient_prior)
        return replace(model, margins=margins), threshold
    model = small_problem(sites=SITES, priors=priors, **sections).model
    model.margins.vectors = tuple(replace(vector, sd=np.full(len(vector.sd), 0.2)) for vector in model.margins.vectors)
    return replace(model), first.censored.observed.threshold if model.margins.vectors else threshold


def covariance_family(model):
    families = {"dense": CovarianceFamily, "sparse": SparseCovarianceFamily, "sequential": RegressionFamily}
    return families[model.algebra](model.field, model.fixed)


def root_on_the_mesh(field, values):
    """R, which is (sites, vertices)."""
    root = np.linalg.solve(field._operator(values).toarray(), field.projection.T.toarray()).T * np.sqrt(field.mass)
    return np.sqrt(values["ratio"]) * root / np.linalg.norm(root, axis=1, keepdims=True)


def dense_noises(root, sd, white, z, observed, rng):
    """Swapping each day's exceedances for a fresh draw of them gives the unconditional field and its nugget."""
    if not observed.censored.any():
        return z[:, :0], z[:, :0]
    smooth, field, nugget = root @ root.T, white @ root.T, rng.standard_normal(observed.excess.shape)
    for day, above in enumerate(observed.exceeds):
        total = (smooth + np.diag(sd**2))[np.ix_(above, above)]
        fresh = np.linalg.cholesky(total) @ rng.standard_normal(above.sum())
        field[day] += smooth[:, above] @ np.linalg.solve(total, fresh - z[day, above])
        nugget[day, : above.sum()] = (fresh - field[day, above]) / sd[above]
    return np.linalg.solve(root, field.T).T, nugget


def sparse_noises(model, root, sd, white, z, observed, rng):
    """Undoes the change of variables in docs/algebras.md, from the true noise w1 and an independent s.

    With so few sites each exceedance is regressed on all the others, so B is the inverse of the Matern covariance at
    the reference. The iterations' step sizes are taken from the program, since any must do.
    """
    step_sizes = SparseAlgebra(model, VecchiaOptions()).layout(observed).plan(REFERENCE).step_sizes
    places = model.field.coordinates
    matern = model.field.profile_at((places[:, None] - places).reshape(-1, 2), REFERENCE).reshape(SITES, SITES)
    at_reference = REFERENCE["ratio"] * matern + (1 - REFERENCE["ratio"]) * np.eye(SITES)
    white, nugget = white.copy(), rng.standard_normal(observed.excess.shape)
    for day, above in enumerate(observed.exceeds):
        total, approximate = (own[np.ix_(above, above)] for own in (root @ root.T + np.diag(sd**2), at_reference))
        s, alpha = np.linalg.cholesky(approximate) @ rng.standard_normal(above.sum()), np.zeros(above.sum())
        for size in step_sizes[:, day]:
            alpha += size * np.linalg.solve(approximate, z[day, above] - s - total @ alpha)
        white[day] -= alpha @ root[above]
        nugget[day, : above.sum()] = (s - root[above] @ white[day]) / sd[above]
    return white, nugget


def sequential_noises(model, values, mixing_latents, z, observed, rng):
    algebra = SequentialAlgebra(model, LookaheadOptions())
    plan, bounds = (
        algebra.layout(observed).plan(REFERENCE),
        bounds_and_jacobians(model, observed, values, mixing_latents)[0],
    )
    return noise_behind(model, algebra, plan, values, z, bounds, observed, rng), z[:, :0]


def draw_jointly(model, family, threshold, rng):
    values = {p.name: LAWS[p.name][0].rvs(random_state=rng) for p in model.scalars} | dict(model.fixed)
    values |= {vector.name: rng.normal(vector.mean, vector.sd) for vector in model.vectors if vector.name != "mu"}
    if isinstance(model.margins, LinearMargins):
        values["coefficients"] = rng.normal(0, COEFFICIENT_SD, 2)
        values["mu"] = rng.normal(model.margins.design @ values["coefficients"], values["tau_mu"] ** -0.5)
    if model.algebra == "sequential":
        root, sd = model.field.root(values), np.zeros(SITES)
    elif model.algebra == "sparse":
        root, sd = root_on_the_mesh(model.field, values), np.full(SITES, np.sqrt(1 - values["ratio"]))
    else:
        root, sd = family(values).root, np.sqrt(family(values).nugget)
    mixing_latents = rng.standard_normal((DAYS, model.mixture.latents))
    white = rng.standard_normal((DAYS, root.shape[1]))
    z = white @ root.T + sd * rng.standard_normal((DAYS, SITES))
    data = model.margins.to_data(model.mixture.mix(mixing_latents, z, values), model.mixture, values)
    data[np.arange(3), np.arange(3)] = np.nan
    observed = Observations(data, threshold)
    given = root, sd, white, z, observed, rng
    if model.algebra == "sequential":
        noises = sequential_noises(model, values, mixing_latents, z, observed, rng)
    else:
        noises = sparse_noises(model, *given) if model.algebra == "sparse" else dense_noises(*given)
    return values, observed, Latents(*noises, mixing_latents)
