"""Tells from the estimates alone that a field has collapsed, so that it no longer ties a site to its neighbours."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.fields.dense import MaternField, PoweredExponentialField

# A field has collapsed if this share of the places have less than this correlation with every other place.
ISOLATED_SHARE, FAINT_CORRELATION = 0.75, 0.05
FAR_RANGES = 100  # a place further than this from all others counts too, since a very rough field can mimic a nugget

FREE_RATIO = (
    'Add "ratio" to model.estimate, take it out of [fixed] if it is there, and fit again with --restart or in another '
    "run.directory."
)
NO_CURE = "The sites may be independent at this spacing, and then only closer ones can show the range."


class Collapse(NamedTuple):
    range: float
    spacing: float
    """This is the median distance from a site to the nearest other place that has one."""

    def __str__(self) -> str:
        return (
            f"The fit has collapsed: with a range of {self.range:.3g}, and sites typically {self.spacing:.3g} apart, "
            "its field hardly ties most sites to their neighbours. Do not rely on these estimates."
        )


def _to_nearest(places: Array) -> Array:
    return KDTree(places).query(places, k=2)[0][:, 1]


def find_collapse(estimates: Values, fixed: Values, coordinates: Array, field_kind: str) -> Collapse | None:
    """A range or a ratio that is held is the user's choice, and so does not count as a collapse."""
    if "range" not in estimates:
        return None
    values, places = {"smoothness": 1.0, **fixed, **estimates}, np.unique(coordinates, axis=0)
    kind = PoweredExponentialField if field_kind == "powered-exponential" else MaternField
    field = kind(places[:2], 1.0, values.get("angle"))  # only its formulas are used, which need no sites
    distances = _to_nearest(places @ field.anisotropy_matrix(values).T)
    correlations = estimates.get("ratio", 1.0) * field.profile(distances, values)
    if np.mean((correlations < FAINT_CORRELATION) | (distances > FAR_RANGES)) < ISOLATED_SHARE:
        return None
    return Collapse(float(values["range"]), float(np.median(_to_nearest(places))))


def collapse_warning(estimates: Values, fixed: Values, coordinates: Array, field_kind: str = "matern") -> str | None:
    """Gives the warning for a fit that has collapsed, or None. `coordinates` are (sites, 2), in the range's units."""
    if not (collapse := find_collapse(estimates, fixed, coordinates, field_kind)):
        return None
    if "ratio" in estimates:
        return f"{collapse} {NO_CURE}"
    cause = "The usual cause is a nugget, which is noise of each site's own, that the fit was not free to estimate."
    return f"{collapse} {cause} {FREE_RATIO}"
