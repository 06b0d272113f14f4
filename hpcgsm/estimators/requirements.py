"""How the likelihood estimators' parameters differ from the sampler's, and the data that they refuse."""

from collections.abc import Iterator
from dataclasses import replace

from hpcgsm.base.errors import InputError, listing, suggestion
from hpcgsm.config.advice import BY_CENSORING, BY_MCMC, WITH_RANKS, Refusal, adding, dropping, removing, setting
from hpcgsm.config.priors import Uniform
from hpcgsm.config.schema import Config
from hpcgsm.data.dataset import Dataset
from hpcgsm.model.fields.base import Field
from hpcgsm.model.mixtures.catalogue import look_up
from hpcgsm.model.model import Model
from hpcgsm.model.parameters import Parameter

MOST_CENSORED_SITES = 32
LONGEST_RANGE = 100  # in diameters


def field_parameters(field: Field) -> tuple[Parameter, ...]:
    """HOT and LSM have no nugget, and no prior holds the range down."""
    length, ratio, *others = field.parameters
    longer = replace(length, prior=Uniform(lower=0, upper=LONGEST_RANGE * field.diameter))
    return longer, replace(ratio, includes_upper=True, default=1.0, likely=(0.8, 0.99)), *others


def estimator_refusals(config: Config, dataset: Dataset, places: int) -> Iterator[Refusal]:
    """`places` is the number of distinct places among the sites."""
    method, sites, law = config.inference.method, len(dataset.sites.ids), look_up(config.model.name)
    if method == "censored" and sites > MOST_CENSORED_SITES:
        yield Refusal(
            f"The censored likelihood takes at most {MOST_CENSORED_SITES} sites, and there are {sites:,}. "
            "MCMC fits the same law and margins to any number.",
            BY_MCMC + setting("margins.kind", config.margins_kind),
        )
    limit = config.margins.zero_limit or 0
    if method != "censored" and config.margins_kind == "egpd" and (dataset.values <= limit).any():
        yield Refusal(f"egpd margins censor the zeros, and {method} cannot.", BY_CENSORING, BY_MCMC, WITH_RANKS)
    if places < sites and config.fixed.get("ratio", None if "ratio" in config.model.estimate else 1) == 1:
        with_nugget = adding("ratio", "model.estimate") + removing("fixed.ratio")
        yield Refusal("Two sites are at one place, which needs a nugget.", with_nugget)
    if method == "two-step" and sites < (fewest := 1 + law.scales + law.has_location):
        reason = f"two-step needs at least {fewest} sites for this law."
        yield Refusal(reason, setting("inference.method", "likelihood"), BY_MCMC)


def _check_profile(config: Config, model: Model) -> None:
    free, wanted = {parameter.name: parameter for parameter in model.scalars}, config.inference.profile
    for name in wanted:
        without = dropping(name, "inference.profile")
        if name not in free:
            raise Refusal(f"inference.profile: {name!r} is not estimated. {suggestion(name, free)}".strip(), without)
        try:
            for value in wanted[name] if isinstance(wanted, dict) else ():
                free[name].require(value, f"A value of inference.profile.{name}")
        except InputError as error:
            raise Refusal(str(error), without) from None


def can_test_beta(method: str, model: Model) -> bool:
    is_open = any(p.name == "beta" and p.includes_lower and not p.support[0] for p in model.scalars)
    return is_open and method != "two-step"


def _check_null_bootstrap(config: Config, model: Model) -> None:
    method = config.inference.method
    if not config.inference.null_bootstrap or can_test_beta(method, model):
        return
    remedies = [removing("inference.null_bootstrap")]
    if any(own.name == "beta" and own.includes_lower and not own.lower for own in model.mixture.parameters):
        freed = adding("beta", "model.estimate") + removing("fixed.beta", "priors.beta")
        remedies.insert(0, setting("inference.method", "likelihood") * (method == "two-step") + freed)
    raise Refusal(
        "inference.null_bootstrap tests beta = 0 in the law hot. It needs a likelihood, which two-step lacks, "
        "and a beta that is estimated and can reach 0.",
        *remedies,
    )


def check_estimable(config: Config, model: Model, days: int) -> list[str]:
    """Gives any warnings."""
    _check_null_bootstrap(config, model)
    _check_profile(config, model)
    inference, warnings = config.inference, []
    if inference.bootstrap and inference.resampling == "block" and days < 2 * inference.block_days:
        warnings.append(
            f"The {days:,} days make only one block, so every replicate is the data and the intervals have no width. "
            "Lower inference.block_days."
        )
    if shaped := [name for name, prior in config.priors.items() if not isinstance(prior, Uniform)]:
        warnings.append(f"{inference.method} uses only the limits of the priors of {listing(shaped)}.")
    return warnings
