"""Settings that are each sound, but make no sense together. They are refused before any file is read."""

from collections.abc import Iterator

from hpcgsm.config.advice import (
    BY_CENSORING,
    BY_MCMC,
    WITH_GPD,
    WITH_RANKS,
    Refusal,
    dropping,
    explain,
    removing,
    setting,
)
from hpcgsm.config.limits import excesses
from hpcgsm.config.schema import DEFAULT_THRESHOLD, PARAMETRIC_MARGINS, Config, MarginsSection
from hpcgsm.model import persistence
from hpcgsm.model.mixtures.catalogue import look_up
from hpcgsm.problem.margins import margins_kind


def _of_the_law(config: Config) -> Iterator[Refusal]:
    name, kind = config.model.name, config.margins_kind
    is_copula = margins_kind(config).is_copula
    to_shot, to_stable = setting("model.name", "shot"), setting("model.name", "stable")
    if name == "stable" and not is_copula:
        reason = f"stable is a copula, whose own margins fit no data, so it cannot take {kind} margins."
        yield Refusal(reason, WITH_RANKS, WITH_GPD, to_shot)
    if config.model.radius == "estimate" and not look_up(name).has_knots:
        reason = f"{name} has one scale for all sites, and so no radius to estimate."
        yield Refusal(reason, removing("model.radius"), to_shot)
    if config.model.radius_weight and (config.model.radius is not None or "radius" in config.fixed):
        reason = "model.radius_weight sets the radius, which is given too."
        yield Refusal(reason, removing("model.radius_weight"), removing("model.radius", "fixed.radius"))
    if config.model.radius is not None and "radius" in config.fixed:
        yield Refusal("The radius is in both [model] and [fixed].", removing("fixed.radius"))
    if config.model.phi_knots is not None and name != "stable":
        yield Refusal(f"{name} has no phi.", removing("model.phi_knots"), to_stable)


def _of_the_field(config: Config) -> Iterator[Refusal]:
    kind = config.field.kind
    if config.field.algebra == "sparse" and kind != "spde":
        reason = f"Sparse algebra needs a mesh, and the {kind} field has none."
        yield Refusal(reason, removing("field.algebra"), setting("field.kind", "spde"))
    if config.field.algebra == "dense" and kind == "vecchia":
        reason = "The vecchia field has only sequential algebra."
        yield Refusal(reason, removing("field.algebra"), setting("field.kind", "matern"))
    if kind == "spde" and (config.fixed.get("smoothness", 1) != 1 or "smoothness" in config.model.estimate):
        yield Refusal(
            "The spde field has smoothness 1.",
            setting("field.kind", "matern"),
            dropping("smoothness", "model.estimate") + removing("fixed.smoothness"),
        )


def _of_the_margins(config: Config) -> Iterator[Refusal]:
    margins, kind = config.margins, config.margins_kind
    if kind == "gpd" and config.threshold is None:
        yield Refusal(
            "gpd margins describe only values above a threshold.",
            setting("data.threshold", DEFAULT_THRESHOLD),
            setting("margins.kind", "egpd"),
            WITH_RANKS,
        )
    if kind in ("uniform", "egpd") and config.data.standardize != "none":
        reason = f"Standardising moves values outside the support of {kind} margins."
        yield Refusal(reason, removing("data.standardize"))
    if margins.covariates and not margins_kind(config).takes_covariates:
        yield Refusal(f"{kind} margins have no parameters to explain.", removing("margins.covariates"), WITH_GPD)
    for key in ("splines", "constant", "site_effects", "smoothing", "joint", "trend", "season"):
        if kind not in PARAMETRIC_MARGINS and getattr(margins, key) != MarginsSection.model_fields[key].default:
            yield Refusal(f"margins.{key} is for gpd, gev and egpd margins, not {kind}.", removing(f"margins.{key}"))
    if margins.zero_limit is not None and kind != "egpd":
        reason = "margins.zero_limit is for egpd margins. Others censor zeros by data.threshold."
        yield Refusal(reason, removing("margins.zero_limit"))


def _of_the_change(config: Config) -> Iterator[Refusal]:
    margins = config.margins
    if margins.change and not margins.trend:
        yield Refusal("margins.change is the form of a trend, and there is none.", removing("margins.change"))
    if config.margins_kind == "egpd" and margins.change not in (None, "scale"):
        yield Refusal("egpd margins start at 0, so they can only scale.", removing("margins.change"), WITH_GPD)
    if len(set(margins.trend)) < len(margins.trend):
        once = setting("margins.trend", list(dict.fromkeys(margins.trend)))
        yield Refusal("margins.trend names a covariate twice.", once)


def _of_the_persistence(config: Config) -> Iterator[Refusal]:
    for name, lower, upper in ((own.name, *own.support) for own in persistence.PARAMETERS if own.name in config.fixed):
        key, value = f"fixed.{name}", config.fixed[name]
        if not config.model.persistence:
            yield Refusal(f"{key} needs model.persistence.", setting("model.persistence", True), removing(key))
        if isinstance(value, list) or not lower <= value <= upper:
            yield Refusal(f"{key} must be one number from {lower:g} to {upper:g}.", removing(key))


def _of_an_estimator(config: Config) -> Iterator[Refusal]:
    name, inference, to_hot = config.model.name, config.inference, setting("model.name", "hot")
    method = inference.method
    if look_up(name).has_knots:
        yield Refusal(f"{method} is for laws with one scale a day, and {name} has one a knot.", to_hot, BY_MCMC)
    if look_up(name).has_location and method == "censored":
        yield Refusal(f"censored is for scale mixtures, and {name} has a location.", BY_MCMC, to_hot)
    if margins_kind(config).needs_mcmc:
        yield Refusal(
            f"{method} fits no {config.margins_kind} margins.", WITH_RANKS, setting("margins.kind", "identity"), BY_MCMC
        )
    if config.margins_kind in PARAMETRIC_MARGINS and config.margins.joint:
        yield Refusal(f"{method} plugs in margins that are fitted first.", removing("margins.joint"), BY_MCMC)
    if method != "censored" and config.threshold is not None:
        yield Refusal(f"{method} uses every value.", setting("data.threshold", "none"), BY_CENSORING, BY_MCMC)
    if config.field.algebra in ("sparse", "sequential"):
        yield Refusal(f"{method} has no {config.field.algebra} algebra.", removing("field.algebra"), BY_MCMC)
    if config.field.kind == "vecchia":
        yield Refusal(f"{method} has no vecchia field.", setting("field.kind", "matern"), BY_MCMC)
    if method != "two-step" and inference.resampling == "fast":
        yield Refusal("The fast bootstrap is two-step's.", setting("inference.resampling", "parametric"))
    if method == "two-step" and inference.profile:
        by_likelihood = setting("inference.method", "likelihood")
        yield Refusal("two-step has no likelihood to profile.", removing("inference.profile"), by_likelihood)


def _of_the_method(config: Config) -> Iterator[Refusal]:
    if config.inference.method != "mcmc":
        yield from _of_an_estimator(config)
        return
    for key in ("bootstrap", "null_bootstrap", "resampling", "profile"):
        if getattr(config.inference, key):
            reason = f"inference.{key} is for the likelihood estimators. MCMC's draws carry the uncertainty."
            yield Refusal(reason, removing(f"inference.{key}"))


def refusals(config: Config) -> Iterator[Refusal]:
    for rules in (_of_the_method, _of_the_law, _of_the_field, _of_the_margins, _of_the_change, _of_the_persistence):
        yield from rules(config)


def conflicts(config: Config) -> list[str]:
    """Each count that is too large, and the reason for each conflict, with the nearest settings that work."""
    return [*excesses(config), *explain(config, list(refusals(config)), refusals)]
