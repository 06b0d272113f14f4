"""Coordinates for a field's parameters in which its regressions are nearly linear, and a lattice in them.

A unit of each coordinate changes the regressions about as much. A nugget far below the variance between neighbours
changes nothing, so its coordinate is the logarithm of the nugget plus a share of that variance.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.fields.base import Field

UNITS = {"range": 0.3, "ratio": 0.3}  # of their logarithms
OTHER_UNIT = 0.15
FINE_SHARE, LEAST_FINE = 0.1, 1e-6
REACH = 5.0  # an offset levels off at this many units
LEEWAY = 0.8  # a reference is kept until an offset passes this
LEAST_RATIO, UPPER_SHARE = 0.02, 0.98


class Chart:
    def __init__(self, field: Field, fixed: Values) -> None:
        self._field = field
        free = [own for own in field.parameters if own.name not in fixed and own.name != "ratio"]
        self._free = {own.name: own for own in free}
        self.names = (*self._free, "ratio")
        """It has the ratio even if that is fixed."""
        self._is_ratio_free = "ratio" not in fixed
        places = np.unique(field.coordinates, axis=0)
        self._spacing = np.median(KDTree(places).query(places, [2])[0]) if len(places) > 1 else 0.0

    def _fine(self, values: Values) -> float:
        shared = self._field.profile(np.array([self._spacing / values["range"]]), values)[0]
        return max(FINE_SHARE * (1 - shared), LEAST_FINE)

    def _scale(self, name: str) -> float:
        """The lattice must not depend on the unit of distance, or the draws would."""
        return self._field.diameter if self._free[name].unit == "distance" else 1.0

    def _coordinate(self, name: str, value: float, fine: float) -> tuple[float, float]:
        """Also gives its derivative, which for the ratio is that in its logarithm."""
        unit = UNITS.get(name, OTHER_UNIT)
        if name == "ratio":
            return math.log1p((1 - value) / fine) / unit, -value / (unit * (1 - value + fine))
        if self._free[name].unit == "radians":
            return value / unit, 1 / unit
        return math.log(value / self._scale(name)) / unit, 1 / (unit * value)

    def _value(self, name: str, coordinate: float, fine: float) -> float:
        length = coordinate * UNITS.get(name, OTHER_UNIT)
        if name == "ratio":
            return 1 - fine * math.expm1(length)
        return length if self._free[name].unit == "radians" else self._scale(name) * math.exp(length)

    def nudged(self, values: Values, step: float) -> list[Values]:
        """Gives the values after that step along each coordinate."""
        fine = self._fine(values)
        moved = {name: self._coordinate(name, values[name], fine)[0] + step for name in self.names}
        return [{**values, name: self._value(name, own, fine)} for name, own in moved.items()]

    def offsets(self, values: Values, reference: Values) -> Array:
        """Gives a row of offsets from the reference, and one of their derivatives, as (2, names)."""
        fine = self._fine(reference)
        (there, slopes), (here, _) = (
            np.transpose([self._coordinate(name, own[name], fine) for name in self.names])
            for own in (values, reference)
        )
        levelled = np.tanh((there - here) / REACH)
        return np.array([REACH * levelled, slopes * (1 - levelled**2)])

    def reference(self, values: Values, old: Values | None = None) -> Values:
        """Gives the old reference if it is near enough. A new one is on a lattice, so that chains often share it."""
        if old and np.abs(self.offsets(values, old)[0]).max() < LEEWAY:
            return old
        found = dict(values)
        for name, parameter in self._free.items():
            rounded = self._value(name, round(self._coordinate(name, values[name], 0)[0]), 0)
            found[name] = min(rounded, UPPER_SHARE * parameter.upper)
        if self._is_ratio_free:
            fine = self._fine(found)
            rounded = self._value("ratio", math.floor(self._coordinate("ratio", values["ratio"], fine)[0]) + 0.5, fine)
            found["ratio"] = max(rounded, LEAST_RATIO)
        return found
