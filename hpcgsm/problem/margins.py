"""From the configuration to the margins, refusing what makes no sense."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hpcgsm.base.errors import InputError, suggestion
from hpcgsm.config.advice import WITH_RANKS, Refusal, dropping, removing
from hpcgsm.config.priors import Normal
from hpcgsm.config.schema import PARAMETRIC_MARGINS, Config
from hpcgsm.data.blocks import Blocks
from hpcgsm.data.observations import Observations
from hpcgsm.data.sites import Sites
from hpcgsm.model.margins.base import IdentityMargins, Margins
from hpcgsm.model.margins.copula import UniformMargins
from hpcgsm.model.margins.families import FAMILIES, LINKS
from hpcgsm.model.margins.first_fit import fit_margins
from hpcgsm.model.margins.linear import COEFFICIENT_PRIOR, LinearMargins
from hpcgsm.model.margins.parametric import PREFIX, ParametricMargins, Regressors
from hpcgsm.model.margins.ranks import RankMargins, TailedRanks
from hpcgsm.model.margins.splines import FEWEST_KNOTS, spline_basis
from hpcgsm.model.margins.units import warnings_before_fit

DEFAULT_SPLINE_KNOTS = 25
SITES_PER_KNOT = 3
DEFAULT_SITE_EFFECTS = ("location",)  # a smooth location misses stations by more than their own spread


def regressors_of(config: Config, sites: Sites) -> Regressors:
    names, design = ["(intercept)", *config.margins.covariates], sites.design(config.margins.covariates)
    places, count = len(np.unique(sites.coordinates, axis=0)), config.margins.splines
    if count is None:
        count = min(DEFAULT_SPLINE_KNOTS, places // SITES_PER_KNOT)
    if count < FEWEST_KNOTS:
        return Regressors(names, design, np.empty((len(design), 0)), sites.ids)
    for name, axis in zip("xy", sites.coordinates.T, strict=True):
        if name not in names and axis.std() > 1e-6 * sites.diameter:
            names, design = [*names, name], np.column_stack([design, (axis - axis.mean()) / axis.std()])
    return Regressors(names, design, spline_basis(sites.coordinates, count), sites.ids)


def _parametric(config: Config, sites: Sites, observed: Observations, blocks: Blocks) -> tuple[Margins, list[str]]:
    family = FAMILIES[config.margins_kind](observed)
    constant, site_effects = config.margins.constant, config.margins.site_effects
    varying = [name for name, surface in family.surfaces.items() if surface.slope_sd and name not in constant]
    for key, names, known in (("constant", constant, list(family.surfaces)), ("site_effects", site_effects, varying)):
        for name in names or ():
            if name not in known:
                reason = f"margins.{key} cannot name {name!r} here. {suggestion(name, known)}".strip()
                raise Refusal(reason, dropping(name, f"margins.{key}"))
    fixed: dict[str, Any] = {}
    for name, surface in family.surfaces.items():
        if (given := config.fixed.get(PREFIX + name)) is not None:
            with np.errstate(all="ignore"):
                fixed[name] = LINKS[surface.link][0](given)
            if np.shape(given) not in ((), (len(sites.ids),)) or not np.isfinite(fixed[name]).all():
                allowed = {"log": " above 0", "logit": " between 0 and 1"}.get(surface.link, "")
                key = f"fixed.{PREFIX}{name}"
                raise Refusal(f"{key} must be one number{allowed}, or one for each site.", removing(key))
    by_site = DEFAULT_SITE_EFFECTS if site_effects is None else site_effects
    margins = ParametricMargins(family, regressors_of(config, sites), constant, by_site, fixed)
    try:
        return margins, fit_margins(margins, observed, blocks if config.margins.smoothing == "blocks" else None)
    except InputError as error:
        freed = removing(*(f"fixed.{PREFIX}{name}" for name in fixed))
        raise Refusal(str(error), freed or WITH_RANKS) from None


def _linear(config: Config, sites: Sites, observed: Observations, blocks: Blocks) -> tuple[Margins, list[str]]:
    prior, covariates = config.priors.get("coefficients", COEFFICIENT_PRIOR), config.margins.covariates
    if not isinstance(prior, Normal):
        raise Refusal("priors.coefficients must be a normal distribution.", removing("priors.coefficients"))
    margins = LinearMargins(
        sites.design(covariates), ["(intercept)", *covariates], observed.reference_level(), prior, observed.sign
    )
    has_units = config.data.standardize == "none"
    return margins, warnings_before_fit(observed, {*config.priors, *config.fixed}) if has_units else []


def _uniform(config: Config, sites: Sites, observed: Observations, blocks: Blocks) -> tuple[Margins, list[str]]:
    if observed.resolution is not None:
        raise Refusal("Uniform margins take the probabilities as exact.", removing("data.resolution"), WITH_RANKS)
    used, present = observed.entries.values, observed.values[~np.isnan(observed.values)]
    if not (((used > 0) & (used < 1)).all() and ((present >= 0) & (present <= 1)).all()):
        raise Refusal("Uniform margins need values strictly between 0 and 1.", WITH_RANKS)
    return UniformMargins(), []


def _with_tail(config: Config, sites: Sites, observed: Observations, blocks: Blocks) -> Margins:
    return TailedRanks(RankMargins(observed), observed, regressors_of(config, sites))


class MarginsKind(NamedTuple):
    """A value of `margins.kind`: how its margins are built, and what the configuration's rules need to know."""

    build: Callable[[Config, Sites, Observations, Blocks], tuple[Margins, list[str]]]
    """Gives the margins, and any warnings."""
    is_copula: bool = False
    takes_covariates: bool = False
    needs_data: bool = False
    """Whether they come from the values, so that a simulation needs those too."""
    needs_mcmc: bool = False
    """Whether they have parameters that the likelihood estimators cannot fit."""
    for_answers: Callable[[Config, Sites, Observations, Blocks], Margins] | None = None
    """Builds the margins that the answers use, where those differ."""


MARGINS = {
    "linear": MarginsKind(_linear, takes_covariates=True, needs_mcmc=True),
    "identity": MarginsKind(lambda config, sites, observed, blocks: (IdentityMargins(), [])),
    "uniform": MarginsKind(_uniform, is_copula=True),
    "ranks": MarginsKind(
        lambda config, sites, observed, blocks: (RankMargins(observed), []),
        is_copula=True,
        needs_data=True,
        for_answers=_with_tail,
    ),
    **dict.fromkeys(
        PARAMETRIC_MARGINS, MarginsKind(_parametric, is_copula=True, takes_covariates=True, needs_data=True)
    ),
}


def cure_of_misfit(config: Config) -> str:
    """What to do when the return levels disagree with the record."""
    margins, kind = config.margins, config.margins_kind
    if kind in PARAMETRIC_MARGINS and margins.joint:
        return "Joint margins bend to make up for the dependence. Set margins.joint = false, or start from hpcgsm init."
    if not margins_kind(config).needs_data:
        return (
            f"With {kind} margins no site has a tail of its own. Start from hpcgsm init, which sets "
            'margins.kind = "gpd" and margins.joint = false, with site effects.'
        )
    if kind in PARAMETRIC_MARGINS and "scale" not in (margins.site_effects or ()):
        return 'To let each site follow its own record, add "scale" to margins.site_effects, as hpcgsm init does.'
    of_shape = ' take "shape" out of margins.constant,' * ("shape" in margins.constant)
    return f"Check the data at those sites. Then{of_shape} raise data.threshold, or fit one season by data.months."


def margins_kind(config: Config) -> MarginsKind:
    if (name := config.margins_kind) not in MARGINS:
        raise InputError(f"margins.kind: there are no margins {name!r}. {suggestion(name, MARGINS)}")
    return MARGINS[name]
