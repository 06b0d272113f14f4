"""SHOT in NumPyro, for ../nuts.py. Usage: model.py PROBLEM.npz DRAWS.npz

The latents are non-centred, and the censored values, the nugget and the regression's coefficients are integrated out.
It gets three of hpcgsm's own devices: a root interpolated in the range, the coordinates that straighten the ridge of
mu, tau and gamma, and a start in the posterior. It runs in JAX's default single precision.
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import log_ndtr
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

given = dict(np.load(sys.argv[1]))
values, threshold, basis = given["values"], given["threshold"], given["basis"]
days, sites = values.shape
above = np.nonzero(values > threshold)
censored = values <= threshold
design, singular_values, _ = np.linalg.svd(given["design"], full_matrices=False)
TYPICAL_EXPONENTIAL = 1.3


def weights_at(gamma):
    return jnp.where(basis > 0, jnp.exp(np.log(np.maximum(basis, 1e-30)) / gamma), 0)


def log_typical_scale(gamma):
    return jnp.log(weights_at(gamma).sum(axis=1)).mean() + TYPICAL_EXPONENTIAL / gamma


def margins(gamma):
    """mu and tau, with their priors and the Jacobian of the coordinates."""
    log_unit = numpyro.sample("log_unit", dist.ImproperUniform(dist.constraints.real, (), ()))
    level = numpyro.sample("level", dist.ImproperUniform(dist.constraints.real, (), (sites,)))
    tau_mu = numpyro.sample("tau_mu", dist.Gamma(0.1, 0.1))
    tau = numpyro.deterministic("tau", jnp.exp(2 * (log_typical_scale(gamma) - log_unit)))
    mu = threshold - jnp.exp(log_unit) * level
    along = mu @ design
    across, variance = mu - design @ along, (100 * singular_values) ** 2 + 1 / tau_mu
    of_mu = (sites - len(along)) * jnp.log(tau_mu) - tau_mu * across @ across
    of_mu -= jnp.sum(jnp.log(variance) + along**2 / variance)
    numpyro.factor("margins", of_mu / 2 + dist.Gamma(0.1, 0.1).log_prob(tau) + jnp.log(tau) + sites * log_unit)
    return mu, tau


def model():
    low, high = given["range_limits"]
    length = numpyro.sample("range", dist.Uniform(low, high))
    ratio = numpyro.sample("ratio", dist.Uniform(0, 1))
    gamma = numpyro.sample("gamma", dist.Uniform(0, 50))
    mu, tau = margins(gamma)
    white = numpyro.sample("white", dist.Normal().expand((days, sites)))
    latents = numpyro.sample("latents", dist.Normal().expand((days, basis.shape[1])))

    place = 2 * jnp.log(length / low) / np.log(high / low) - 1
    root = jnp.tensordot(jnp.cos(jnp.arange(len(given["root"])) * jnp.arccos(0.99999 * place)), given["root"], 1)
    field = white @ (jnp.sqrt(ratio) * root)
    gain = jnp.sqrt(tau / (1 - ratio)) / (jnp.exp(-log_ndtr(-latents) / gamma) @ weights_at(gamma).T)
    gap = (np.maximum(values, threshold) - mu) * gain - field / jnp.sqrt(1 - ratio)
    numpyro.factor("censored", jnp.where(censored, log_ndtr(gap), 0).sum())
    numpyro.factor("exceedances", jnp.sum(jnp.log(gain[above]) - gap[above] ** 2 / 2))


start = {name: given[name] for name in ("range", "ratio", "gamma", "tau_mu", "white", "latents")}
start["log_unit"] = log_typical_scale(given["gamma"]) - np.log(given["tau"]) / 2
start["level"] = (threshold - given["mu"]) / np.exp(start["log_unit"])
kernel = NUTS(
    model,
    init_strategy=init_to_value(values={name: jnp.asarray(own) for name, own in start.items()}),
    dense_mass=[("range", "ratio", "gamma", "log_unit")],
    step_size=0.01,
)
sampler = MCMC(kernel, num_warmup=int(given["warmup"]), num_samples=int(given["draws"]), progress_bar=True)
sampler.warmup(jax.random.key(0), extra_fields=("num_steps",))
jax.block_until_ready(sampler.post_warmup_state)
began = time.process_time()
sampler.run(jax.random.key(1), extra_fields=("num_steps",))
draws = {name: np.asarray(sampler.get_samples()[name]) for name in ("tau", "range", "ratio", "gamma")}
np.savez(sys.argv[2], seconds=time.process_time() - began, steps=sampler.get_extra_fields()["num_steps"], **draws)
