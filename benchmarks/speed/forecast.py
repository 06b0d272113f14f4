"""Compares the time that `check` forecasts with the CPU time that a fit of fixed length then takes.

It exits with status 1 unless each forecast is within a factor of two.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common.harness import check, fit, processor, require_shared_files

MOST_FACTOR = 2.0
CASES = {
    "the study": ["shot_study"],
    "Colorado": ["colorado_precip"],
    "Colorado, stable and gpd": ["colorado_stable_gpd"],
    "Colorado, anisotropic": ["colorado_precip", "field.anisotropic=true"],
    "the Balearics": ["balearic_precip"],
    "US summer maxima": ["ushcn_stable_gev"],
    "Australian summers": ["australia_tmax"],
    "Irish wind": ["ireland_wind"],
    "Valparaiso": ["valparaiso_precip"],
    "Valparaiso, sparse": ["valparaiso_precip", "field.algebra=sparse"],
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--warmup", type=int, default=40)
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=f"of: {'; '.join(CASES)}")
    options = parser.parse_args()
    require_shared_files()
    length = ["inference.chains=1", f"inference.warmup={options.warmup}", f"inference.draws={options.draws}"]
    print(f"{processor()}\n{'':26}{'forecast, s':>12}{'taken, s':>10}{'ratio':>7}")
    ratios = []
    for name in options.cases:
        config, *settings = *CASES[name], *length
        expected = check(config, *settings)["least_seconds"]
        with TemporaryDirectory() as folder:
            status = fit(config, Path(folder), *settings, quiet=True).run.status()
        taken = status["warmup_cpu_seconds"] + status["sampling_cpu_seconds"]
        ratios.append(expected / taken)
        print(f"{name:26}{expected:12.1f}{taken:10.1f}{ratios[-1]:7.2f}", flush=True)
    return int(not all(1 / MOST_FACTOR < ratio < MOST_FACTOR for ratio in ratios))


if __name__ == "__main__":
    sys.exit(main())
