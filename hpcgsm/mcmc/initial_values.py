"""Starting values from the data: rough fits by moments, scattered so that the chains start apart."""

import numpy as np

from hpcgsm.base.arrays import Values
from hpcgsm.data.extremes import Extremes
from hpcgsm.data.observations import Observations
from hpcgsm.mcmc.moments import fit_dependence
from hpcgsm.model.model import Model
from hpcgsm.model.parameters import Parameter
from hpcgsm.model.transforms import constrain, unconstrain


def _scattered(value: float, parameter: Parameter, step: float) -> float:
    # A step on the logit scale of a wide prior would be huge for a parameter that can take either sign.
    if parameter.lower < 0:
        return parameter.inside(value + step * np.ptp(parameter.likely) / 4)
    return constrain(unconstrain(value, *parameter.support) + step, *parameter.support)[0]


def initial_values(
    model: Model, observed: Observations, scatter: float, rngs: list[np.random.Generator]
) -> list[Values]:
    """Gives one set of values for each generator. `scatter` is their standard deviation on a log or logit scale."""
    extremes, free = Extremes(observed, model.field.coordinates), {own.name: own for own in model.scalars}
    of_dependence = [free[own.name] for own in model.mixture.parameters + model.field.parameters if own.name in free]
    centre = fit_dependence(model, extremes)
    starts: list[Values] = []
    for rng in rngs:
        values = centre | {
            own.name: _scattered(own.inside(centre[own.name]), own, scatter * rng.standard_normal())
            for own in of_dependence
        }
        for vector in model.mixture.vectors:
            values[vector.name] = model.fixed.get(vector.name, rng.normal(vector.mean, scatter))
        values |= model.margins.initial_values(observed, extremes, model.mixture, values, rng)
        starts.append(values | {name: parameter.inside(values[name]) for name, parameter in free.items()})
    return starts
