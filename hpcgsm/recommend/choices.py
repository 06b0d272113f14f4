"""The recommended settings for a data set, each with its reason. What the user has chosen stands."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcgsm.analysis import empirical
from hpcgsm.base.arrays import Array, evenly_chosen
from hpcgsm.base.errors import InputError, listing
from hpcgsm.base.formatting import count
from hpcgsm.config.advice import Refusal
from hpcgsm.config.load import read_config
from hpcgsm.config.schema import PARAMETRIC_MARGINS, Config
from hpcgsm.data.blocks import Blocks, cut_blocks
from hpcgsm.data.calendar import row_name
from hpcgsm.data.dataset import Dataset
from hpcgsm.data.rounding import detect_resolution, steps_by_site
from hpcgsm.data.sites import Sites
from hpcgsm.data.timeline import Timeline
from hpcgsm.model.margins.parametric import ParametricMargins
from hpcgsm.model.mixtures.catalogue import look_up
from hpcgsm.problem.build import censored_data, steady_values
from hpcgsm.problem.change import make_change
from hpcgsm.problem.geometry import DEFAULT_KNOTS
from hpcgsm.problem.margins import margins_kind
from hpcgsm.problem.suitability import can_show_persistence
from hpcgsm.recommend.change import choose_season, choose_trend
from hpcgsm.recommend.clustering import clustering
from hpcgsm.recommend.decay import smoothness_by_distance
from hpcgsm.recommend.margins import one_shape_p_value, useful_covariates
from hpcgsm.recommend.smoothness import better_smoothness, lacks_a_nugget
from hpcgsm.recommend.threshold import at_their_bound, discrepancies

Settings = dict[str, dict[str, Any]]

SIGNIFICANT = 0.01  # a strict level, since a free shape is very noisy where the record is short
MOST_TESTED_SITES = 1000
WHOLE_REGION = 0.3  # chi, less what chance gives, between the furthest sites
WIDE_EVENTS, MOST_WIDE_KNOTS, WIDE_WEIGHT = 0.05, 9, 0.75  # from that chi on, the knots are few and reach far
ALL_SMOOTH = 0.9999
MOST_EXACT_SITES = 150  # beyond them the vecchia field is clearly the faster
FEWEST_KNOTS, SITES_PER_KNOT = 4, 5
HIGHEST_IN_SEASON = 0.97  # with a higher threshold, a 1-year level lies below that of the peak of the season
FORMS = {
    "shift": "The trend adds the same amount to every value, as warming does to heat.",
    "scale": "The trend multiplies every value by the same factor, as warming does to rain.",
    "free": "The tail's spread clearly changes at its own rate, so it has a trend of its own.",
}


@dataclass
class Recommendation:
    dataset: Dataset
    settings: Settings
    """They start as the user's own, by section and key."""
    reasons: dict[str, str] = field(default_factory=dict)
    """They are by dotted key, for the settings that were added."""

    @property
    def config(self) -> Config:
        return read_config(self.settings)

    @cached_property
    def blocks(self) -> Blocks:
        return cut_blocks(self.dataset.dates, len(self.dataset.values), self.config.data.days_per_year)

    def _is_set(self, name: str) -> bool:
        section, key = name.split(".")
        return key in self.settings.get(section, {})

    def _choose(self, name: str, value: Any, reason: str) -> None:
        if not self._is_set(name):
            section, key = name.split(".")
            self.settings.setdefault(section, {})[key], self.reasons[name] = value, reason

    def _resolution(self) -> None:
        if self.config.margins.kind != "uniform" and (step := detect_resolution(self.dataset.values)):
            reason = f"The values are rounded to steps of {step:g}, so each is taken as an interval of that width."
            steps = steps_by_site(self.config.data.sign * self.dataset.values, step)
            if len(coarser := steps[steps > step]):
                reason += (
                    f" At {count(len(coarser), 'site')} they are longer, up to {coarser.max():.3g}, as is the width."
                )
            self._choose("data.resolution", step, reason)

    def _kind(self) -> None:
        config, dataset = self.config, self.dataset
        least, can_censor = (
            np.nanmin(config.data.sign * dataset.values),
            config.inference.method in ("mcmc", "censored"),
        )
        if config.data.maxima or row_name(dataset.dates, config.data.days_per_year) == "year":
            kind, reason = "gev", "Each row is the extreme of a block of time, and those follow the GEV law."
        elif config.data.threshold != "none":
            kind, reason = "gpd", "Beyond a high threshold, values follow the generalised Pareto law (GPD)."
        elif config.data.standardize == "none" and (least > 0 or (least == 0 and can_censor)):
            kind, reason = "egpd", "Nothing is censored, and the extended Pareto law describes amounts of every size."
        else:
            kind, reason = "ranks", "Nothing is censored, and ranks suit values of any law."
        self._choose("margins.kind", kind, reason)

    def _change(self) -> None:
        """It is judged at the default threshold, unless the user has set one."""
        if self.config.margins_kind not in PARAMETRIC_MARGINS:
            return
        for name, choose in (("margins.season", choose_season), ("margins.trend", choose_trend)):
            with suppress(Refusal):  # the data do not allow that term
                if not self._is_set(name) and (choice := choose(self.config, self.dataset)):
                    self._choose(name, *choice)

    @cached_property
    def _steady(self) -> Array:
        """These are the values with their extremes in the upper tail, and any trend and season taken out."""
        return self.config.data.sign * steady_values(self.dataset, make_change(self.config, self.dataset))

    def _form(self) -> None:
        if self.config.margins.trend and (change := make_change(self.config, self.dataset)):
            self._choose("margins.change", change.form, FORMS[change.form])

    def _threshold(self) -> None:
        config = self.config
        if config.threshold is None:
            self._choose("data.threshold", "none", "These margins, or this method, use every value.")
        if self._is_set("data.threshold"):
            return
        values = config.data.sign * self.dataset.values
        if (stuck := at_their_bound(values)).any():
            raise InputError(
                f"At {listing(np.array(self.dataset.sites.ids)[stuck])} the most extreme value comes so often that no "
                "tail describes it, as where a stream dries up. Leave such sites out by --set data.exclude=[...]."
            )
        found = discrepancies(
            self._steady, config.data.resolution, self.blocks, HIGHEST_IN_SEASON if config.margins.season else 1
        )
        best = min(found, key=found.__getitem__)
        kept = f"The {'highest' if config.data.sign > 0 else 'lowest'} {1 - best:.0%} of each site's values are fitted."
        reason = (
            f"Among the quantiles from {min(found):g} to {max(found):g}, this one has the least expected quantile "
            "discrepancy (Murphy, Tawn and Varty 2025), which weighs the GPD's bias against its noise."
        )
        only = "The record is too short to leave a choice of threshold, so treat its return levels with caution."
        self._choose("data.threshold", best, f"{kept} {reason if len(found) > 1 else only}")

    def _covariates(self) -> None:
        if not margins_kind(self.config).takes_covariates or self._is_set("margins.covariates"):
            return
        found = useful_covariates(self.dataset.sites, censored_data(self.config, self.dataset).observed)
        shares = listing(f"{name} explains {share:.0%}" for name, share in found.items())
        reason = f"Of what the sites' places leave of their tails, {shares}. New sites must have the same columns."
        none = "No column of the sites' table explains the sites' tails beyond what their places do."
        self._choose("margins.covariates", list(found), reason if found else none)

    def _one_shape_p_value(self, effects: list[str]) -> float:
        trial = self.settings["margins"] | {"constant": ["shape"], "site_effects": effects}
        config = read_config(self.settings | {"margins": trial})
        dataset, sites = self.dataset, self.dataset.sites
        if not any(isinstance(own, list) for own in config.fixed.values()):  # those are by site
            some = evenly_chosen(len(sites.ids), max(MOST_TESTED_SITES, config.margins.splines or 0))
            dataset = replace(
                dataset, values=dataset.values[:, some], sites=Sites(sites.table.iloc[some], sites.source)
            )
        observed = censored_data(config, dataset).observed
        margins, _ = margins_kind(config).build(config, dataset.sites, observed, self.blocks)
        assert isinstance(margins, ParametricMargins)
        return one_shape_p_value(margins, observed, self.blocks) if "shape" in margins.designs else 1.0

    def _pooling(self) -> None:
        config = self.config
        if config.margins_kind not in PARAMETRIC_MARGINS:
            return
        reason = "The margins are fitted first, so that a wrong model of the dependence cannot bend the return levels."
        self._choose("margins.joint", False, reason)
        reason = (
            f"How far to pool the sites is judged from {self.blocks.description}, since one event reaches many sites."
        )
        self._choose("margins.smoothing", "blocks", reason)
        effects = ["location"] * (config.margins_kind == "gev") + ["scale"]
        effects = [name for name in effects if name not in config.margins.constant]
        if not self._is_set("margins.constant") and "shape" not in (config.margins.site_effects or ()):
            p_value = self._one_shape_p_value(effects)
            if p_value < SIGNIFICANT:
                reason = f"The sites' tails differ in shape (p = {p_value:.2g}), so each is only shrunk to the others."
                self._choose("margins.constant", [], reason)
                effects.append("shape")
            else:
                reason = f"The sites' tails do not clearly differ in shape (p = {p_value:.2g}), so they share one."
                self._choose("margins.constant", ["shape"], reason)
        self._choose(
            "margins.site_effects", effects, "These follow each site's own record, as far as it can tell them."
        )

    def _far_dependence(self) -> tuple[float, float]:
        """Gives the distance of the furthest group of pairs, and their chi less what independent sites would have."""
        some = empirical.some_sites(len(self.dataset.sites.ids))
        values, pairs = (
            self._steady[:, some],
            empirical.DistanceGroups(self.dataset.sites.coordinates[some]),
        )
        level = max(own for own in empirical.usable_levels(len(values)) if own <= 0.98)
        furthest = pairs.members()[:, -1]
        both, one, _ = pairs.counts(values, np.nanquantile(values, level, axis=0)) @ furthest
        return float(pairs.distance @ furthest / furthest.sum()), float((both / max(one, 1) - (1 - level)) / level)

    def _law(self) -> None:
        sites = self.dataset.sites
        places, (distance, chi) = len(np.unique(sites.coordinates, axis=0)), self._far_dependence()
        length = f"{float(f'{distance:.3g}'):,g}" + " km" * bool(sites.projection)
        apart = f"Sites {length} apart share {max(chi, 0):.0%} of their extremes"
        wants_knots = any(map(self._is_set, ("model.knots", "model.radius", "model.radius_weight", "fixed.radius")))
        if self._is_set("model.phi_knots"):
            self._choose("model.name", "stable", "It is the law that has a phi.")
        elif self.config.inference.method != "mcmc":
            self._choose("model.name", "hot", "This method takes laws with one random scale a day.")
        elif wants_knots or (chi < WHOLE_REGION and places >= 2 * FEWEST_KNOTS):
            self._choose("model.name", "shot", f"{apart}. In this law an event can cover only a part of the region.")
        else:
            reason = f"{apart}, so one event covers the region." if chi >= WHOLE_REGION else "There are few sites."
            self._choose("model.name", "hot", f"{reason} This law gives all of them one random scale a day.")
        if look_up(self.config.model.name).has_knots:
            self._knots(places, chi >= WIDE_EVENTS and not wants_knots)

    def _knots(self, places: int, are_wide: bool) -> None:
        most = MOST_WIDE_KNOTS if are_wide else DEFAULT_KNOTS
        reason = f"These are the centres of events: one for every {SITES_PER_KNOT} sites, up to {most}."
        self._choose("model.knots", min(int(np.clip(places // SITES_PER_KNOT, FEWEST_KNOTS, most)), places), reason)
        if are_wide and "radius" not in self.config.model.estimate:
            reason = "Some events reach across the whole region, so the centres are few and each reaches far."
            self._choose("model.radius_weight", WIDE_WEIGHT, reason)

    def _persistence(self) -> None:
        config, dataset = self.config, self.dataset
        if not can_show_persistence(config, dataset):
            return
        timeline = Timeline.of_record(dataset.dates, len(dataset.values), config.data.days_per_year)
        found, row = (
            clustering(self._steady, config.threshold, timeline, self.blocks),
            row_name(dataset.dates, config.data.days_per_year),
        )
        if found.is_clear:
            reason = (
                f"Extremes come in spells: a {row} after one, the chance of another is {found.again:.0%}, against "
                f"{found.usual:.0%} at any time. With this, simulated seasons and durations have such spells."
            )
            self._choose("model.persistence", True, reason)

    def _field(self) -> None:
        config = self.config
        wants_mesh = config.field.algebra == "sparse" or config.field.mesh_edge or config.field.mesh_extension
        is_exact = config.inference.method != "mcmc" or config.field.algebra == "dense"
        if wants_mesh:
            self._choose("field.kind", "spde", "It is the field that has a mesh.")
        elif len(self.dataset.sites.ids) > MOST_EXACT_SITES and not is_exact:
            reason = "This nearest-neighbour form of the Matern field stays fast with many sites."
            self._choose("field.kind", "vecchia", reason)
        else:
            reason = "With this many sites the exact Matern field is fast, and needs no mesh."
            self._choose("field.kind", "matern", reason)

    def _smoothness(self) -> None:
        config = self.config
        has_smoothness = config.field.kind in ("matern", "vecchia") and "smoothness" not in config.fixed
        if not has_smoothness or config.inference.method != "mcmc":
            return
        is_held = "smoothness" not in (*config.model.estimate, *config.priors)
        observed = censored_data(config, self.dataset).observed
        if found := better_smoothness(self.dataset.sites.coordinates, observed):
            reason = f"Inside storms the data are smoother than the usual field: about {found:g}, against 1."
            self._choose("model.estimate", ["smoothness"], reason)
        elif is_held and (found := smoothness_by_distance(self.dataset.sites.coordinates, self._steady)):
            reason = (
                f"The dependence between sites fades more {'slowly' if found < 1 else 'quickly'} with distance than "
                "it does at the usual smoothness of 1, which would get the size of storms wrong."
            )
            self._choose("fixed.smoothness", found, reason)
            if "ratio" not in config.priors and lacks_a_nugget(self.dataset.sites.coordinates, observed, found):
                reason = (
                    "Neighbours show no noise of their own, as on a grid. Chains are slow at that limit, so it is held."
                )
                self._choose("fixed.ratio", ALL_SMOOTH, reason)

    def complete(self) -> None:
        """Each step may rest on those before it."""
        self._choose("inference.method", "mcmc", "It suits every law, and treats censored and rounded values exactly.")
        for step in (
            self._resolution,
            self._kind,
            self._change,
            self._threshold,
            self._form,
            self._covariates,
            self._pooling,
            self._law,
            self._persistence,
            self._field,
            self._smoothness,
        ):
            step()
