"""How much faster a fit is on more ranks: measured on two, and projected to many.

`two` times the whole command on the simulated study, on one rank, on two, and as two separate fits at once. It also
projects two ranks, as a check of the method. `study` projects 16 and 64 ranks. `large` projects 256 ranks for a
simulated grid of 2,000 sites by 10,000 days. It runs one chain on its group of 64, and so leaves out the groups' wait
for each other.

benchmarks/common/rehearsal.py has the projection and its network. The fits are short, so a speed-up weighs the
iterations of warm-up and of sampling as a fit of usual length does. Run it on an idle machine. It exits with status 1
on a miss.
"""

import argparse
import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest.mock import patch

import arviz_stats.base  # noqa: F401  (a rank imports it once, which a short fit would charge to its iterations)

import hpcgsm.fitting.leader
from benchmarks.common.harness import STUDY_CONFIG, Fit, check, fit, processor, require_shared_files
from benchmarks.common.rehearsal import BANDWIDTH, LATENCY, rehearse
from benchmarks.common.simulated import write_smooth_grid
from hpcgsm.fitting.fit import carry_out
from hpcgsm.fitting.request import Request
from hpcgsm.fitting.sampling import Sampling

USUAL_WARMUP, USUAL_DRAWS = 56, 200
STAGES = ("usual", "warmup", "sampling")
SHORT = ("inference.warmup=40", "inference.draws=50")
ONE_CHAIN = ("inference.chains=1", "inference.warmup=40", "inference.draws=40")
LARGE = ("inference.chains=1", "inference.warmup=5", "inference.draws=5")
LARGE_CONFIG = """
data = {values = "values.csv", sites = "sites.csv"}
field.kind = "vecchia"
margins = {kind = "gpd", joint = false}
"""
LEAST_OF_TWO, LEAST_OF_ONE_CHAIN, SLACK, LARGEST_ERROR = 1.9, 1.85, 0.03, 0.1
LEAST_OF_STUDY, LEAST_OF_LARGE = {16: 14, 64: 45}, 180


class Projection(NamedTuple):
    warmup: float
    sampling: float
    """These are the seconds of an iteration."""
    whole: float

    @property
    def usual(self) -> float:
        return USUAL_WARMUP * self.warmup + USUAL_DRAWS * self.sampling


def _timed_fit(config: Path, settings: Sequence[str], directory: Path) -> Projection:
    seconds, iterate, began = defaultdict(float), Sampling._iterate, time.monotonic()
    last = []

    def timed(self: Sampling) -> None:
        """A stretch is charged with all that rank 0 has done since the one before."""
        last.append(last[-1] if last else time.monotonic())
        iterate(self)
        last.append(time.monotonic())
        seconds[self._tally.iterations_done <= self._warmup.length] += last[-1] - last[-2]

    with patch.object(Sampling, "_iterate", timed), patch("hpcgsm.fitting.progress.warn"):
        carry_out(Request(config, (*settings, f"run.directory={directory}"), True, False, began))
    whole, status = time.monotonic() - began, hpcgsm.open_run(directory).status() if seconds else None
    return status and Projection(
        seconds[True] / status["warmup"],
        seconds[False] / (status["iterations_done"] - status["warmup"]),
        whole,
    )


def project(config: Path, settings: Sequence[str], ranks: int) -> Projection:
    with TemporaryDirectory() as directory:
        return rehearse(partial(_timed_fit, config, settings, Path(directory)), ranks)


def measure(settings: Sequence[str], ranks: int) -> tuple[float, float]:
    """Gives the seconds of the whole command, and of an iteration of sampling."""
    with TemporaryDirectory() as directory:
        found: Fit = fit(STUDY_CONFIG, Path(directory), *settings, ranks=ranks, quiet=True)
        return found.wall_seconds, found.run.status()["seconds_per_iteration"]


def two_ranks() -> bool:
    verdicts = []
    for settings, index, least in ((SHORT, 0, LEAST_OF_TWO), (ONE_CHAIN, 1, LEAST_OF_ONE_CHAIN)):
        one, two = measure(settings, 1), measure(settings, 2)
        with ThreadPoolExecutor(2) as both:
            apart = fmean(own[index] for own in both.map(partial(measure, settings), (1, 1)))
        gain, limit = one[index] / two[index], 2 * one[index] / apart
        error = project(STUDY_CONFIG, settings, 2).sampling / two[1] - 1 if index else 0.0
        print(
            f"{'One chain, while sampling' if index else 'Four chains, the whole command'}: two ranks are {gain:.2f} "
            f"times as fast as one (at least {least}), which takes {one[index]:.3g} s. Two separate fits at once reach "
            f"{limit:.2f}." + f" The projected time is {error:+.0%} from the measured." * index,
            flush=True,
        )
        verdicts += [gain >= (least if index else min(least, (1 - SLACK) * limit)), abs(error) <= LARGEST_ERROR]
    return all(verdicts)


def _tell(ranks: int, groups: int, one: Projection, many: Projection, least: float) -> bool:
    gain, in_warmup, in_sampling = (groups * getattr(one, own) / getattr(many, own) for own in STAGES)
    print(
        f"{ranks} ranks, projected: {gain:.1f} times as fast as one (at least {least}), from {in_warmup:.1f} in "
        f"warm-up and {in_sampling:.1f} in sampling, where an iteration takes {many.sampling:.3g} s. This short fit "
        f"takes {many.whole:.3g} s in all, against {one.whole:.3g}.",
        flush=True,
    )
    return gain >= least


def study() -> bool:
    print("check advises {ranks} ranks, for {speed_up:.1f} times.".format(**check(STUDY_CONFIG)["worth_asking_for"]))
    one = project(STUDY_CONFIG, SHORT, 1)
    met = [_tell(ranks, 1, one, project(STUDY_CONFIG, SHORT, ranks), own) for ranks, own in LEAST_OF_STUDY.items()]
    return all(met)


def large() -> bool:
    with TemporaryDirectory() as name:
        (config := write_smooth_grid(Path(name), 2000, 10_000) / "run.toml").write_text(LARGE_CONFIG)
        return _tell(256, 4, project(config, LARGE, 1), project(config, LARGE, 64), LEAST_OF_LARGE)


PARTS = {"two": two_ranks, "study": study, "large": large}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"There is no part {unknown.pop()}.")
    require_shared_files()
    print(f"{processor()}. The projected network takes {LATENCY * 1e6:g} µs a hop, and {BANDWIDTH / 1e9:g} GB/s.")
    met = [PARTS[name]() for name in names]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
