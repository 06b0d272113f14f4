"""What the validation studies share: replicates dealt out over MPI ranks, each saved as soon as it ends.

A study that is run again makes only the replicates that it lacks. Remove its folder under runs/ to start over.
"""

import argparse
import json
import os
import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common.harness import RUNS
from hpcgsm.estimators.estimator import Estimator
from hpcgsm.estimators.objective import Tiles
from hpcgsm.fitting.estimation import make_estimator
from hpcgsm.mcmc.chain import create_chains, start_chains
from hpcgsm.parallel.team import Team, lead
from hpcgsm.parallel.world import World
from hpcgsm.problem.build import Problem, build_problem
from hpcgsm.problem.configuration import load_config
from hpcgsm.problem.sampler import sampler_options

Replicate = Callable[[str, int], dict[str, Any]]


def generator(name: str, number: int) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(name.encode()), number])


def estimator_of(config: dict[str, Any]) -> Estimator:
    return make_estimator(build_problem(load_config(config)))


def point_estimate(estimator: Estimator) -> dict[str, float]:
    """In this process alone, without its standard errors."""
    found = estimator.estimate(Tiles(estimator.settings.method, estimator.model, estimator.sample))
    return {name: float(found.values[name]) for name in estimator.space.names} | {"converged": found.converged}


def posterior_draws(problem: Problem, count: int) -> dict[str, np.ndarray]:
    """One chain in this process alone, after the shortest warm-up that a fit has by default."""
    options = replace(sampler_options(problem), chains=1)
    model, observed, warmup = problem.model, problem.censored.observed, options.warmup.limits[0]
    (chain,) = create_chains(Team(World()), model, observed, options)
    start_chains([chain], model, observed, options)
    draws = [chain.advance(done + 1, warmup).parameters for done in range(warmup + count)][warmup:]
    return {name: np.array([draw[name] for draw in draws]) for name in draws[0]}


def under_an_exceedance(exceedances: int, values: int) -> float:
    """The `data.threshold` that lies just under the smallest of so many exceedances.

    The censored likelihood is then exact, although the threshold comes from the data: this is type II censoring.
    """
    return (values - exceedances - 1e-6) / (values - 1)


def _path(folder: Path, case: str, number: int) -> Path:
    return folder / f"{case}.{number}.json"


def _cpu_seconds() -> float:
    """With those of the programs that a replicate has run."""
    return sum(os.times()[:4])


def _work(replicate: Replicate, folder: Path, tasks: list[tuple[str, int]]) -> None:
    for case, number in tasks:
        if not (path := _path(folder, case, number)).exists():
            began = _cpu_seconds()
            with threadpool_limits(1), np.errstate(all="ignore"):
                found = replicate(case, number)
            path.with_suffix(".part").write_text(json.dumps(found | {"seconds": _cpu_seconds() - began}))
            path.with_suffix(".part").replace(path)


def run_study(
    name: str, about: str, cases: Iterable[str], count: int, replicate: Replicate, judge: Callable[[pd.DataFrame], bool]
) -> int:
    """The exit status. `judge` prints its tables from one row a replicate, indexed by case and number."""
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", help="keep the cases whose names contain any of these")
    parser.add_argument("--replicates", type=int, default=count, help="of each case; 0 only tables those made")
    parser.add_argument("--directory", type=Path, default=RUNS / name)
    options = parser.parse_args()
    chosen = [case for case in cases if any(word in case for word in options.words or [""])]
    if not chosen:
        parser.error(f"No case matches. They are: {', '.join(cases)}")
    folder = options.directory

    def leader(team: Team) -> int:
        folder.mkdir(parents=True, exist_ok=True)
        wanted = [(case, number) for number in range(options.replicates) for case in chosen]
        left = [task for task in wanted if not _path(folder, *task).exists()]
        left.sort(key=lambda task: task[0])  # cases differ in cost, so every rank gets its share of each
        hands = [sorted(left[rank :: team.size], key=lambda task: task[1]) for rank in range(team.size)]
        team.call_each(_work, [(replicate, folder, hand) for hand in hands])
        rows = {
            (case, int(path.suffixes[-2][1:])): json.loads(path.read_text())
            for case in chosen
            for path in sorted(folder.glob(f"{case}.*.json"))
        }
        if not rows:
            raise SystemExit(f"{folder} holds no replicates.")
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["case", "number"])
        print(f"{len(table):,} replicates, which took {table.pop('seconds').sum() / 60:.1f} CPU min")
        return int(not judge(table))

    return lead(leader)
