"""The mixtures by name."""

import numpy as np
from numpy.typing import ArrayLike

from hpcgsm.base.errors import InputError, suggestion
from hpcgsm.config.priors import Uniform
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.distribution import MarginalLaw, ShotLaw, StableLaw
from hpcgsm.model.mixtures.laws.elliptical_pareto import EllipticalPareto
from hpcgsm.model.mixtures.laws.exponential_location import Lm1, Lm2, Lsm1, Lsm2
from hpcgsm.model.mixtures.laws.gaussian import Gaussian
from hpcgsm.model.mixtures.laws.hot import Hot
from hpcgsm.model.mixtures.laws.hot3 import Hot3
from hpcgsm.model.mixtures.laws.laplace import Laplace
from hpcgsm.model.mixtures.laws.pareto_scale import ParetoScale
from hpcgsm.model.mixtures.laws.shot import Shot
from hpcgsm.model.mixtures.laws.stable import Stable
from hpcgsm.model.mixtures.laws.student import Student
from hpcgsm.model.mixtures.laws.variance_gamma import VarianceGamma
from hpcgsm.model.parameters import Parameter

CATALOGUE: dict[str, type[Mixture]] = {
    "gaussian": Gaussian,
    "hot": Hot,
    "hot3": Hot3,
    "shot": Shot,
    "lm1": Lm1,
    "lm2": Lm2,
    "sm1": Laplace,
    "laplace": Laplace,
    "sm2": VarianceGamma,
    "sm3": Student,
    "student": Student,
    "sm4": EllipticalPareto,
    "sm5": ParetoScale,
    "lsm1": Lsm1,
    "lsm2": Lsm2,
    "stable": Stable,
}

LEVY_SCALE = Parameter("scale", Uniform(lower=0, upper=1), default=0.5)  # no fit can see it


def look_up(name: str) -> type[Mixture]:
    if name not in CATALOGUE:
        raise InputError(f"There is no model {name!r}. {suggestion(name, CATALOGUE)}")
    return CATALOGUE[name]


def mixture(name: str, **parameters: ArrayLike) -> MarginalLaw:
    """The law of X at one site, such as `mixture("hot", beta=1, gamma=2)`.

    Args:
        name: The mixing law, as `model.name` has it.
        parameters: Its parameters by name. Each is one number, except that `stable` takes arrays too.
    """
    kind = look_up(name)
    declared = {parameter.name: parameter for parameter in kind.parameters + (LEVY_SCALE,) * (kind is Stable)}
    values = {key: np.asarray(own.default) for key, own in declared.items() if own.default is not None}
    for key, given in parameters.items():
        if key not in declared:
            raise InputError(f"{name} has no parameter {key!r}. {suggestion(key, declared)}")
        values[key] = np.asarray(given)
        if values[key].dtype.kind not in "iuf" or not values[key].size or (values[key].ndim and kind is not Stable):
            raise InputError(f"{key} must be a number.")
        for extreme in (values[key].min(), values[key].max()):
            declared[key].require(extreme, key)
    if missing := [key for key in declared if key not in values]:
        raise InputError(f"{name} needs a value for {' and '.join(missing)}.")
    if kind is Stable:
        return StableLaw(values["phi"], values["scale"])
    numbers = {key: float(value) for key, value in values.items()}
    return ShotLaw(numbers) if kind is Shot else MarginalLaw(kind(), numbers)
