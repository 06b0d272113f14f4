"""How far asymptotic dependence reaches, in plain words."""

import numpy as np
from scipy.spatial.distance import pdist

from hpcgsm.analysis.empirical import some_sites
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.mixtures.knots import wendland_basis
from hpcgsm.reporting.style import distance_units

NEGLIGIBLE_CHI = 0.05
DIRECTIONS = 360  # in which the outermost sites are looked for


def _correlation(fitted: Fitted, values: Values, lags: Array) -> Array:
    """Of Z, at lags (pairs, 2). With anisotropy it depends on their direction."""
    field = fitted.model.field
    return np.minimum(field.smooth_share(values) * field.profile_at(lags, values), 1 - 1e-12)


def _longest_lag(places: Array) -> Array:
    angles = np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)
    outermost = places[[np.argmax(places @ [np.cos(angle), np.sin(angle)]) for angle in angles]]
    lags = (outermost[:, None] - outermost).reshape(-1, 2)
    return lags[np.argmax(np.vecdot(lags, lags))]


def _of_one_scale(fitted: Fitted, values: Values, units: str) -> str:
    sites = fitted.problem.dataset.sites
    along, across = sites.diameter / 10 * fitted.model.field.axes(values)
    rho = _correlation(fitted, values, np.array([along, across, _longest_lag(sites.coordinates)]))
    near, near_across, far = np.broadcast_to(fitted.model.mixture.tail_limits(rho, values, True)[0], 3)
    nearby = f"{near:.2f} at {sites.diameter / 10:.3g}{units}"
    if fitted.model.field.is_anisotropic:
        nearby += f" along the field's axis, {near_across:.2f} at that distance across it"
    return f"It holds at every distance: the limit of χ is {nearby}, and {far:.2f} between the two furthest sites."


def _of_knots(fitted: Fitted, knots: Array, values: Values, units: str) -> str:
    coordinates, mixture = fitted.problem.dataset.sites.coordinates, fitted.model.mixture
    places = coordinates[np.broadcast_to(mixture.is_dependent(values), len(coordinates))]
    if len(places) < 2:
        return ""
    places = places[some_sites(len(places))]
    basis, distance = wendland_basis(places, knots, mixture.basis.radius_in(values)), pdist(places)
    basis = basis[:, basis.any(axis=0)]
    first, second = np.triu_indices(len(places), 1)
    sharing = (basis @ basis.T)[first, second] > 0
    first, second, distance = first[sharing], second[sharing], distance[sharing]
    text = (
        f"It holds only between sites that share a knot, which are at most {distance.max(initial=0):.3g}{units} apart."
    )
    rho = _correlation(fitted, values, places[first] - places[second])
    if not sharing.any() or (chi := mixture.chi_between(basis[first], basis[second], rho, values)) is None:
        return text
    furthest = distance[chi > NEGLIGIBLE_CHI].max(initial=0)
    return f"{text} Beyond {furthest:.3g}{units}, the limit of χ is below {NEGLIGIBLE_CHI}."


def reach(fitted: Fitted, values: Values) -> str:
    """At parameters under which the dependence is asymptotic."""
    knots, units = fitted.problem.knots, f" {distance_units(fitted.problem.dataset.sites)}"
    return _of_knots(fitted, knots.coordinates, values, units) if knots else _of_one_scale(fitted, values, units)
