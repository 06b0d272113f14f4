"""What the benchmarks share: the study's files, fits through the command line, and the baseline's sweep."""

import json
import os
import platform
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import pandas as pd

import hpcgsm

ROOT = Path(__file__).parents[2]
CONFIGS = ROOT / "benchmarks" / "configs"
RUNS = ROOT / "benchmarks" / "runs"
SHARED = ROOT.parent / "shared"
STUDY = SHARED / "data" / "shot_study"
STUDY_CONFIG = CONFIGS / "shot_study.toml"
HEADLINE = ["tau", "range", "ratio", "gamma"]
LAWS = {
    "gaussian": {},
    "hot": {"beta": 1.0, "gamma": 1.5},
    "hot3": {"beta": 1.5},
    "shot": {"beta": 0.5, "gamma": 3.0},
    "lm1": {"rate": 0.8},
    "lm2": {"rate_upper": 0.8, "rate_lower": 1.5},
    "sm1": {},
    "sm2": {"alpha": 2.0},
    "sm3": {"df": 4.0},
    "sm4": {"xi": 0.2},
    "sm5": {"xi": 0.1},
    "lsm1": {"rate": 0.7},
    "lsm2": {"rate_upper": 0.7, "rate_lower": 1.5},
    "stable": {"phi": 0.6},
}

# The baseline gets one thread, and the allocator settings that hpcgsm gives itself.
BASELINE_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MALLOC_MMAP_THRESHOLD_": "1000000000",
    "MALLOC_TRIM_THRESHOLD_": "1000000000",
}

# Linux's own figure for the process. That of getrusage starts from the parent's size.
TELLING_ITS_PEAK = """
import pathlib, re, sys
from hpcgsm.cli import main
path = sys.argv.pop(1)
try:
    main()
finally:
    with open(path, "a") as peaks:
        print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]), file=peaks)
"""


@dataclass(frozen=True)
class Fit:
    run: hpcgsm.Run
    wall_seconds: float
    cpu_seconds: float
    peak_bytes: int


def processor() -> str:
    info = Path("/proc/cpuinfo")
    match = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return match[1] if match else platform.processor()


def require_shared_files() -> None:
    if not STUDY.is_dir():
        sys.exit(f"The benchmarks read their data and baseline from {SHARED}, which is absent.")


def first_days(days: int, folder: Path) -> str:
    """Writes so many of the study's days there, and gives the setting that reads them."""
    path = folder / "values.csv"
    pd.read_csv(STUDY / "values.csv.gz", nrows=days).to_csv(path, index=False)
    return f"data.values={path}"


def _arguments(command: str, config: str | Path, settings: tuple[str, ...]) -> list[str | Path]:
    path = config if isinstance(config, Path) else CONFIGS / f"{config}.toml"
    return [command, path, *(f"--set={setting}" for setting in settings)]


def fit(config: str | Path, directory: Path, *settings: str, ranks: int = 1, quiet: bool = False) -> Fit:
    """Fit a file, or configs/NAME.toml, with settings as `--set` takes them. The peak is summed over the ranks."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    arguments = _arguments("fit", config, (f"run.directory={directory.absolute()}", *settings))
    with NamedTemporaryFile() as peaks:
        began, spent = time.monotonic(), sum(os.times()[2:4])
        program = [*launcher, sys.executable, "-c", TELLING_ITS_PEAK, peaks.name, *arguments]
        if subprocess.call(program, stdout=subprocess.DEVNULL if quiet else None):
            sys.exit(f"The fit of {config} did not finish.")
        seconds, peak = time.monotonic() - began, sum(map(int, peaks.read().split()))
    return Fit(hpcgsm.open_run(directory), seconds, sum(os.times()[2:4]) - spent, peak)


def check(config: str | Path, *settings: str) -> dict[str, Any]:
    program = [sys.executable, "-m", "hpcgsm", *_arguments("check", config, settings), "--json"]
    return json.loads(subprocess.check_output(program))


def forecast_bytes(config: str | Path, *settings: str, ranks: int = 1) -> float:
    facts = check(config, *settings)
    return facts["memory_bytes"] + (ranks - 1) * facts["memory_bytes_per_further_rank"]


def run_baseline(**options: object) -> float:
    """The published Gibbs sampler on the study. Gives the CPU seconds of a sweep."""
    flags = [f"--{name}={value}" for name, value in options.items()]
    arguments = [sys.executable, SHARED / "baseline" / "textbook_gibbs.py", STUDY, *flags]
    return float(subprocess.check_output(arguments, env=os.environ | BASELINE_ENVIRONMENT).split()[0])
