"""The persistence of a fit, with an error that is tied to that of its other estimates."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from hpcgsm.base.arrays import Array, Values, evenly_spread
from hpcgsm.data.blocks import Blocks
from hpcgsm.estimators.lagged import Ranked, lagged_statistics
from hpcgsm.estimators.persistence import MOST_SITES, PersistenceEstimate, Simulator, estimate_persistence
from hpcgsm.model.persistence import LOWER, NAMES, UPPER, Persistence, Region
from hpcgsm.parallel.spread import Spread, in_turn
from hpcgsm.problem.build import Problem, mixture_at
from hpcgsm.robust.replicates import Replicates


def _moves(replicates: Replicates) -> tuple[list[Values], Array]:
    """Moves each parameter of the dependence by its standard deviation. Also gives its influence in those steps."""
    model, moved, moves = replicates.model, list[Values](), list[Array]()
    for index, parameter in enumerate(model.scalars):
        influence = replicates.influence[:, index]
        if parameter in model.margins.parameters or not (sd := np.linalg.norm(influence)):
            continue
        for step in (sd, -sd):
            if values := replicates.at(replicates.centre + step * (np.arange(len(replicates.centre)) == index)):
                moved, moves = [*moved, values], [*moves, influence / step]
                break
    return moved, np.reshape(moves, (len(moved), len(replicates.influence))).T


@np.errstate(all="ignore")
def fit_persistence(
    problem: Problem, values: Values, replicates: Replicates | None = None, spread: Spread = in_turn
) -> PersistenceEstimate:
    """Without replicates, the day's parameters count as known to be these `values`."""
    fixed, blocks, coordinates = problem.config.fixed, problem.blocks, problem.dataset.sites.coordinates
    if NAMES[0] in fixed:
        return PersistenceEstimate(np.array(Persistence.given(fixed)), np.zeros((len(blocks), len(NAMES))))
    sites = evenly_spread(coordinates, MOST_SITES)
    record = Ranked.of(problem.censored.observed.values[:, sites], problem.config.threshold)
    target = lagged_statistics(record, problem.timeline, blocks)
    region = Region(problem.model.field.at(coordinates[sites], is_rough=True), coordinates)
    simulator = Simulator.like(record, target.lags, mixture_at(problem, coordinates[sites]), region)
    moved, moves = list[Values](), np.zeros((len(blocks), 0))
    if replicates and (centre := replicates.at(replicates.centre)):
        values, (moved, moves) = centre, _moves(replicates)
    return estimate_persistence(simulator, values, target, blocks, fixed, moved, moves, spread)


def persistence_rows(found: PersistenceEstimate, blocks: Blocks) -> pd.DataFrame:
    """Gives the summary's rows of the parameters that were estimated. They have only robust intervals."""
    sd = np.linalg.norm(found.influence, axis=0)
    lower, upper = np.clip(found.vector + np.outer([-1, 1], stdtrit(blocks.freedom, 0.975) * sd), LOWER, UPPER)
    columns = {"sd": sd, "lower": lower, "upper": upper}
    robust = {f"robust_{name}": own for name, own in columns.items()}
    return pd.DataFrame({"estimate": found.vector, **columns, **robust}, list(NAMES))[sd > 0]
