"""What is worked out once a fit has finished: robust intervals, persistence, and the check against the record."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.record import check_record
from hpcgsm.base.arrays import Indices
from hpcgsm.parallel.spread import Spread
from hpcgsm.problem.build import Problem
from hpcgsm.robust.persistence import fit_persistence, persistence_rows
from hpcgsm.robust.replicates import Lacking, replicates_of
from hpcgsm.robust.summary import robust_columns
from hpcgsm.store.draws import Draws
from hpcgsm.store.names import ROBUST_COLUMNS
from hpcgsm.store.robust import Evidence, Review

REPLICATES = (100, 1000)  # as many as there are draws, within these limits


def review(
    problem: Problem,
    setup: xr.Dataset,
    evidence: Evidence,
    summary: pd.DataFrame,
    draws: Draws,
    numbers: Indices,
    spread: Spread,
) -> Review:
    """`draws` are those with these `numbers` in each chain."""
    fitted, warnings = Fitted.of_draws(problem, draws, Path(problem.config.run.directory)), []
    replicates = None
    try:
        replicates = replicates_of(problem, evidence, dict(summary["estimate"]), draws, numbers, spread)
        count = np.clip(fitted.size, *REPLICATES) if replicates.is_sampled else REPLICATES[1]
        columns = robust_columns(replicates, setup, int(count))
    except Lacking as lack:
        columns = pd.DataFrame(np.nan, summary.index, list(ROBUST_COLUMNS))
        warnings.append(f"The fit has no robust intervals. {lack}")
    try:
        warnings += check_record(fitted).warnings
    except ArithmeticError:
        warnings.append("The fit's return levels cannot be computed at its estimates, which are too extreme.")
    if not problem.config.model.persistence:
        return Review(columns, warnings)
    found = fit_persistence(problem, fitted.centre, replicates, spread)
    return Review(columns, warnings, found, persistence_rows(found, problem.blocks))
