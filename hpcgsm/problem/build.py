"""From a configuration to the data and the model that it describes."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError
from hpcgsm.config.advice import Refusal, Rules, explain, removing
from hpcgsm.config.schema import Config
from hpcgsm.data.blocks import Blocks, cut_blocks
from hpcgsm.data.calendar import months_of
from hpcgsm.data.censoring import Censored, censor
from hpcgsm.data.dataset import Dataset, load_dataset
from hpcgsm.data.rounding import detect_resolution
from hpcgsm.data.timeline import Timeline
from hpcgsm.estimators.requirements import check_estimable
from hpcgsm.model.change.change import Change
from hpcgsm.model.fields.mesh import Mesh
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.catalogue import look_up
from hpcgsm.model.model import Model
from hpcgsm.problem import combinations
from hpcgsm.problem.algebra import choose_algebra
from hpcgsm.problem.assembly import assemble
from hpcgsm.problem.change import looks_like_amounts, make_change
from hpcgsm.problem.geometry import Knots, make_field, make_mesh, make_mixture, place_knots
from hpcgsm.problem.margins import margins_kind
from hpcgsm.problem.suitability import data_refusals

COARSE = 0.2  # a step of the rounding, over the mean excess
DRY_SHARE = 0.01  # of the values, that are exactly 0 where none is less


@dataclass(frozen=True)
class Problem:
    config: Config
    dataset: Dataset
    censored: Censored
    blocks: Blocks
    model: Model
    knots: Knots | None
    mesh: Mesh | None
    warnings: list[str]
    change: Change | None = None
    """With a trend or a season, `censored` and the model are of the steady values that this gives."""

    @cached_property
    def steady_values(self) -> Array:
        """These are the values in the data's units, with any trend and season taken out."""
        return steady_values(self.dataset, self.change)

    @cached_property
    def model_for_answers(self) -> Model:
        """It is the fitted model, with margins that reach beyond the record and below the threshold."""
        observed, dates, margins = self.censored.observed, self.dataset.dates, self.model.margins
        if build := margins_kind(self.config).for_answers:
            margins = build(self.config, self.dataset.sites, observed, self.blocks)
        months = months_of(dates) if self.change and self.change.terms.has_season else None
        return replace(self.model, margins=margins.completed(observed, months))

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline.of_record(self.dataset.dates, len(self.dataset.values), self.config.data.days_per_year)

    @cached_property
    def is_amount(self) -> bool:
        """It tells whether the values are such as rain or flow, which cannot be negative."""
        values = self.dataset.values
        has_dry_days = np.nanmin(values) == 0 and np.mean(values == 0) > DRY_SHARE
        return bool(has_dry_days or looks_like_amounts(values))

    @property
    def keeps_amounts_positive(self) -> bool:
        """Margins that come from the data do. Others would no longer be the model's if they were cut off."""
        return margins_kind(self.config).needs_data and self.is_amount


def mixture_at(problem: Problem, coordinates: Array) -> Mixture:
    return make_mixture(problem.config, problem.dataset.sites, problem.knots, coordinates)


def _zero_limit(config: Config, dataset: Dataset) -> tuple[float, list[str]]:
    """The level at or below which egpd margins censor, and a warning if the user did not choose it."""
    if config.margins_kind != "egpd":
        return -np.inf, []
    values = config.data.sign * dataset.values
    if config.margins.zero_limit or not ((values == 0).any() and (values > 0).any()):
        return config.margins.zero_limit or -np.inf, []
    limit = values[values > 0].min() / 2
    return limit, [
        f"Zeros are censored at {limit:g}, half the smallest positive value. margins.zero_limit sets another."
    ]


def steady_values(dataset: Dataset, change: Change | None) -> Array:
    return change.to_steady(dataset.values, change.terms.record) if change else dataset.values


def censored_data(config: Config, dataset: Dataset) -> Censored:
    return _censored_and_change(config, dataset)[0]


def _censored_and_change(config: Config, dataset: Dataset) -> tuple[Censored, Change | None]:
    """The values as read are censored first, which refuses any that no fit could take."""
    data, (least, warnings) = config.data, _zero_limit(config, dataset)
    is_standardised, mirror = data.standardize == "median-iqr", float(config.margins_kind == "uniform")
    given = dataset, config.threshold, is_standardised, least
    censoring = partial(censor, *given, sign=data.sign, mirror=mirror, resolution=data.resolution)
    censored = censoring()
    if change := make_change(config, dataset):
        censored = censoring(steady=steady_values(dataset, change))
    warnings += [*censored.warnings, *_of_rounding(config, dataset, censored)]
    return replace(censored, warnings=warnings), change


def _of_rounding(config: Config, dataset: Dataset, censored: Censored) -> list[str]:
    """Warns of coarse rounding that the fit would take for exact values."""
    observed, is_mcmc = censored.observed, config.inference.method == "mcmc"
    if config.data.resolution:
        text = (
            f"The {config.inference.method} method puts each rounded value at the middle of its interval, which can "
            "bias the dependence. MCMC does not."
        )
        return [text] if not is_mcmc and observed.coarseness() > COARSE else []
    step = None if config.margins_kind == "uniform" else detect_resolution(dataset.values)
    if not (step and replace(observed, resolution=step / np.abs(censored.spread)).coarseness() > COARSE):
        return []
    return [
        f"The values are rounded to steps of {step:g}, which are long enough to bias a fit. "
        f"Set data.resolution = {step:g}."
    ]


def _build(config: Config, dataset: Dataset, known_knots: Array | None, to_fit: bool) -> Problem:
    has_knots, data, sites = look_up(config.model.name).has_knots, config.data, dataset.sites
    censored, change = _censored_and_change(config, dataset)
    warnings = dataset.warnings + censored.warnings

    knots = place_knots(config.model, data, sites, known_knots, warnings) if has_knots else None
    mesh = make_mesh(config.field, sites) if config.field.kind == "spde" else None
    mixture = make_mixture(config, sites, knots, sites.coordinates)
    field = make_field(config.field, sites, censored.observed, mesh)
    blocks = cut_blocks(dataset.dates, len(dataset.values), data.days_per_year)
    margins, of_margins = margins_kind(config).build(config, sites, censored.observed, blocks)
    model = assemble(config, mixture, field, margins, choose_algebra(config, censored.observed, field))
    if model.dimension == 0 and to_fit:
        raise Refusal("Every parameter is held fixed, so there is nothing to fit.", removing("fixed.range"))
    warnings += of_margins
    if config.inference.method == "mcmc":
        warnings += mixture.warnings({parameter.name: parameter.support for parameter in model.scalars})
    else:
        warnings += check_estimable(config, model, len(dataset.values))
    return Problem(config, dataset, censored, blocks, model, knots, mesh, warnings, change)


def rules_for(dataset: Dataset) -> Rules:
    return lambda config: [*combinations.refusals(config), *data_refusals(config, dataset)]


def build_problem(
    config: Config, dataset: Dataset | None = None, known_knots: Array | None = None, to_fit: bool = True
) -> Problem:
    """A stored run gives its own data and knots."""
    loaded = dataset or load_dataset(config.data)
    if not (refusals := list(data_refusals(config, loaded))):
        try:
            return _build(config, loaded, known_knots, to_fit)
        except Refusal as refusal:
            refusals = [refusal]
    raise InputError("\n  ".join(explain(config, refusals, rules_for(loaded))))
