"""The parts of a model that depend on where the sites are: the knots, the mesh, and what stands on them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from hpcgsm.arrays import Array
from hpcgsm.config.schema import Config, DataSection, FieldSection, ModelSection
from hpcgsm.data.extremes import Extremes
from hpcgsm.data.observations import Observations
from hpcgsm.data.site_tables import read_places
from hpcgsm.data.sites import Sites
from hpcgsm.errors import InputError
from hpcgsm.fields.base import Field
from hpcgsm.fields.dense import MaternField, PoweredExponentialField
from hpcgsm.fields.mesh import DEFAULT_EXTENSION, FINEST_EDGE, Mesh, build_mesh, default_edge
from hpcgsm.fields.spde import SpdeField
from hpcgsm.mixtures.base import Mixture
from hpcgsm.mixtures.catalogue import look_up
from hpcgsm.mixtures.knots import Basis, default_radius, maximin_knots, radius_limits, wendland_basis

DEFAULT_KNOTS = 25
PHI_REACH = 2.5  # the radius that interpolates phi, over the spacing of its knots


@dataclass(frozen=True)
class Knots:
    coordinates: Array
    radius: float
    radius_limits: tuple[float, float]
    as_given: Array | None
    """The coordinates in the user's file, if there is one."""


def place_knots(settings: ModelSection, data: DataSection, sites: Sites, known: Array | None) -> Knots:
    as_given = None
    if known is not None:
        knots = known
    elif isinstance(settings.knots, str):
        table = read_places(Path(settings.knots), data, None, [])
        if table.empty:
            raise InputError(f"{settings.knots} lists no knots.")
        table = table.set_axis([f"knot {row + 1}" for row in range(len(table))])
        knots, as_given = sites.locate(table, settings.knots), sites.as_given(table, settings.knots)
    else:
        places = len(np.unique(sites.coordinates, axis=0))
        if settings.knots is not None and settings.knots > places:
            raise InputError(f"model.knots is {settings.knots}, but the sites offer only {places} places.")
        knots = maximin_knots(sites.coordinates, settings.knots or min(DEFAULT_KNOTS, places))
    limits = radius_limits(sites.coordinates, knots)
    radius = default_radius(sites.coordinates, knots, settings.radius_weight or 0.25)
    radius = settings.radius if isinstance(settings.radius, float) else radius
    if radius <= limits[0]:
        unit = " km" if sites.projection else ""
        raise InputError(
            f"model.radius is {radius:g}{unit}, which leaves a site that no knot reaches. "
            f"It must be above {limits[0]:g}{unit}, and is sensible up to {limits[1]:g}{unit}."
        )
    return Knots(knots, radius, limits, as_given)


def make_mixture(config: Config, sites: Sites, knots: Knots | None, at: Array) -> Mixture:
    kind: Any = look_up(config.model.name)
    if knots is None:
        return kind()
    is_estimated = config.model.radius == "estimate" or "radius" in config.model.estimate
    basis = Basis(at, knots.coordinates, knots.radius, is_estimated)
    count = config.model.phi_knots or 1
    if count == 1:
        return kind(basis)
    if count > len(np.unique(sites.coordinates, axis=0)):
        raise InputError(f"model.phi_knots is {count}, which is more than there are sites.")
    places = maximin_knots(sites.coordinates, count)
    spacing = max(radius_limits(sites.coordinates, places)[0], pdist(places).min())
    if not np.isfinite(weights := wendland_basis(at, places, PHI_REACH * spacing)).all():
        raise InputError("A site lies beyond the reach of phi's knots, so the model says nothing there.")
    return kind(basis, weights)


def make_mesh(settings: FieldSection, sites: Sites) -> Mesh:
    edge = settings.mesh_edge or default_edge(len(sites.ids)) * sites.diameter
    extension = settings.mesh_extension or DEFAULT_EXTENSION * sites.diameter
    if edge < FINEST_EDGE * sites.diameter:
        raise InputError(f"field.mesh_edge must be at least {FINEST_EDGE * sites.diameter:.3g} for these sites.")
    return build_mesh(sites.coordinates, edge, extension)


def make_field(settings: FieldSection, sites: Sites, observed: Observations, mesh: Mesh | None) -> Field:
    angle = Extremes(observed, sites.coordinates).strongest_direction() if settings.anisotropic else None
    if mesh:
        return SpdeField(sites.coordinates, sites.diameter, mesh, angle)
    kind = MaternField if settings.kind == "matern" else PoweredExponentialField
    return kind(sites.coordinates, sites.diameter, angle)
