"""From the configuration to the margins, refusing what makes no sense."""

from typing import Any

import numpy as np

from hpcgsm.base.errors import InputError, suggestion
from hpcgsm.config.advice import Refusal, dropping, removing, setting
from hpcgsm.config.priors import Normal
from hpcgsm.config.schema import Config
from hpcgsm.data.dataset import MOST_SQUARED_SITES
from hpcgsm.data.observations import Observations
from hpcgsm.data.sites import Sites
from hpcgsm.model.margins.base import IdentityMargins, Margins
from hpcgsm.model.margins.copula import RankMargins, UniformMargins
from hpcgsm.model.margins.families import FAMILIES, LINKS
from hpcgsm.model.margins.independent import fit_margins
from hpcgsm.model.margins.linear import COEFFICIENT_PRIOR, LinearMargins
from hpcgsm.model.margins.parametric import PREFIX, ParametricMargins, Regressors
from hpcgsm.model.margins.splines import FEWEST_KNOTS, spline_basis
from hpcgsm.model.margins.units import warnings_before_fit
from hpcgsm.problem.combinations import WITH_RANKS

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


def _parametric(config: Config, sites: Sites, observed: Observations) -> tuple[Margins, list[str]]:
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
    if len(sites.ids) > MOST_SQUARED_SITES and set(by_site) & (set(varying) - fixed.keys() - set(constant)):
        raise Refusal(
            f"Site effects are for at most {MOST_SQUARED_SITES:,} sites.", setting("margins.site_effects", [])
        )
    margins = ParametricMargins(family, regressors_of(config, sites), constant, by_site, fixed)
    try:
        return margins, fit_margins(margins, observed)
    except InputError as error:
        freed = removing(*(f"fixed.{PREFIX}{name}" for name in fixed))
        raise Refusal(str(error), freed or WITH_RANKS) from None


def build_margins(config: Config, sites: Sites, observed: Observations) -> tuple[Margins, list[str]]:
    """The margins, and any warnings."""
    kind = config.margins_kind
    if kind in FAMILIES:
        return _parametric(config, sites, observed)
    if kind == "linear":
        prior = config.priors.get("coefficients", COEFFICIENT_PRIOR)
        if not isinstance(prior, Normal):
            raise Refusal("priors.coefficients must be a normal distribution.", removing("priors.coefficients"))
        margins = LinearMargins(sites.design(config.margins.covariates), observed.reference_level(), prior)
        has_units = config.data.standardize == "none"
        return margins, warnings_before_fit(observed, {*config.priors, *config.fixed}) if has_units else []
    if kind == "uniform":
        used, present = observed.entries.values, observed.values[~np.isnan(observed.values)]
        if not (((used > 0) & (used < 1)).all() and ((present >= 0) & (present <= 1)).all()):
            raise Refusal("Uniform margins need values strictly between 0 and 1.", WITH_RANKS)
        return UniformMargins(), []
    return RankMargins(observed) if kind == "ranks" else IdentityMargins(), []
