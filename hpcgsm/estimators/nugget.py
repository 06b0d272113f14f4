"""Asks the likelihood whether a fit that holds `ratio` lacks a nugget, and whether freeing it would cure a collapse."""

from typing import NamedTuple

import numpy as np

from hpcgsm.base.arrays import Values
from hpcgsm.config.schema import Config
from hpcgsm.estimators.collapse import FREE_RATIO, NO_CURE, find_collapse
from hpcgsm.estimators.objective import Objective
from hpcgsm.estimators.requirements import field_parameters
from hpcgsm.estimators.search import Optimum, Restriction, maximise
from hpcgsm.estimators.space import Space
from hpcgsm.estimators.start import first_guess, middle
from hpcgsm.model.model import Model

# Chance gives a gain above 4.8 once in a thousand fits. The rest is room for ranks, and for days that are dependent.
CLEAR_GAIN = 10.0
PROMISING_GAIN = 1.0  # of one Newton step, for the search to be worth its time
TRIAL_RATIO = 0.5


class Doubt(NamedTuple):
    warning: str
    is_failure: bool
    """If so, the fit must not count as converged."""


def _with_nugget(objective: Objective, model: Model, method: str, values: Values, is_collapsed: bool) -> Optimum | None:
    """Gives the maximum with `ratio` free too, or None if a Newton step from the estimate promises too little gain."""
    of_field = {parameter.name: parameter for parameter in field_parameters(model.field)}
    own = [parameter for parameter in model.scalars if parameter.name in of_field]
    # The likelihood of two-step is for the field's parameters alone.
    space = Space([*(own if method == "two-step" else model.scalars), of_field["ratio"]])
    if is_collapsed:  # The likelihood is flat there, so the search begins afresh.
        start = {**values, **middle(Space(own)), "ratio": TRIAL_RATIO}
        return maximise(objective, space, first_guess(lambda trial: objective(trial).sum(), Space(own), start))
    if Restriction(objective, space, values).gain(space.position(values)) < PROMISING_GAIN:
        return None
    return maximise(objective, space, values)


def doubt_of_field(objective: Objective, model: Model, config: Config, optimum: Optimum) -> Doubt | None:
    """`objective` must take any `ratio`. A fit whose configuration asks for no nugget fails only if it collapses."""
    estimates = {parameter.name: optimum.values[parameter.name] for parameter in model.scalars}
    collapse = find_collapse(estimates, model.fixed, model.field.coordinates, config.field.kind)
    if "ratio" in estimates:
        return Doubt(f"{collapse} {NO_CURE}", True) if collapse else None
    if not collapse and model.fixed["ratio"] < 1:
        return None
    freed = _with_nugget(objective, model, config.inference.method, optimum.values, bool(collapse))
    if not freed or (gain := np.nan_to_num(freed.log_likelihood - optimum.log_likelihood)) < CLEAR_GAIN:
        return Doubt(f"{collapse} Estimating ratio would not help. {NO_CURE}", True) if collapse else None
    evidence = (
        f"The data have a nugget, which is noise of each site's own, and ratio is held at {model.fixed['ratio']:g}. "
        f"At ratio = {freed.values['ratio']:.4g} and range = {freed.values['range']:.3g}, "
        f"the log-likelihood is higher by {gain:,.0f}."
    )
    if collapse:
        return Doubt(f"{collapse} {evidence} {FREE_RATIO}", True)
    return Doubt(f"{evidence} So do not rely on these estimates. {FREE_RATIO}", "ratio" not in config.fixed)
