"""The likelihood estimators at the sizes of LSM's Table 2 and HOT's study, against the same methods in plain SciPy.

Each time is of a whole `hpcgsm.fit` on one core. The plain versions are too slow for some sizes, so the ratio has its
own, at which both are timed. Run it on an idle machine. It exits with status 1 if a target is missed.
Numbers choose cases, and --alone leaves out the plain versions.
"""

import sys
import time
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import hpcgsm
from benchmarks.common import plain
from benchmarks.common.harness import LAWS, processor
from hpcgsm.model.mixtures.catalogue import look_up

FIELD = {"range": 50 / np.sqrt(2), "smoothness": 0.5}  # LSM's, on a square of side 200


class Case(NamedTuple):
    method: str
    name: str
    margins: str
    size: tuple[int, int]
    plain_size: tuple[int, int]
    target: float


CASES = [
    Case("two-step", "sm3", "identity", (400, 2000), (400, 2000), 3),
    Case("two-step", "lm2", "identity", (400, 2000), (400, 2000), 3),
    Case("two-step", "sm3", "uniform", (200, 1000), (100, 500), 8),
    Case("likelihood", "lm1", "identity", (100, 500), (50, 40), 2),
    Case("likelihood", "lsm1", "identity", (100, 500), (0, 0), 2),
    Case("censored", "hot", "uniform", (15, 1000), (0, 0), 30),
    Case("censored", "sm3", "uniform", (15, 1000), (8, 300), 30),
]


def simulate(case: Case, sites: int, days: int) -> tuple[np.ndarray, np.ndarray]:
    rng, mixture = np.random.default_rng(0), look_up(case.name)()
    places = rng.uniform(0, 200, (sites, 2))
    z = rng.standard_normal((days, sites)) @ np.linalg.cholesky(plain.matern(places, *FIELD.values())).T
    x = mixture.simulate(z, LAWS[case.name], rng)
    return hpcgsm.mixture(case.name, **LAWS[case.name]).cdf(x) if case.margins == "uniform" else x, places


def fit(case: Case, values: np.ndarray, places: np.ndarray) -> tuple[float, dict[str, float]]:
    with TemporaryDirectory() as directory:
        config = {
            "data": {"values": values, "sites": places},
            "model": {"name": case.name, "estimate": ["smoothness", *["beta"] * (case.name == "hot")]},
            "margins": {"kind": case.margins},
            "inference": {"method": case.method},
            "run": {"directory": directory},
        }
        began = time.process_time()
        run = hpcgsm.fit(config, quiet=True)
        return time.process_time() - began if run.converged else np.inf, run.summary["estimate"].round(3).to_dict()


def main() -> int:
    print(processor())
    fit(CASES[-1], *simulate(CASES[-1], 3, 300))  # loads the libraries
    missed = False
    for case in [CASES[int(word)] for word in sys.argv[1:] if word.isdigit()] or CASES:
        seconds, found = fit(case, *simulate(case, *case.size))
        missed |= seconds > case.target
        print(f"{case[:4]}: {seconds:.2f} s (target {case.target}) {found}", flush=True)
        if all(case.plain_size) and "--alone" not in sys.argv:
            data = simulate(case, *case.plain_size)
            seconds, found = fit(case, *data)
            began = time.process_time()
            other = plain.METHODS[case[:3]](*data)
            plainly = time.process_time() - began
            print(f"    at {case.plain_size}: {seconds:.2f} s against {plainly:.1f}, {plainly / seconds:.0f} times")
            print(f"    {found}\n    plain: {np.round(other, 3)}", flush=True)
    return int(missed)


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):
        sys.exit(main())
