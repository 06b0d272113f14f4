"""Two ranks against one on the simulated study, and a projection to many.

The projection runs each rank's share of every call in turn in this process, and takes the slowest. It adds the time of
the real messages on a network with the latency and bandwidth below. Run it on an idle machine. It exits with status 1
if a target is missed.
"""

import argparse
import math
import pickle
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common.harness import STUDY_CONFIG, fit, processor, require_shared_files
from hpcgsm.likelihood.options import TileOptions
from hpcgsm.likelihood.process import Process
from hpcgsm.mcmc import shard
from hpcgsm.mcmc.chain import create_chains
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.mcmc.stages import WarmupSchedule
from hpcgsm.model.fields.covariance import CovarianceFamily
from hpcgsm.model.fields.range_table import PANEL_WIDTH, RangeTable
from hpcgsm.parallel.team import Team, _Call
from hpcgsm.parallel.world import World
from hpcgsm.problem.build import Problem, build_problem
from hpcgsm.problem.configuration import load_config
from hpcgsm.store.checkpoints import list_checkpoints, read_chain
from hpcgsm.store.names import CHAIN, from_stored

LEAST_SPEED_UP, MOST_SERIAL = 1.85, 0.02
LATENCY, BANDWIDTH = 10e-6, 5e9  # seconds for each level of a collective's tree, and bytes a second
COLLECTIVES = 4  # of a call: the length and the content, out and back
WARMUP, ITERATIONS = 20, 8


class Rehearsal(Team):
    """A team whose ranks take turns in this process. It keeps count of the messages that they would exchange."""

    def __init__(self, size: int) -> None:
        super().__init__(World())
        self.size = size
        self._ranks = [Team(World()) for _ in range(size)]
        self.forget()

    def forget(self) -> None:
        self.calls, self.bytes_out, self.bytes_back, self.overlapped = 0, 0, 0, 0.0

    def _call(self, call: _Call) -> list[Any]:
        self.bytes_out += len(pickle.dumps((self._posted, call)))
        return self._call_each(call, [call.arguments] * self.size)

    def _call_each(self, call: _Call, by_rank: Sequence[tuple[Any, ...]]) -> list[Any]:
        replies, seconds = [], []
        for rank, own in zip(self._ranks, by_rank, strict=True):
            began = time.process_time()
            results = [rank._execute(each) for each in (*self._posted, call._replace(arguments=own))]
            replies.append(pickle.dumps(results[-1]))
            seconds.append(time.process_time() - began)
        self._posted = []
        self.calls += 1
        self.bytes_back += sum(map(len, replies[1:]))
        self.overlapped += sum(seconds) - max(seconds)
        return [pickle.loads(reply) for reply in replies]


def rehearse(problem: Problem, state: dict[str, Any], ranks: int, tiles: int | None) -> tuple[float, Rehearsal]:
    """The seconds of some iterations of one chain."""
    team = Rehearsal(ranks)
    options = SamplerOptions(chains=1, warmup=WarmupSchedule(length=0), tiles=TileOptions(count=tiles))
    (chain,) = create_chains(team, problem.model, problem.censored.observed, options)
    chain.restore(state)
    chain.advance(1, warmup=0)
    team.forget()
    began = time.process_time()
    for iteration in range(ITERATIONS):
        chain.advance(2 + iteration, warmup=0)
    network = team.calls * COLLECTIVES * LATENCY * math.log2(ranks) + (team.bytes_out + team.bytes_back) / BANDWIDTH
    return time.process_time() - began - team.overlapped + network, team


def serial_share(problem: Problem, state: dict[str, Any]) -> float:
    """Rank 0's own work, and what every rank repeats, in an iteration on one rank."""
    seconds = {"days": 0.0, "repeated": 0.0}

    def timed(function: Callable[..., Any], name: str) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            began = time.process_time()
            result = function(*arguments)
            seconds[name] += time.process_time() - began
            return result

        return wrapper

    with (
        patch.object(shard, "Process", timed(Process, "repeated")),
        patch.object(Rehearsal, "_call", timed(Rehearsal._call, "days")),
        patch.object(Rehearsal, "forget", lambda _: seconds.update(days=0.0, repeated=0.0)),
        patch.multiple(Rehearsal, calls=0, bytes_out=0, bytes_back=0, overlapped=0.0, create=True),
    ):
        whole, _ = rehearse(problem, state, 1, None)
    return 1 - (seconds["days"] - seconds["repeated"]) / whole


def pace(ranks: int) -> tuple[float, dict[str, Any]]:
    """The seconds of an iteration while sampling, and the chain's last state."""
    with TemporaryDirectory() as directory:
        settings = "inference.chains=1", f"inference.warmup={WARMUP}", "inference.draws=32"
        run = fit("shot_study", Path(directory), *settings, ranks=ranks, quiet=True).run
        state = read_chain(list_checkpoints(Path(directory))[0], 0)
        return run.status()["seconds_per_iteration"], from_stored(CHAIN, state)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("projected", type=int, nargs="*", default=[16, 64, 256])
    options = parser.parse_args()
    require_shared_files()
    (one, state), (two, _), (again, _) = map(pace, (1, 2, 1))
    with ThreadPoolExecutor(2) as both:
        side_by_side = fmean(seconds for seconds, _ in both.map(pace, (1, 1)))
    speed_up = (one + again) / 2 / two
    print(f"{processor()}\ntwo ranks: {speed_up:.2f} times one (target {LEAST_SPEED_UP})")
    print(f"two separate fits at once, which is the machine's own limit: {(one + again) / side_by_side:.2f} times one")

    problem = build_problem(load_config(STUDY_CONFIG))
    panels, build_panel = {}, RangeTable._build_panel

    def shared_panel(table: RangeTable, index: int) -> Any:
        """The ranks' tables are all the same."""
        if index not in panels:
            panels[index] = build_panel(table, index)
        return panels[index]

    with threadpool_limits(1), np.errstate(all="ignore"), patch.object(RangeTable, "_build_panel", shared_panel):
        for factor in np.exp(PANEL_WIDTH * np.arange(-1, 2)):  # so that none is built while a clock runs
            CovarianceFamily(problem.model.field, {})._table(factor * state["reference"][0])
        alone = min(rehearse(problem, state, 1, None)[0] for _ in range(2))
        serial = serial_share(problem, state)
        print(f"the part that does not divide: {serial:.1%} (target {MOST_SERIAL:.0%})")
        for ranks in options.projected:
            seconds, team = rehearse(problem, state, ranks, ranks)
            print(
                f"{ranks} ranks and tiles, projected: {alone / seconds:.1f} times one. An iteration of one chain has "
                f"{team.calls / ITERATIONS:.1f} calls, {team.bytes_out / ITERATIONS:,.0f} bytes out "
                f"and {team.bytes_back / ITERATIONS:,.0f} back."
            )
    return int(speed_up < LEAST_SPEED_UP or serial > MOST_SERIAL)


if __name__ == "__main__":
    sys.exit(main())
