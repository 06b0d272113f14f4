"""Compiles an event set's tables with oasislmf, reads them back, and prints their sums as JSON.

It runs in oasislmf's own environment. The converters check each table as a model's would be checked.
"""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
from oasis_data_manager.filestore.backends.local import LocalStorage
from oasislmf.pytools.getmodel.footprint import Footprint

folder, years = Path(sys.argv[1]), sys.argv[2]
(static := folder / "static").mkdir(exist_ok=True)


def convert(program: str, table: str, *options: object) -> None:
    subprocess.run([Path(sys.executable).with_name(program), table, *map(str, options)], check=True)


bins = len(pd.read_csv(folder / "intensity_bin_dict.csv"))
convert(
    "csvtobin",
    "footprint",
    "-i",
    folder / "footprint.csv",
    "-o",
    static / "footprint.bin",
    "-x",
    static / "footprint.idx",
    "-m",
    bins,
    "-n",
)
convert("csvtobin", "occurrence", "-i", folder / "occurrence.csv", "-o", static / "occurrence.bin", "-P", years)
convert("csvtobin", "eve", "-i", folder / "events.csv", "-o", static / "events.bin")
convert("bintocsv", "occurrence", "-i", static / "occurrence.bin", "-o", static / "again.csv")
occurrences = pd.read_csv(static / "again.csv")
with Footprint.load(LocalStorage(str(static)), ignore_file_type={"csv"}) as footprints:
    found = [footprints.get_event(event)["intensity_bin_id"].tolist() for event in occurrences["event_id"]]
print(json.dumps({"bins": found, "occurrences": occurrences.to_dict("list")}))
