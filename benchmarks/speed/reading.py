"""The time and memory of reading a table of daily rain, at 2,000 sites by 25,000 days and at a tenth of that.

It exits with status 1 if either grows much faster than the table.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.common.harness import processor

MOST_GROWTH = 1.3  # of the cost of one value
SIZES = {"wide": [(2000, 2500), (2000, 25_000)], "long": [(200, 2500), (200, 25_000)]}
READER = """
import pathlib, re, sys, time
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dataset import load_dataset
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
began, before = time.process_time(), peak()
load_dataset(DataSection(values=sys.argv[1], sites=sys.argv[2]))
print(time.process_time() - began, peak() - before)
"""


def write(folder: Path, shape: str, sites: int, days: int) -> None:
    rng, ids = np.random.default_rng(0), [f"s{site}" for site in range(sites)]
    pd.DataFrame(rng.random((sites, 2)), pd.Index(ids, name="site"), ["x", "y"]).to_csv(folder / "sites.csv")
    cells = np.array(["", *["0"] * 70, *(f"{amount:.1f}" for amount in rng.exponential(8, 30))] * 30, object)
    with (folder / "values.csv").open("w") as file:
        file.write(",".join(["date", *(ids if shape == "wide" else ["site", "rain"])]) + "\n")
        for date in pd.date_range("1950", periods=days).strftime("%Y-%m-%d"):
            row = rng.choice(cells, sites).tolist()
            if shape == "wide":
                file.write(f"{date},{','.join(row)}\n")
            else:
                file.writelines(f"{date},{site},{cell}\n" for site, cell in zip(ids, row, strict=True))


def main() -> int:
    print(processor())
    missed = False
    for shape, sizes in SIZES.items():
        costs = []
        for sites, days in sizes:
            with TemporaryDirectory() as name:
                write(Path(name), shape, sites, days)
                output = subprocess.check_output(
                    [sys.executable, "-c", READER, f"{name}/values.csv", f"{name}/sites.csv"]
                )
            seconds, size = map(float, output.split())
            costs.append(np.array([seconds, size]) / (sites * days))
            print(f"{shape}, {sites:,} by {days:,}: {seconds:.1f} CPU s and {size / 1e6:,.0f} MB", flush=True)
        missed |= (costs[1] > MOST_GROWTH * costs[0]).any()
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
