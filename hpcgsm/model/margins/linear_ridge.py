"""A reparameterisation of linear margins that straightens a ridge in their posterior.

The data fix the thresholds and the size of the excesses, which ties mu, tau and the mixture's typical scale q along a
curved ridge. So the sampler moves tau / q^2 in place of tau, and (reference - mu) sqrt(tau) / q in place of mu. The
data also fix mu plus the upper tail of a location S, so a typical S, over q, is taken off the working mu.

It is this project's own, and follows from Y = mu + X / sqrt(tau). mu and the reference level are (sites,).
For minima, `sign` is -1, and mu enters with the other sign.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from hpcgsm.base.arrays import Array, Gradients, Values
from hpcgsm.model.margins.base import Reparameterisation
from hpcgsm.model.mixtures.base import Mixture


def _offset(
    mixture: Mixture, values: Values, log_typical: float, free: Collection[str]
) -> tuple[float, dict[str, float]]:
    """Gives what is taken off the working mu, with its gradient."""
    if not (mixture.has_location and "mu" in free):
        return 0.0, {}
    location, gradient = mixture.typical_location(values)
    shrink = np.exp(-log_typical)
    return location * shrink, {name: own * shrink for name, own in gradient.items()}


def to_working(values: Values, reference: Array, sign: int, mixture: Mixture, free: Collection[str]) -> dict[str, Any]:
    log_typical, _ = mixture.log_typical_scale(values)
    unit = np.exp(log_typical) / np.sqrt(values["tau"])
    working = {
        "tau": unit**-2,
        "mu": (reference - sign * values["mu"]) / unit - _offset(mixture, values, log_typical, free)[0],
    }
    return {name: working[name] if name in working and name in free else values[name] for name in values}


def from_working(
    working: Values, reference: Array, sign: int, mixture: Mixture, free: Collection[str]
) -> Reparameterisation:
    log_typical, typical_gradient = mixture.log_typical_scale(working)
    offset, offset_gradient = _offset(mixture, working, log_typical, free)
    values, standardised = dict(working), working["mu"] + offset
    factor = np.exp(2 * log_typical) if "tau" in free else 1.0
    values["tau"] = tau = working["tau"] * factor
    unit = np.exp(log_typical) / np.sqrt(tau)
    moved = len(reference) if "mu" in free else 0
    if moved:
        values["mu"] = sign * (reference - unit * standardised)

    def pullback(gradients: Gradients, jacobian_weight: float) -> None:
        d_log_unit: Any = jacobian_weight * moved
        if moved:
            gradients["mu"] *= -sign * unit
            d_log_unit = d_log_unit + gradients["mu"] @ standardised
        d_log_typical = d_log_unit
        if "tau" in free:
            d_log_typical = 2 * (gradients["tau"] * tau + jacobian_weight)
            gradients["tau"] *= factor
            gradients["tau"] -= d_log_unit / (2 * working["tau"])
        for name in typical_gradient.keys() & gradients.keys():
            gradients[name] += d_log_typical * typical_gradient[name]
        for name in offset_gradient.keys() & gradients.keys():
            gradients[name] += gradients["mu"].sum(axis=-1) * offset_gradient[name]

    return Reparameterisation(values, np.log(factor) + moved * np.log(unit), pullback)
