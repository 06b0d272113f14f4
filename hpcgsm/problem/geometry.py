"""The parts of a model that depend on where the sites are: the knots, the mesh, and what stands on them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError
from hpcgsm.config.advice import Refusal, removing
from hpcgsm.config.limits import MOST
from hpcgsm.config.schema import Config, DataSection, FieldSection, ModelSection
from hpcgsm.data.extremes import Extremes
from hpcgsm.data.observations import Observations
from hpcgsm.data.readers.tables.sites import read_places
from hpcgsm.data.sites import Sites
from hpcgsm.model.fields.base import Field
from hpcgsm.model.fields.dense import MaternField, PoweredExponentialField
from hpcgsm.model.fields.mesh import DEFAULT_EXTENSION, FINEST_EDGE, Mesh, build_mesh, default_edge
from hpcgsm.model.fields.spde import SpdeField
from hpcgsm.model.fields.vecchia import VecchiaField
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.catalogue import look_up
from hpcgsm.model.mixtures.knots import Basis, default_radius, maximin_knots, radius_limits, wendland_basis

DEFAULT_KNOTS = 25
PHI_REACH = 2.5  # the radius that interpolates phi, over the spacing of its knots
LONGEST_MESH_LENGTH = 10**8  # in diameters
MOST_VERTICES = 10**7
PATCH_EDGES = 9  # around a site, a mesh keeps each length of edge over a square of about this many of them


@dataclass(frozen=True)
class Knots:
    coordinates: Array
    radius: float
    radius_limits: tuple[float, float]
    as_given: Array | None
    """The coordinates in the user's file, if there is one."""


def place_knots(
    settings: ModelSection, data: DataSection, sites: Sites, known: Array | None, notes: list[str]
) -> Knots:
    """What is doubtful in a file of knots is added to `notes`."""
    as_given = None
    if known is not None:
        knots = known
    elif isinstance(settings.knots, str):
        table = read_places(Path(settings.knots), data, None, notes)
        if not 0 < len(table) <= MOST["model.knots"]:
            listed = f"more than {MOST['model.knots']:,}" if len(table) else "no"
            raise Refusal(f"{settings.knots} lists {listed} knots.", removing("model.knots"))
        table = table.set_axis([f"knot {row + 1}" for row in range(len(table))])
        knots, as_given = sites.locate(table, settings.knots), sites.as_given(table, settings.knots)
    else:
        places = len(np.unique(sites.coordinates, axis=0))
        knots = maximin_knots(sites.coordinates, settings.knots or min(DEFAULT_KNOTS, places))
    limits = radius_limits(sites.coordinates, knots)
    radius = default_radius(sites.coordinates, knots, settings.radius_weight or 0.25)
    radius = settings.radius if isinstance(settings.radius, float) else radius
    if radius <= limits[0]:
        unit = " km" if sites.projection else ""
        raise Refusal(
            f"model.radius is {radius:g}{unit}, which leaves a site that no knot reaches. "
            f"It must be above {limits[0]:g}{unit}, and is sensible up to {limits[1]:g}{unit}.",
            removing("model.radius", "model.radius_weight"),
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
    places = maximin_knots(sites.coordinates, count)
    spacing = max(radius_limits(sites.coordinates, places)[0], pdist(places).min())
    if not np.isfinite(weights := wendland_basis(at, places, PHI_REACH * spacing)).all():
        raise InputError("A site lies beyond the reach of phi's knots, so the model says nothing there.")
    return kind(basis, weights)


def expected_vertices(coordinates: Array, edge: float, extension: float) -> int:
    """Roughly, and without building the mesh. Its edges double in length again and again away from the sites."""
    places, span = (coordinates - coordinates.min(axis=0)), np.ptp(coordinates, axis=0).max() + 2 * extension
    widths = PATCH_EDGES * edge * 2 ** np.arange(max(1, np.log2(span / edge) - 1))
    return PATCH_EDGES**2 * sum(len(np.unique(np.floor(places / width) @ [1, 1j])) for width in widths)


def make_mesh(settings: FieldSection, sites: Sites) -> Mesh:
    edge = settings.mesh_edge or default_edge(len(sites.ids)) * sites.diameter
    extension = settings.mesh_extension or DEFAULT_EXTENSION * sites.diameter
    finest, longest = FINEST_EDGE * sites.diameter, LONGEST_MESH_LENGTH * sites.diameter
    # The limits are printed a little inside themselves, so that the rounded number is allowed.
    if edge < finest:
        reason = f"field.mesh_edge must be at least {1.005 * finest:.3g} for these sites."
        raise Refusal(reason, removing("field.mesh_edge"))
    for key, length in (("field.mesh_edge", edge), ("field.mesh_extension", extension)):
        if length > longest:
            raise Refusal(f"{key} can be at most {0.995 * longest:.3g} for these sites.", removing(key))
    if (vertices := expected_vertices(sites.coordinates, edge, extension)) > MOST_VERTICES:
        raise Refusal(
            f"The mesh would have about {vertices:,} vertices, and can have at most {MOST_VERTICES:,}. "
            "A longer field.mesh_edge gives fewer.",
            removing("field.mesh_edge", "field.mesh_extension"),
        )
    return build_mesh(sites.coordinates, edge, extension)


def make_field(settings: FieldSection, sites: Sites, observed: Observations, mesh: Mesh | None) -> Field:
    angle = Extremes(observed, sites.coordinates).strongest_direction() if settings.anisotropic else None
    if mesh:
        return SpdeField(sites.coordinates, sites.diameter, mesh, angle)
    kinds = {"matern": MaternField, "vecchia": VecchiaField, "powered-exponential": PoweredExponentialField}
    return kinds[settings.kind](sites.coordinates, sites.diameter, angle)
