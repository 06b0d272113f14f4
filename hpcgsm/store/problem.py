"""The problem that a run holds, rebuilt from its directory alone."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcgsm.config.schema import Config
from hpcgsm.data.wild_values import wild_value_warnings
from hpcgsm.problem.build import Problem, build_problem
from hpcgsm.store.dataset import read_dataset
from hpcgsm.store.manifest import read_manifest
from hpcgsm.store.results import read_setup


def stored_problem(directory: Path) -> Problem:
    manifest = read_manifest(directory)
    settings: dict[str, Any] = {name: dict(section) for name, section in manifest.config.items()}
    settings["fixed"].pop("radius", None)  # model.radius has it too
    setup, dataset = read_setup(directory, manifest), read_dataset(directory, manifest)
    knots = np.column_stack([setup["knot_x"], setup["knot_y"]]) if "knot_x" in setup else None
    return build_problem(
        Config.model_validate(settings), replace(dataset, warnings=wild_value_warnings(dataset)), knots
    )
