"""Every name under which something is stored. Users' runs hold these, so none can change without a migration.

The tables go from the code's name to the stored one. To rename a field in the code, change only its key here.
"""

from collections.abc import Mapping
from typing import TypeVar

# The files that a fit writes.
MANIFEST, STATUS, DATA, SETUP = "run.json", "status.json", "data.nc", "setup.nc"
ESTIMATE, ROBUST = "estimate.json", "robust.h5"
EXPORTS = POSTERIOR, SUMMARY, PROFILE = "posterior.nc", "summary.csv", "profile.csv"
"""The results for other programs to read, which exist only while the run is finished."""
FIT_FILES = (*EXPORTS, ESTIMATE, ROBUST, SETUP, DATA, STATUS, MANIFEST)
FIT_FOLDERS = CHECKPOINTS, DRAWS = "checkpoints", "draws"
NUMBERED = "[0-9]" * 9 + ".h5"
"""The pattern of the files in those two folders."""

# Where the answers go, unless the user names a file.
REPORT, FIGURES, EXPLORATION = "report.html", "figures", "explore"
RETURN_LEVELS, PREDICTIONS, SIMULATED = "return_levels.csv", "predictions.csv", "simulated.nc"
ATTRIBUTION, EVENTS, HAZARD, OASIS = "attribution.csv", "events.nc", "hazard.hdf5", "oasis"
ANSWERS = (
    REPORT,
    ATTRIBUTION,
    RETURN_LEVELS,
    "return_levels_regions.csv",
    "return_levels_shares.csv",
    PREDICTIONS,
    SIMULATED,
    EVENTS,
    HAZARD,
)

TALLY = {
    "iterations_done": "iterations_done",
    "warmup_cpu_seconds": "warmup_cpu_seconds",
    "sampling_cpu_seconds": "sampling_cpu_seconds",
    "elapsed_seconds": "elapsed_seconds",
    "saving_seconds": "saving_seconds",
    "nonfinite_proposals": "nonfinite_proposals",
    "nonfinite_day_proposals": "nonfinite_day_proposals",
}
"""The attributes of a checkpoint, which `status.json` has too."""

CHAIN = {
    "position": "position",
    "kernel.parameter_ghmc.momentum": "momentum",
    "kernel.parameter_ghmc.log_step": "log_step",
    "kernel.random_walk.root": "walk_shape",
    "metric.gauss_newton": "information",
    "metric.missing_information": "missing",
    "metric.secants": "secants",
    "stretch_moments": "stretch_moments",
    "reference": "reference",
    "days.field_noise": "days.field",
    "days.nugget_noise": "days.noise",
    "days.mixing_latents": "days.mixture",
    "days.field_noise.momentum": "days.field_momentum",
    "days.nugget_noise.momentum": "days.noise_momentum",
    "days.mixing_latents.momentum": "days.mixture_momentum",
    "days.log_step": "days.log_step",
    "days.curvature": "days.curvature",
    "days.shear.precision": "days.stiffness",
    "days.shear.mode_sensitivity": "days.response",
    "days.stretch.firmness": "days.firmness",
    "days.stretch.own_shifts": "days.own_shifts",
    "days.stretch.mean_score": "days.mean_score",
    "days.places": "days.places",
    "days.places.log_step": "days.places_log_step",
    "scores.block_of_day": "scores.block_of_day",
    "scores.odds": "scores.odds",
    "scores.draws": "scores.draws",
    "scores.position": "scores.position",
    "scores.by_block": "scores.by_block",
    "scores.in_odds": "scores.in_odds",
    "scores.products": "scores.products",
    "warmup.length": "warmup.length",
    "warmup.path": "warmup.path",
}
"""What a checkpoint of MCMC holds of each chain."""

BY_DAY = "days."
"""The names of those that have a row for each day start so."""

KERNEL = "kernel."
"""An array of a kernel that is not in that table is stored under its name in the code, which starts so."""

SEARCH = {"points": "points", "terms": "terms", "refits": "refits"}
"""What a checkpoint of a likelihood estimator holds."""

SCORE_SUMS = {
    "draws": "scores.draws",
    "position": "scores.position",
    "by_block": "scores.by_block",
    "in_odds": "scores.in_odds",
    "products": "scores.products",
}
"""What `robust.h5` holds of MCMC, beside `block_of_day` and `odds`. An estimator has `influence` in their place."""
PERSISTENCE = {"vector": "persistence.estimate", "influence": "persistence.influence"}
"""What it holds of a finished fit with persistence."""
ROBUST_COLUMNS = ("robust_sd", "robust_lower", "robust_upper")

STATISTIC = "sample_stats."
STATISTICS = {
    "acceptance_rate": "sample_stats.acceptance_rate",
    "day_acceptance_rate": "sample_stats.day_acceptance_rate",
    "step_size": "sample_stats.step_size",
    "nonfinite_proposals": "sample_stats.nonfinite_proposals",
    "nonfinite_day_proposals": "sample_stats.nonfinite_day_proposals",
}
"""What is stored with the draws beside the parameters, whose own names are public."""

Value = TypeVar("Value")


def to_stored(table: Mapping[str, str], named: Mapping[str, Value]) -> dict[str, Value]:
    """The table and the code must agree, but for the arrays of kernels, since a study can choose its own."""
    if unknown := sorted(name for name in named.keys() ^ table.keys() if not name.startswith(KERNEL)):
        raise LookupError(f"store/names.py and the code disagree on {unknown}")
    return {table.get(name, name): value for name, value in named.items()}


def from_stored(table: Mapping[str, str], stored: Mapping[str, Value]) -> dict[str, Value]:
    of_code = {own: name for name, own in table.items()}
    return {of_code.get(own, own): stored[own] for own in stored if own in of_code or own.startswith(KERNEL)}
