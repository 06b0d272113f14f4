"""Joins a model's parts, and settles which parameters are estimated and under what priors."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcgsm.base.errors import InputError, suggestion
from hpcgsm.config.advice import Refusal, adding, dropping, removing
from hpcgsm.config.schema import AlgebraName, Config
from hpcgsm.estimators.requirements import field_parameters
from hpcgsm.model import persistence
from hpcgsm.model.fields.base import Field
from hpcgsm.model.margins.base import Margins
from hpcgsm.model.margins.parametric import COEFFICIENTS, ParametricMargins
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.model import Model
from hpcgsm.model.parameters import Parameter


def _fixed_values(
    config: Config, declared: dict[str, Parameter], margins: Margins, vectors: dict[str, int]
) -> dict[str, Any]:
    """What the configuration holds fixed, and the defaults that it does not free."""
    apart = (*margins.held_apart, *persistence.NAMES)
    given: dict[str, Any] = {name: value for name, value in config.fixed.items() if name not in apart}
    if config.field.kind == "spde":
        given.pop("smoothness", None)  # any value but the field's own has been refused
    for section, names, known in (
        ("fixed", given, [*declared, *vectors, *apart]),
        ("priors", config.priors, [*declared, *margins.auxiliary_priors()]),
        ("model.estimate", config.model.estimate, list(declared)),
    ):
        for name in names:
            if name not in known:
                without = dropping(name, section) if section == "model.estimate" else removing(f"{section}.{name}")
                raise Refusal(f"{section}: this model takes no {name!r} here. {suggestion(name, known)}", without)
    for name, value in given.items():
        if name in config.model.estimate:
            reason = f"{name} is both in [fixed] and in model.estimate."
            raise Refusal(reason, removing(f"fixed.{name}"), dropping(name, "model.estimate"))
        if isinstance(value, list) and len(value) != vectors.get(name):
            wanted = f", or {vectors[name]} of them" if name in vectors else ""
            raise Refusal(f"fixed.{name} must be one number{wanted}.", removing(f"fixed.{name}"))
        if name in vectors:
            given[name] = np.full(vectors[name], value, dtype=float)
    defaults = {name: p.default for name, p in declared.items() if p.default is not None}
    if isinstance(margins, ParametricMargins) and not (config.margins.joint and margins.designs):
        given.setdefault(COEFFICIENTS, margins.estimate)
    return {name: value for name, value in defaults.items() if name not in config.model.estimate} | given


def assemble(config: Config, mixture: Mixture, field: Field, margins: Margins, algebra: AlgebraName) -> Model:
    is_sampled = config.inference.method == "mcmc"
    others = (field.parameters if is_sampled else field_parameters(field)) + margins.parameters
    vectors = {vector.name: len(vector.mean) for vector in mixture.vectors + margins.vectors}
    fixed = _fixed_values(config, {p.name: p for p in mixture.parameters + others}, margins, vectors)
    scalars = []
    for parameter in mixture.parameters_given(fixed) + others:
        name = parameter.name
        if name in fixed:
            try:
                parameter.require(fixed[name], f"fixed.{name}")
            except InputError as error:
                raise Refusal(str(error), removing(f"fixed.{name}")) from None
            if name in config.priors and name not in config.fixed:
                reason = f"{name} has a prior but is held at {fixed[name]:g}."
                raise Refusal(reason, adding(name, "model.estimate"), removing(f"priors.{name}"))
            continue
        has_gradient = parameter.has_gradient or (algebra == "sequential" and parameter in field.parameters)
        scalars.append(replace(parameter, prior=config.priors.get(name, parameter.prior), has_gradient=has_gradient))
        if scalars[-1].support[0] >= scalars[-1].support[1]:
            reason = f"priors.{name} allows no value between {parameter.lower:g} and {parameter.upper:g}."
            raise Refusal(reason, removing(f"priors.{name}"))
    return Model(mixture, field, margins, tuple(scalars), fixed, algebra)
