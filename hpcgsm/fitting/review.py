"""What is worked out once a fit has finished: its robust intervals, and the check of its levels against the record."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.record import check_record
from hpcgsm.base.arrays import Indices
from hpcgsm.problem.build import Problem
from hpcgsm.robust.replicates import Lacking, replicates_of
from hpcgsm.robust.summary import robust_columns
from hpcgsm.store.draws import Draws
from hpcgsm.store.names import ROBUST_COLUMNS
from hpcgsm.store.robust import Evidence, Review


def review(
    problem: Problem, setup: xr.Dataset, evidence: Evidence, summary: pd.DataFrame, draws: Draws, numbers: Indices
) -> Review:
    """`draws` are those with these `numbers` in each chain."""
    directory, warnings = Path(problem.config.run.directory), []
    try:
        columns = robust_columns(replicates_of(problem, evidence, dict(summary["estimate"]), draws, numbers), setup)
    except Lacking as lack:
        columns = pd.DataFrame(np.nan, summary.index, list(ROBUST_COLUMNS))
        warnings.append(f"The fit has no robust intervals. {lack}")
    fitted = Fitted.of_draws(problem, draws, directory)
    try:
        warnings += check_record(fitted).warnings
    except ArithmeticError:
        warnings.append("The fit's return levels cannot be computed at its estimates, which are too extreme.")
    return Review(columns, warnings)
