"""The time and memory of reading daily rain, in each layout at two sizes, and of one window of a large table.

It exits with status 1 if either grows much faster than the table, or if the window's memory grows with it.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.common.harness import processor

MOST_GROWTH = 1.3  # of the cost of one value
MOST_WINDOW_BYTES = 20e6  # that ten times the sites may add
SIZES = {
    "wide": [(2000, 2500), (2000, 25_000)],
    "long": [(200, 2500), (200, 25_000)],
    "stations": [(20, 25_000), (200, 25_000)],
    "window": [(400, 25_000), (4000, 25_000)],
}
READER = """
import pathlib, re, sys, time
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dataset import load_dataset
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
began, before = time.process_time(), peak()
window = {"years": [1981, 2010], "months": [7], "box": [0, 0, 7, 7]} if sys.argv[3] == "window" else {}
load_dataset(DataSection(values=sys.argv[1], sites=sys.argv[2], **window))
print(time.process_time() - began, peak() - before)
"""


def write(folder: Path, shape: str, sites: int, days: int) -> None:
    rng, ids = np.random.default_rng(0), [f"s{site}" for site in range(sites)]
    pd.DataFrame(np.transpose(np.divmod(np.arange(sites), 20)), pd.Index(ids, name="site"), ["x", "y"]).to_csv(
        folder / "sites.csv"
    )
    cells = np.array(["", *["0"] * 70, *(f"{amount:.1f}" for amount in rng.exponential(8, 30))] * 30, object)
    dates = pd.date_range("1950", periods=days).strftime("%Y-%m-%d")
    if shape == "stations":
        for site in ids:
            pd.Series(rng.choice(cells, days), dates, name="rain").to_csv(
                folder / f"values_{site}.csv", index_label="date"
            )
        return
    with (folder / "values.csv").open("w") as file:
        file.write(",".join(["date", *(ids if shape == "wide" else ["site", "rain"])]) + "\n")
        for date in dates:
            row = rng.choice(cells, sites).tolist()
            if shape == "wide":
                file.write(f"{date},{','.join(row)}\n")
            else:
                file.writelines(f"{date},{site},{cell}\n" for site, cell in zip(ids, row, strict=True))


def main() -> int:
    print(processor())
    missed = False
    for shape, sizes in SIZES.items():
        costs, peaks = [], []
        for sites, days in sizes:
            with TemporaryDirectory() as name:
                write(Path(name), shape, sites, days)
                stored = sum(path.stat().st_size for path in Path(name).iterdir())
                command = [sys.executable, "-c", READER, f"{name}/values*", f"{name}/sites.csv", shape]
                seconds, size = map(float, subprocess.check_output(command).split())
            costs.append(np.array([seconds, size]) / (sites * days))
            peaks.append(size)
            label = f"{shape}, {sites:,} by {days:,} in {stored / 1e6:,.0f} MB"
            print(f"{label}: {seconds:.1f} CPU s and {size / 1e6:,.0f} MB", flush=True)
        missed |= (costs[1] > MOST_GROWTH * costs[0]).any()
        missed |= shape == "window" and peaks[1] - peaks[0] > MOST_WINDOW_BYTES
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
