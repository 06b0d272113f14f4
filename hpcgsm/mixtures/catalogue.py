"""The mixtures by name."""

from hpcgsm.errors import InputError, suggestion
from hpcgsm.mixtures.base import Mixture
from hpcgsm.mixtures.gaussian import Gaussian
from hpcgsm.mixtures.hot import Hot
from hpcgsm.mixtures.marginal import MarginalLaw
from hpcgsm.mixtures.shot import Shot

CATALOGUE: dict[str, type[Mixture]] = {"gaussian": Gaussian, "hot": Hot, "shot": Shot}


def look_up(name: str) -> type[Mixture]:
    if name not in CATALOGUE:
        raise InputError(f"There is no model {name!r}. {suggestion(name, CATALOGUE)}")
    return CATALOGUE[name]


def mixture(name: str, **parameters: float) -> MarginalLaw:
    """The law of X at one site, such as `mixture("hot", beta=1, gamma=2)`."""
    kind = look_up(name)
    if kind.has_knots:
        raise InputError(f"The law of {name} differs from site to site. Its tail is that of 'hot'.")
    declared = {parameter.name: parameter for parameter in kind.parameters}
    for given, value in parameters.items():
        if given not in declared:
            raise InputError(f"{name} has no parameter {given!r}. {suggestion(given, declared)}")
        declared[given].require(value, given)
    values = {parameter.name: parameters.get(parameter.name, parameter.default) for parameter in kind.parameters}
    if missing := [key for key, value in values.items() if value is None]:
        raise InputError(f"{name} needs a value for {' and '.join(missing)}.")
    return kind().marginal(values)
