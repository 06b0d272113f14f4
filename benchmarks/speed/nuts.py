"""Effective draws per CPU second against NumPyro's NUTS, on the first days of the simulated study.

Both sample the posterior with the SPDE field, and their means are compared. The peer is installed in an environment of
its own under runs/. Run it on an idle machine. It exits with status 1 if the target is missed or the means differ.
"""

import argparse
import os
import subprocess
import sys
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from numpy.polynomial import chebyshev
from scipy.special import ndtr, ndtri

from benchmarks.common.harness import HEADLINE, RUNS, STUDY_CONFIG, first_days, fit, processor, require_shared_files
from hpcgsm.model.fields.covariance import CovarianceFamily
from hpcgsm.model.mixtures.knots import wendland_basis
from hpcgsm.problem.build import Problem, build_problem
from hpcgsm.problem.configuration import load_config
from hpcgsm.store.checkpoints import list_checkpoints, read_chain
from hpcgsm.store.names import CHAIN, from_stored
from hpcgsm.store.run import Run

PEER = Path(__file__).parent / "peer"
LEAST_RATIO, LARGEST_Z = 300, 3.5
START = ("field.algebra=dense", "inference.chains=1", "inference.draws=30")  # the peer starts from these latents
RANGE_NODES, RANGE_REACH = 8, 1.6  # the peer's table spans this factor either side of the estimate


def peer_python() -> Path:
    home = RUNS / "peer"
    if not (home / "ready").exists():
        venv.create(home, with_pip=True)
        subprocess.check_call([home / "bin" / "pip", "install", "-qr", PEER / "requirements.txt"])
        (home / "ready").touch()
    return home / "bin" / "python"


def smooth_field(problem: Problem, last: dict[str, np.ndarray], state: dict[str, np.ndarray]) -> np.ndarray:
    """The field without its whole nugget, drawn given the sampler's own latents: a start for the peer."""
    model, observed, rng = problem.model, problem.censored.observed, np.random.default_rng(0)
    values = {**model.fixed, **last}
    covariance = CovarianceFamily(model.field, model.fixed)(values)
    smooth, sd = covariance.root @ covariance.root, np.sqrt(covariance.nugget)
    scale = model.mixture.mix(state["days.mixing_latents"], np.ones(observed.values.shape), values)
    z = (np.maximum(observed.values, observed.threshold) - last["mu"]) * np.sqrt(last["tau"]) / scale
    for day, above in enumerate(observed.exceeds):
        field = state["days.field_noise"][day] @ covariance.root
        surprise = z[day, above] - field[above] - sd[above] * state["days.nugget_noise"][day, : above.sum()]
        field += smooth[:, above] @ np.linalg.solve((smooth + np.diag(sd**2))[np.ix_(above, above)], surprise)
        below = ndtri(rng.random(len(sd)) * ndtr((z[day] - field) / sd))
        z[day] = np.where(above, z[day], field + sd * below)
    shared = last["ratio"] * model.field.correlation(values)
    noisy = rng.multivariate_normal(np.zeros(len(sd)), shared, len(z), method="eigh")
    surprise = z - noisy - np.sqrt(1 - last["ratio"]) * rng.standard_normal(z.shape)
    return noisy + np.linalg.solve(shared + (1 - last["ratio"]) * np.eye(len(sd)), surprise.T).T @ shared


def peer_problem(problem: Problem, run: Run) -> dict[str, np.ndarray]:
    model, observed = problem.model, problem.censored.observed
    last = {name: draws.values[0, -1] for name, draws in run.posterior.items()}
    state = from_stored(CHAIN, read_chain(list_checkpoints(run.directory)[0], 0))

    def root(length: float) -> np.ndarray:
        variances, vectors = np.linalg.eigh(model.field.correlation({"range": length}))
        return vectors * np.sqrt(variances) @ vectors.T

    middle, nodes = run.summary.loc["range", "estimate"], chebyshev.chebpts1(RANGE_NODES)
    roots = np.array([root(middle * RANGE_REACH**node).ravel() for node in nodes])
    white = np.linalg.solve(np.sqrt(last["ratio"]) * root(last["range"]), smooth_field(problem, last, state).T).T
    return last | {
        "values": observed.values,
        "threshold": observed.threshold,
        "basis": wendland_basis(model.field.coordinates, problem.knots.coordinates, problem.knots.radius),
        "design": model.margins.design,
        "range_limits": np.array([middle / RANGE_REACH, middle * RANGE_REACH]),
        "root": chebyshev.chebfit(nodes, roots, RANGE_NODES - 1).reshape(RANGE_NODES, *[model.field.sites] * 2),
        "white": white,
        "latents": state["days.mixing_latents"],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=305)
    parser.add_argument("--warmup", type=int, default=150, help="of NUTS")
    parser.add_argument("--draws", type=int, default=300, help="of NUTS")
    options = parser.parse_args()
    require_shared_files()
    with TemporaryDirectory() as name:
        folder = Path(name)
        settings = [first_days(options.days, folder), "inference.chains=2", "inference.draws=300"]
        run = fit("shot_study", folder / "run", *settings, quiet=True).run
        start = fit("shot_study", folder / "start", *settings, *START, quiet=True).run
        problem = build_problem(load_config(STUDY_CONFIG, settings))
        np.savez(folder / "problem.npz", warmup=options.warmup, draws=options.draws, **peer_problem(problem, start))
        program = [peer_python(), PEER / "model.py", folder / "problem.npz", folder / "draws.npz"]
        core = {min(os.sched_getaffinity(0))}  # JAX's further threads would cost CPU time
        subprocess.check_call(program, preexec_fn=lambda: os.sched_setaffinity(0, core))
        peer = dict(np.load(folder / "draws.npz"))
        both = {"hpcgsm": {key: run.posterior[key].values for key in HEADLINE}}
        both["NUTS"] = {key: peer[key][None].astype(float) for key in HEADLINE}
        seconds = {"hpcgsm": run.status()["sampling_cpu_seconds"], "NUTS": float(peer["seconds"])}

    print(f"\n{processor()}, {options.days} days. NUTS took {peer['steps'].mean():.0f} gradients a draw.")
    costs, tables = {}, {}
    for sampler, draws in both.items():
        rows = {k: (x.mean(), array_stats.mcse(x), array_stats.ess(x, method="bulk")) for k, x in draws.items()}
        tables[sampler] = pd.DataFrame(rows, ["mean", "error", "ESS"], dtype=float).T
        costs[sampler] = seconds[sampler] / tables[sampler]["ESS"].min()
        print(f"{sampler}: {costs[sampler]:.3g} CPU s an effective draw\n{tables[sampler]}")
    own, other = tables.values()
    largest = ((own["mean"] - other["mean"]) / np.hypot(own["error"], other["error"])).abs().max()
    ratio = costs["NUTS"] / costs["hpcgsm"]
    print(f"largest |z| of the means: {largest:.1f}\nratio: {ratio:.0f} (target {LEAST_RATIO})")
    return int(not (ratio >= LEAST_RATIO and largest < LARGEST_Z))


if __name__ == "__main__":
    sys.exit(main())
