"""New days from a model."""

import numpy as np

from hpcgsm.arrays import Array, Values
from hpcgsm.model import Model


def simulate_days(model: Model, values: Values, days: int, rng: np.random.Generator) -> Array:
    """(days, sites), uncensored, on the scale that the model is fitted on."""
    correlation = values["ratio"] * model.field.correlation(values)
    np.fill_diagonal(correlation, 1.0)
    z = rng.standard_normal((days, len(correlation))) @ np.linalg.cholesky(correlation).T
    x = model.mixture.mix(rng.standard_normal((days, model.mixture.latents)), z, values)
    return model.margins.to_data(x, model.mixture, values)
