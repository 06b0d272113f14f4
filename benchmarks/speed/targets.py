"""The cost of whole fits and of effective draws, on real and simulated data, in sweeps of the published Gibbs sampler.

A whole fit is the CPU time from `fit` to the default limits of convergence. Where the case starts from a data file, the
configuration is what `init` writes. An effective draw is the CPU time after warm-up over the least bulk ESS of any
parameter. The sweep is timed before and after each case. Run it on an idle machine. It exits with status 1 on a miss.

With --quick, each case has two chains of 40 draws, and the grid is left out. A whole fit is then a projection to
ESS 600. The least ESS of so few draws errs low, so that can be several times too high, and serves to compare versions.
With --directory, the fits are kept there, and a stopped one carries on.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import hpcgsm
from benchmarks.common.harness import SHARED, STUDY_CONFIG, fit, processor, require_shared_files, run_baseline
from benchmarks.common.simulated import SMOOTH_TRUTH, write_smooth_grid

TIMED_SWEEPS = 25
QUICK = ("inference.chains=2", "inference.draws=40")
TYPICAL_ESS = 600
MOST_GRID_BYTES = 6e9


class Case(NamedTuple):
    configure: Callable[[Path], Path]
    most_whole: float | None = None
    most_draw: float | None = None


def initialised(name: str, *settings: str) -> Callable[[Path], Path]:
    return partial(_init, SHARED / "data" / name, settings)


def _init(data: Path, settings: tuple[str, ...], folder: Path) -> Path:
    if not (config := folder / "run.toml").exists():
        hpcgsm.init(next(data.glob("values.*")), data / "sites.csv", set=settings, output=config)
    return config


def _grid(folder: Path) -> Path:
    return _init(write_smooth_grid(folder, 5000, 2000), (), folder)


JOINT = {
    law: initialised("colorado_precip", "margins.joint=true", f"model.name={law}")
    for law in ("shot", "stable", "student")
}
CASES = {
    "study": Case(lambda folder: STUDY_CONFIG, 1200, 1.5),
    "colorado": Case(initialised("colorado_precip"), 2000),
    **{f"joint-{law}": Case(configure, most_draw=6) for law, configure in JOINT.items()},
    "australia": Case(initialised("australia_tmax", "data.months=[12,1,2]"), 3000),
    "balearics": Case(initialised("balearic_precip"), 5000),
    "valparaiso": Case(initialised("valparaiso_precip"), 15_000),
    "grid": Case(_grid, 60_000),
}


def measure(name: str, folder: Path, is_quick: bool, settings: tuple[str, ...]) -> bool:
    case = CASES[name]
    folder.mkdir(parents=True, exist_ok=True)
    length = QUICK if is_quick else () if case.most_whole else ("inference.draws=150",)
    config, before = case.configure(folder), run_baseline(iterations=TIMED_SWEEPS)
    result = fit(config, folder / "run", *length, *settings, quiet=True)
    sweep, run = (before + run_baseline(iterations=TIMED_SWEEPS)) / 2, result.run
    status, ess = run.status(), run.summary["ess_bulk"]
    draw, warmup = status["sampling_cpu_seconds"] / ess.min() / sweep, status["warmup_cpu_seconds"] / sweep
    whole = max(result.cpu_seconds, status["warmup_cpu_seconds"] + status["sampling_cpu_seconds"]) / sweep
    whole = 2 * warmup + TYPICAL_ESS * draw if is_quick else whole
    is_met = draw <= (case.most_draw or draw)
    if case.most_whole:
        is_met &= whole <= case.most_whole and (is_quick or run.converged)
    print(
        f"{name}: {'met' if is_met else 'MISSED'}. A sweep takes {sweep:.3f} s. An effective draw of {ess.idxmin()} "
        f"takes {draw:.1f} sweeps (at most {case.most_draw}), from ESS {ess.min():.0f}. The fit takes {whole:,.0f} "
        f"(at most {case.most_whole}), of which warm-up {warmup:,.0f}, and {result.peak_bytes / 1e6:,.0f} MB. "
        f"It has {status['warmup']} + {status['iterations_done'] - status['warmup']} iterations, and R-hat is up to "
        f"{run.summary['rhat'].max():.3f}.",
        flush=True,
    )
    if name != "grid":
        return is_met
    table = run.summary.loc[list(SMOOTH_TRUTH)].assign(truth=SMOOTH_TRUTH.values())
    print(table[["truth", "estimate", "lower", "upper", "robust_lower", "robust_upper"]].to_string())
    covers = table["truth"].between(table["robust_lower"], table["robust_upper"]).all()
    return is_met and covers and result.peak_bytes <= MOST_GRID_BYTES


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--directory", type=Path)
    parser.add_argument("--set", action="append", default=[], help="a setting for every fit, such as inference.seed=2")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"There is no case {unknown.pop()}.")
    require_shared_files()
    print(processor())
    names = options.cases or [name for name in CASES if not (options.quick and name == "grid")]
    with TemporaryDirectory() as scratch:
        home = (options.directory or Path(scratch)).absolute()
        found = [measure(name, home / name, options.quick, tuple(options.set)) for name in names]
    return int(not all(found))


if __name__ == "__main__":
    sys.exit(main())
