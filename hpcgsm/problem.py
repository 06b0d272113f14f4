"""From a configuration to the data and the model that it describes."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from hpcgsm.arrays import Array
from hpcgsm.config.schema import Config, DataSection, FieldSection, ModelSection
from hpcgsm.data.censoring import Censored, censor
from hpcgsm.data.dataset import MOST_SQUARED_SITES, Dataset, load_dataset
from hpcgsm.data.extremes import Extremes
from hpcgsm.data.observations import Observations
from hpcgsm.data.sites import Sites
from hpcgsm.data.tables import read_places
from hpcgsm.errors import InputError, suggestion
from hpcgsm.estimators.requirements import check_estimable, field_parameters
from hpcgsm.fields.base import Field
from hpcgsm.fields.dense import MaternField, PoweredExponentialField
from hpcgsm.fields.mesh import DEFAULT_EXTENSION, FINEST_EDGE, Mesh, build_mesh, default_edge
from hpcgsm.fields.spde import MOST_DENSE_SITES, SpdeField
from hpcgsm.margins.base import Margins
from hpcgsm.margins.build import build_margins
from hpcgsm.margins.linear import LinearMargins
from hpcgsm.margins.parametric import COEFFICIENTS, PREFIX, ParametricMargins
from hpcgsm.mixtures.base import Mixture
from hpcgsm.mixtures.catalogue import look_up
from hpcgsm.mixtures.knots import Basis, default_radius, maximin_knots, radius_limits, wendland_basis
from hpcgsm.model import Model
from hpcgsm.parameters import Parameter

DEFAULT_KNOTS = 25
PHI_REACH = 2.5  # the radius that interpolates phi, over the spacing of its knots


@dataclass(frozen=True)
class Knots:
    coordinates: Array
    radius: float
    radius_limits: tuple[float, float]
    as_given: Array | None
    """The coordinates in the user's file, if there is one."""


@dataclass(frozen=True)
class Problem:
    config: Config
    dataset: Dataset
    censored: Censored
    model: Model
    knots: Knots | None
    mesh: Mesh | None
    warnings: list[str]

    @property
    def algebra(self) -> str:
        return "sparse" if self.model.is_sparse else "dense"


def _place_knots(settings: ModelSection, data: DataSection, sites: Sites, known: Array | None) -> Knots:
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


def _is_sparse(config: Config, sites: int) -> bool:
    if config.field.algebra == "auto":
        return config.inference.method == "mcmc" and config.field.kind == "spde" and sites > MOST_DENSE_SITES
    return config.field.algebra == "sparse"


def _make_mesh(settings: FieldSection, sites: Sites) -> Mesh:
    edge = settings.mesh_edge or default_edge(len(sites.ids)) * sites.diameter
    extension = settings.mesh_extension or DEFAULT_EXTENSION * sites.diameter
    if edge < FINEST_EDGE * sites.diameter:
        raise InputError(f"field.mesh_edge must be at least {FINEST_EDGE * sites.diameter:.3g} for these sites.")
    return build_mesh(sites.coordinates, edge, extension)


def _make_mixture(config: Config, sites: Sites, knots: Knots | None, at: Array) -> Mixture:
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


def mixture_at(problem: Problem, coordinates: Array) -> Mixture:
    return _make_mixture(problem.config, problem.dataset.sites, problem.knots, coordinates)


def field_at(problem: Problem, coordinates: Array, without_mesh: bool = False) -> Field:
    """A mesh is made afresh, to be as fine at these places as it was at the sites."""
    field = problem.model.field
    shape = coordinates, field.diameter, 0.0 if field.is_anisotropic else None
    if problem.mesh and not without_mesh:
        return SpdeField(*shape[:2], build_mesh(coordinates, problem.mesh.edge, problem.mesh.extension), shape[2])
    return MaternField(*shape) if problem.mesh else type(field)(*shape)


def _make_field(settings: FieldSection, sites: Sites, observed: Observations, mesh: Mesh | None) -> Field:
    angle = Extremes(observed, sites.coordinates).strongest_direction() if settings.anisotropic else None
    if mesh:
        return SpdeField(sites.coordinates, sites.diameter, mesh, angle)
    kind = MaternField if settings.kind == "matern" else PoweredExponentialField
    return kind(sites.coordinates, sites.diameter, angle)


def _zero_limit(config: Config, dataset: Dataset) -> tuple[float, list[str]]:
    """The level at or below which egpd margins censor, and a warning if the user did not choose it."""
    values = dataset.values
    if config.margins_kind != "egpd":
        return -np.inf, []
    if (values < 0).any():
        raise InputError('egpd margins are for values of 0 or more. For others, set margins.kind = "gpd" or "ranks".')
    if config.margins.zero_limit or not ((values == 0).any() and (values > 0).any()):
        return config.margins.zero_limit or -np.inf, []
    limit = values[values > 0].min() / 2
    return limit, [
        f"Zeros are censored at {limit:g}, half the smallest positive value. margins.zero_limit sets another."
    ]


def _fixed_values(
    config: Config, declared: dict[str, Parameter], margins: Margins, vectors: dict[str, int]
) -> dict[str, Any]:
    """What the configuration holds fixed, and the defaults that it does not free."""
    surfaces = [PREFIX + name for name in margins.family.surfaces] if isinstance(margins, ParametricMargins) else []
    given: dict[str, Any] = {name: value for name, value in config.fixed.items() if name not in surfaces}
    if config.field.kind == "spde" and (given.pop("smoothness", 1) != 1 or "smoothness" in config.model.estimate):
        raise InputError('The spde field has smoothness 1. For any other, set field.kind = "matern".')
    for section, names, known in (
        ("fixed", given, [*declared, *vectors, *surfaces]),
        ("priors", config.priors, [*declared, *["coefficients"] * isinstance(margins, LinearMargins)]),
        ("model.estimate", config.model.estimate, list(declared)),
    ):
        for name in names:
            if name not in known:
                raise InputError(f"{section}: this model takes no {name!r} here. {suggestion(name, known)}")
    for name, value in given.items():
        if name in config.model.estimate:
            raise InputError(f"{name} is both in [fixed] and in model.estimate.")
        if isinstance(value, list) and len(value) != vectors.get(name):
            wanted = f", or {vectors[name]} of them" if name in vectors else ""
            raise InputError(f"fixed.{name} must be one number{wanted}.")
        if name in vectors:
            given[name] = np.full(vectors[name], value, dtype=float)
    defaults = {name: p.default for name, p in declared.items() if p.default is not None}
    if isinstance(margins, ParametricMargins) and not (config.margins.joint and margins.blocks):
        given.setdefault(COEFFICIENTS, margins.estimate)
    return {name: value for name, value in defaults.items() if name not in config.model.estimate} | given


def _assemble(config: Config, mixture: Mixture, field: Field, margins: Margins) -> Model:
    is_sampled = config.inference.method == "mcmc"
    others = (field.parameters if is_sampled else field_parameters(field)) + margins.parameters
    vectors = {vector.name: len(vector.mean) for vector in mixture.vectors + margins.vectors}
    fixed = _fixed_values(config, {p.name: p for p in mixture.parameters + others}, margins, vectors)
    scalars = []
    for parameter in mixture.parameters_given(fixed) + others:
        name = parameter.name
        if name in fixed:
            parameter.require(fixed[name], f"fixed.{name}")
            if name in config.priors and name not in config.fixed:
                raise InputError(f"{name} has a prior but is held at {fixed[name]:g}. Add it to model.estimate.")
            continue
        scalars.append(replace(parameter, prior=config.priors.get(name, parameter.prior)))
        if scalars[-1].support[0] >= scalars[-1].support[1]:
            raise InputError(f"priors.{name} allows no value between {parameter.lower:g} and {parameter.upper:g}.")
    return Model(mixture, field, margins, tuple(scalars), fixed, _is_sparse(config, field.sites))


def build_problem(
    config: Config, dataset: Dataset | None = None, known_knots: Array | None = None, to_fit: bool = True
) -> Problem:
    """A stored run gives its own data and knots."""
    has_knots = look_up(config.model.name).has_knots
    data = config.data
    dataset = dataset or load_dataset(data)
    sites = dataset.sites
    if len(sites.ids) > MOST_SQUARED_SITES and not _is_sparse(config, len(sites.ids)):
        raise InputError(
            f"Dense algebra takes at most {MOST_SQUARED_SITES:,} sites, and there are {len(sites.ids):,}. "
            'Use MCMC with field.kind = "spde", and remove field.algebra.'
        )
    least, warnings = _zero_limit(config, dataset)
    censored = censor(dataset, config.threshold, data.standardize == "median-iqr", least)
    warnings += dataset.warnings + censored.warnings
    if config.field.anisotropic and sites.is_collinear:
        raise InputError("The sites are collinear, so no anisotropy can be estimated. Remove field.anisotropic.")

    knots = _place_knots(config.model, data, sites, known_knots) if has_knots else None
    mesh = _make_mesh(config.field, sites) if config.field.kind == "spde" else None
    mixture = _make_mixture(config, sites, knots, sites.coordinates)
    field = _make_field(config.field, sites, censored.observed, mesh)
    margins, of_margins = build_margins(config, sites, censored.observed)
    model = _assemble(config, mixture, field, margins)
    if model.dimension == 0 and to_fit:
        raise InputError("Every parameter is held fixed, so there is nothing to fit.")
    warnings += of_margins
    if config.inference.method == "mcmc":
        warnings += mixture.warnings({parameter.name: parameter.support for parameter in model.scalars})
    else:
        warnings += check_estimable(config, model, censored.observed)
    return Problem(config, dataset, censored, model, knots, mesh, warnings)
