"""From a configuration to the data and the model that it describes."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcgsm.arrays import Array
from hpcgsm.config.schema import Config, FieldSection, ModelSection
from hpcgsm.data.censoring import Censored, censor
from hpcgsm.data.dataset import Dataset, load_dataset
from hpcgsm.data.sites import Sites
from hpcgsm.data.tables import read_text_table
from hpcgsm.errors import InputError, suggestion
from hpcgsm.fields.base import Field
from hpcgsm.fields.matern import MaternField
from hpcgsm.fields.mesh import DEFAULT_EDGE, DEFAULT_EXTENSION, FINEST_EDGE, Mesh, build_mesh
from hpcgsm.fields.spde import SpdeField
from hpcgsm.margins.linear import COEFFICIENT_PRIOR, LinearMargins
from hpcgsm.mixtures.base import Mixture
from hpcgsm.mixtures.catalogue import look_up
from hpcgsm.mixtures.knots import default_radius, maximin_knots, radius_limits, wendland_basis
from hpcgsm.model import Model
from hpcgsm.parameters import Parameter
from hpcgsm.priors import Normal

DEFAULT_KNOTS = 25
WIDE_DOMAIN_KM = 5000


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


def _place_knots(settings: ModelSection, sites: Sites) -> Knots:
    as_given = None
    if isinstance(settings.knots, str):
        table = read_text_table(Path(settings.knots))
        if table.empty:
            raise InputError(f"{settings.knots} lists no knots.")
        table = table.rename(index=lambda row: f"knot {row + 1}")
        knots, as_given = sites.locate(table, settings.knots), sites.as_given(table, settings.knots)
    else:
        places = len(np.unique(sites.coordinates, axis=0))
        if settings.knots is not None and settings.knots > places:
            raise InputError(f"model.knots is {settings.knots}, but the sites offer only {places} places.")
        knots = maximin_knots(sites.coordinates, settings.knots or min(DEFAULT_KNOTS, places))
    limits = radius_limits(sites.coordinates, knots)
    radius = settings.radius or default_radius(sites.coordinates, knots)
    if radius <= limits[0]:
        unit = " km" if sites.projection else ""
        raise InputError(
            f"model.radius is {radius:g}{unit}, which leaves a site that no knot reaches. "
            f"It must be above {limits[0]:g}{unit}, and is sensible up to {limits[1]:g}{unit}."
        )
    return Knots(knots, radius, limits, as_given)


def _make_mesh(settings: FieldSection, sites: Sites) -> Mesh:
    edge = settings.mesh_edge or DEFAULT_EDGE * sites.diameter
    extension = settings.mesh_extension or DEFAULT_EXTENSION * sites.diameter
    if edge < FINEST_EDGE * sites.diameter:
        raise InputError(f"field.mesh_edge must be at least {FINEST_EDGE * sites.diameter:.3g} for these sites.")
    return build_mesh(sites.coordinates, edge, extension)


def _make_margins(config: Config, sites: Sites, censored: Censored) -> LinearMargins:
    prior = config.priors.get("coefficients", COEFFICIENT_PRIOR)
    if not isinstance(prior, Normal):
        raise InputError("priors.coefficients must be a normal distribution.")
    return LinearMargins(sites.design(config.margins.covariates), censored.observed.reference_level(), prior)


def _fixed_values(config: Config, declared: dict[str, Parameter], vectors: dict[str, int]) -> dict[str, Any]:
    """What the configuration holds fixed, and the defaults that it does not free."""
    given: dict[str, Any] = dict(config.fixed)
    if config.field.kind == "spde" and (given.pop("smoothness", 1) != 1 or "smoothness" in config.model.estimate):
        raise InputError('The spde field has smoothness 1. For any other, set field.kind = "matern".')
    for section, names, known in (
        ("fixed", given, [*declared, *vectors]),
        ("priors", config.priors, [*declared, "coefficients"]),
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
    return {name: value for name, value in defaults.items() if name not in config.model.estimate} | given


def _assemble(config: Config, mixture: Mixture, field: Field, margins: LinearMargins) -> Model:
    others = field.parameters + margins.parameters
    fixed = _fixed_values(config, {p.name: p for p in mixture.parameters + others}, margins.vector_sizes)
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
    model = Model(mixture, field, margins, tuple(scalars), fixed)
    if model.dimension == 0:
        raise InputError("Every parameter is in [fixed], so there is nothing to fit.")
    return model


def build_problem(config: Config) -> Problem:
    kind: Any = look_up(config.model.name)
    data = config.data
    dataset = load_dataset(data.values, data.sites, data.variable)
    sites = dataset.sites
    censored = censor(dataset, None if data.threshold == "none" else data.threshold, data.standardize == "median-iqr")
    warnings = list(censored.warnings)
    if sites.projection and sites.diameter > WIDE_DOMAIN_KM:
        warnings.append(f"The sites span {sites.diameter:.0f} km, so one map projection distorts their distances.")

    knots = _place_knots(config.model, sites) if kind.has_knots else None
    mixture = kind(wendland_basis(sites.coordinates, knots.coordinates, knots.radius)) if knots else kind()
    mesh = _make_mesh(config.field, sites) if config.field.kind == "spde" else None
    field = (
        SpdeField(sites.coordinates, sites.diameter, mesh) if mesh else MaternField(sites.coordinates, sites.diameter)
    )
    model = _assemble(config, mixture, field, _make_margins(config, sites, censored))
    return Problem(config, dataset, censored, model, knots, mesh, warnings)
