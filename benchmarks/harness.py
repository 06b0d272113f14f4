"""What the benchmarks share: the study's files, fits through the command line, and the baseline's sweep."""

import os
import platform
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import hpcgsm

HERE = Path(__file__).parent
SHARED = HERE.parents[1] / "shared"
STUDY = SHARED / "data" / "shot_study"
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


@dataclass(frozen=True)
class Fit:
    run: hpcgsm.Run
    wall_seconds: float
    peak_bytes: int


def processor() -> str:
    info = Path("/proc/cpuinfo")
    match = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return match[1] if match else platform.processor()


def require_shared_files() -> None:
    if not STUDY.is_dir():
        sys.exit(f"The benchmarks read their data and baseline from {SHARED}, which is absent.")


def fit(name: str, directory: Path, *settings: str) -> Fit:
    """Fit configs/NAME.toml on one rank, with settings as `--set` takes them."""
    overrides = [f"--set={setting}" for setting in (f"run.directory={directory.absolute()}", *settings)]
    began = time.monotonic()
    process = subprocess.Popen([sys.executable, "-m", "hpcgsm", "fit", HERE / "configs" / f"{name}.toml", *overrides])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"The fit of {name} did not finish.")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Fit(hpcgsm.open_run(directory), time.monotonic() - began, peak_bytes)


def baseline_sweep_seconds(sweeps: int = 40) -> float:
    arguments = [sys.executable, SHARED / "baseline" / "textbook_gibbs.py", STUDY, f"--iterations={sweeps}"]
    return float(subprocess.check_output(arguments, env=os.environ | BASELINE_ENVIRONMENT).split()[0])
