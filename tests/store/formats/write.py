"""Writes the run directories that stand for the current format. Once released, they are never written again."""

import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from problems import write_small_run

import hpcgsm
from hpcgsm.store.manifest import FORMAT_VERSION, NAME

ESTIMATE = """\
data = { values = "values.csv", sites = "sites.csv" }
model.name = "student"
inference = { method = "likelihood", bootstrap = 3 }
run.directory = "estimate"
"""

folder = Path(__file__).absolute().parent / str(FORMAT_VERSION)
shutil.rmtree(folder, ignore_errors=True)
folder.mkdir()
config = write_small_run(folder, sites=4, days=40)
(folder / "estimate.toml").write_text(ESTIMATE)
for own in (config, folder / "estimate.toml"):
    manifest = hpcgsm.fit(own).directory / NAME
    manifest.write_text(manifest.read_text().replace(f"{folder}/", ""))
