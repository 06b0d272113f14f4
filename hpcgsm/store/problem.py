"""The problem that a run holds, rebuilt from its directory alone."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcgsm.base.errors import InputError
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


def with_stored_algebra(config: Config, directory: Path) -> Config:
    """A run's latents belong to its algebra. So it keeps the one that it began with, whatever would now be chosen."""
    if config.field.algebra != "auto":
        return config
    try:
        stored = read_manifest(directory).config
    except InputError:  # there is no run, or else the fit will say what is wrong with it
        return config
    if (stored["field"]["kind"], stored["inference"]["method"]) != (config.field.kind, config.inference.method):
        return config
    return config.model_copy(update={"field": config.field.model_copy(update={"algebra": stored["field"]["algebra"]})})
