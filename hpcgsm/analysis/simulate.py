"""New days from a model."""

import numpy as np

from hpcgsm.arrays import Array, Values
from hpcgsm.model import Model


def simulate_days(model: Model, values: Values, days: int, rng: np.random.Generator) -> Array:
    """(days, sites), uncensored, on the scale that the model is fitted on."""
    z = model.field.simulate(values, days, rng)
    x = model.mixture.mix(rng.standard_normal((days, model.mixture.latents)), z, values)
    return model.margins.to_data(x, model.mixture, values)
