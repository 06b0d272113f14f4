"""Simulation-based calibration (Talts et al. 2018) of whole fits, with their own starts and warm-up.

Each replicate draws parameters from the prior, simulates 12 sites by 80 days in plain NumPy, leaves out a tenth of the
values, censors four fifths of the rest, and fits one chain. The truth's rank among the thinned draws must be uniform.
Only the SPDE's correlation comes from hpcgsm, by a direct solve. It exits with status 1 if any test rejects at 1% in
all, or if the same tests miss a truth that is moved by half a posterior standard deviation. The case with gpd margins
samples them with the copula, and knows its thresholds.
"""

import sys
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.common import plain
from benchmarks.common.replicates import generator, posterior_draws, run_study, under_an_exceedance
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.first_fit import fit_margins
from hpcgsm.problem.build import Problem, build_problem
from hpcgsm.problem.configuration import load_config

SITES, DAYS, GAPS, EXCEEDANCES = 12, 80, 8, 14  # the last two at each site
RANKS, THINNING, BINS = 40, 5, 8
RADIUS, COEFFICIENT_SD = 0.9, 1.0
LEVEL, MOVED_BY = 0.01, 0.5
PLACES = np.random.default_rng(0).random((SITES, 2))

PRIORS = {
    "range": (stats.lognorm(0.5, scale=0.3), {"distribution": "lognormal", "median": 0.3, "log_sd": 0.5}),
    "ratio": (stats.beta(6, 2), {"distribution": "beta", "a": 6, "b": 2}),
    "tau": (stats.gamma(3, scale=1), {"distribution": "gamma", "shape": 3, "rate": 1}),
    "tau_mu": (stats.gamma(4, scale=1), {"distribution": "gamma", "shape": 4, "rate": 1}),
    **{
        name: (stats.uniform(lower, upper - lower), {"distribution": "uniform", "lower": lower, "upper": upper})
        for name, lower, upper in [
            ("gamma", 1.5, 8),
            ("beta", 0, 2),
            ("rate_upper", 0.4, 2.5),
            ("rate_lower", 0.4, 2.5),
            ("phi", 0.1, 0.9),
        ]
    },
}
LAWS = {
    "shot": ({"knots": 3, "radius": RADIUS}, ["gamma", "tau", "tau_mu"]),
    "hot": ({"estimate": ["beta"]}, ["beta", "gamma", "tau", "tau_mu"]),
    "lsm2": ({}, ["rate_upper", "rate_lower", "tau", "tau_mu"]),
    "stable": ({"knots": 3, "radius": RADIUS}, ["phi"]),
}
FIELDS = {
    "spde": {"kind": "spde", "mesh_edge": 0.1, "mesh_extension": 1.0, "algebra": "dense"},
    "dense": {"kind": "matern", "algebra": "dense"},
    "sequential": {"kind": "matern", "algebra": "sequential"},
}
CASES = [f"{law}-{field}" for law in LAWS for field in ("spde", "dense")] + ["shot-dense-gpd", "shot-sequential-gpd"]
GPD_MARGINS = {"kind": "gpd", "joint": True, "covariates": ["x"], "splines": 0, "constant": ["shape"]}
GPD_TERMS = {"log scale": (0.0, 0.5), "its slope": (0.0, 0.3), "shape": (0.1, 0.15)}  # normal priors' means and SDs


def stable_probabilities(log_x: np.ndarray, phi: float) -> np.ndarray:
    """g(Z) has the distribution function x / (1 + x), and R is a Levy variable of scale 1."""
    log_levy, step = np.linspace(-6, 80, 1000, retstep=True)
    weights = stats.levy.pdf(np.exp(log_levy)) * np.exp(log_levy) * step
    return special.expit(log_x[..., None] - phi * log_levy) @ weights


def shot_tails(x: np.ndarray, basis: np.ndarray, gamma: float) -> np.ndarray:
    """Gives P(X > x) at one site, by a product of Gauss's rules in the logarithms of its knots' Pareto effects."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    exponential = (np.arange(1, 18, 2)[:, None] + nodes).ravel()
    masses, reaching = np.tile(weights, 9) * np.exp(-exponential), basis[basis > 0]
    scale = reduce(np.add.outer, [(own * np.exp(exponential)) ** (1 / gamma) for own in reaching]).ravel()
    return special.ndtr(-x[:, None] / scale) @ reduce(np.multiply.outer, [masses] * len(reaching)).ravel()


def gpd_values(
    x: np.ndarray, threshold: np.ndarray, basis: np.ndarray, true: dict[str, Any], rng: np.random.Generator
) -> np.ndarray:
    """Draws the margins' coefficients into `true`, and gives SHOT's X those margins above the thresholds."""
    true["margin_coefficients"] = level, slope, shape = rng.normal(*np.transpose(list(GPD_TERMS.values())))
    tails = np.ones(x.shape)
    for site, own in enumerate(x.T):
        tails[own > 0, site] = shot_tails(own[own > 0], basis[site], true["gamma"])
    shares = tails / (EXCEEDANCES / (DAYS - GAPS))
    excess = stats.genpareto.isf(np.minimum(shares, 1), shape, scale=np.exp(level + slope * stats.zscore(PLACES[:, 0])))
    return threshold + np.where(shares < 1, excess, -1)


def with_gpd_values(blank: Problem, values: np.ndarray) -> Problem:
    """A fit takes the thresholds and their chances as known. So it keeps the blank data's, which made these values."""
    margins, observed = blank.model.margins, Observations(values, blank.censored.observed.threshold)
    mean, sd = np.transpose(list(GPD_TERMS.values()))
    margins.vectors = (replace(margins.vectors[0], mean=mean, sd=sd),)
    fit_margins(margins, observed)
    return replace(blank, model=replace(blank.model), censored=replace(blank.censored, observed=observed))


def mix(law: str, z: np.ndarray, basis: np.ndarray, true: dict[str, Any], rng: np.random.Generator) -> np.ndarray:
    once, by_knot = (DAYS, 1), (DAYS, basis.shape[1])
    if law == "shot":
        return (1 + rng.pareto(true["gamma"], by_knot)) @ basis.T ** (1 / true["gamma"]) * z
    if law == "hot":
        return (1 + true["beta"] * rng.exponential(1 / true["gamma"], once)) ** (1 / true["beta"]) * z
    if law == "lsm2":
        location = rng.exponential(1 / true["rate_upper"], once) - rng.exponential(1 / true["rate_lower"], once)
        return location + rng.rayleigh(size=once) * z
    scale = stats.levy.rvs(size=by_knot, random_state=rng) @ basis.T / np.sqrt(basis).sum(axis=1) ** 2
    return stable_probabilities(true["phi"] * np.log(scale) + stats.norm.logcdf(z) - stats.norm.logsf(z), true["phi"])


def quantities(values: dict[str, Any], names: list[str], level: np.ndarray) -> dict[str, Any]:
    """The last two are of the thresholds too, so a sampler that gave back the prior would fail on them.

    None may use a censored value, which would tell the truth apart from a draw of the right posterior.
    """
    found = {name: values[name] for name in names}
    if "margin_coefficients" in values:
        found |= dict(zip(GPD_TERMS, np.transpose(values["margin_coefficients"]), strict=True))
    if "mu" in values:
        found |= {"first mu": values["mu"][..., 0], "mean mu": values["mu"].mean(axis=-1)}
        found["slope"] = values["coefficients"][..., 1]
        found["threshold of X"] = np.sqrt(values["tau"]) * (level - values["mu"]).mean(axis=-1)
        found["spread of that"] = np.sqrt(values["tau"]) * (level - values["mu"]).std(axis=-1)
    return found


def replicate(case: str, number: int) -> dict[str, Any]:
    (law, field, *is_gpd), rng = case.split("-"), generator(case, number)
    settings, names = LAWS[law][0], ["range", "ratio", *(["gamma"] if is_gpd else LAWS[law][1])]
    true = {name: PRIORS[name][0].rvs(random_state=rng) for name in names}
    data = {"values": rng.random((DAYS, SITES)), "sites": PLACES}
    config = {
        "data": data | {"threshold": under_an_exceedance(EXCEEDANCES, DAYS - GAPS)},
        "model": {"name": law, **settings},
        "field": FIELDS[field],
        "margins": {"covariates": ["x"]} if "tau" in true else {"kind": "uniform"},
        "priors": {name: PRIORS[name][1] for name in names},
        "inference": {"seed": number},
        "sampler": {"tiles": 1},
    }
    if is_gpd:
        config["margins"] = GPD_MARGINS
        config["data"]["values"] = -np.log(data["values"])
        config["data"]["values"][:GAPS] = np.nan
    blank = build_problem(load_config(config))
    smooth = blank.model.field.correlation(true) if field == "spde" else plain.matern(PLACES, true["range"], 1)
    root = np.linalg.cholesky(true["ratio"] * smooth + (1 - true["ratio"]) * np.eye(SITES))
    basis = plain.wendland(PLACES, blank.knots.coordinates if blank.knots else PLACES, RADIUS)
    values = mix(law, rng.standard_normal((DAYS, SITES)) @ root.T, basis, true, rng)
    if "tau" in true:
        config["priors"]["coefficients"] = {"distribution": "normal", "sd": COEFFICIENT_SD}
        true["coefficients"] = level, slope = rng.normal(0, COEFFICIENT_SD, 2)
        true["mu"] = rng.normal(level + slope * stats.zscore(PLACES[:, 0]), true["tau_mu"] ** -0.5)
        values = true["mu"] + values / np.sqrt(true["tau"])
    if is_gpd:
        values = gpd_values(values, blank.censored.observed.threshold, basis, true, rng)
    values[rng.random((DAYS, SITES)).argsort(axis=0) < GAPS] = np.nan
    config["data"]["values"] = values

    problem = with_gpd_values(blank, values) if is_gpd else build_problem(load_config(config))
    both = posterior_draws(problem, THINNING * (RANKS - 1)), true
    draws, truths = (quantities(own, names, problem.censored.observed.threshold) for own in both)
    return {name: [float(truths[name]), *own[THINNING - 1 :: THINNING].tolist()] for name, own in draws.items()}


def p_values(truth: np.ndarray, draws: np.ndarray) -> dict[str, float]:
    """Of the ranks' histogram, of their mean, which shows a bias, and of their spread, which shows a wrong width."""
    ranks = (draws < truth[:, None]).sum(axis=1)
    found = {"histogram": stats.chisquare(np.bincount(ranks * BINS // RANKS, minlength=BINS)).pvalue}
    scores = stats.norm.ppf((np.arange(RANKS) + 0.5) / RANKS)
    for name, of_rank in {"mean": scores, "spread": scores**2}.items():
        z = (of_rank[ranks].mean() - of_rank.mean()) / of_rank.std() * np.sqrt(len(ranks))
        found[name] = 2 * stats.norm.sf(abs(z))
    return found


def measure(rows: np.ndarray) -> dict[str, float]:
    truth, draws = rows[:, 0], rows[:, 1:]
    ordered, scores = np.sort(draws, axis=1), stats.zscore(stats.rankdata(draws, axis=1), axis=1)
    moved = p_values(truth + MOVED_BY * draws.std(axis=1), draws)
    return {
        "n": len(rows),
        "90% covers": np.mean((ordered[:, RANKS // 20 - 1] < truth) & (truth < ordered[:, -RANKS // 20])),
        "SD over prior's": np.sqrt(draws.var(axis=1, ddof=1).mean()) / truth.std(),
        "autocorrelation": np.mean(scores[:, 1:] * scores[:, :-1]),
        **p_values(truth, draws),
        "least p if moved": min(moved.values()),
    }


def judge(table: pd.DataFrame) -> bool:
    rows = {
        (case, name): measure(np.array(column.tolist()))
        for case, own in table.groupby("case", sort=False)
        for name, column in own.dropna(axis=1, how="all").items()
    }
    found = pd.DataFrame.from_dict(rows, orient="index")
    print(found.to_string(float_format="{:.3g}".format))
    tests = found[["histogram", "mean", "spread"]]
    limit = LEVEL / tests.size
    print(f"Of {tests.size} tests, {(tests < 0.05).sum().sum()} are below 0.05. The least must pass {limit:.1g}.")
    return bool((tests > limit).all(axis=None) and (found["least p if moved"] < limit).groupby(level=0).any().all())


if __name__ == "__main__":
    sys.exit(run_study("calibration", __doc__, CASES, 200, replicate, judge))
