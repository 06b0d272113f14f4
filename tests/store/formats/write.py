"""Writes the run directory that stands for the current format. One that has been released is never written again."""

import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from problems import write_small_run

import hpcgsm
from hpcgsm.store.manifest import FORMAT_VERSION, NAME

folder = Path(__file__).absolute().parent / str(FORMAT_VERSION)
shutil.rmtree(folder, ignore_errors=True)
folder.mkdir()
hpcgsm.fit(write_small_run(folder, sites=4, days=40))
manifest = folder / "run" / NAME
manifest.write_text(manifest.read_text().replace(f"{folder}/", ""))
