"""Each day's part in the two criteria by which fits are compared. docs/answers.md defines them.

One is the logarithmic score (Gneiting and Raftery 2007) of held-out sites. The other is the deviance information
criterion, DIC (Spiegelhalter, Best, Carlin and van der Linde 2002).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.base.arrays import Array, Indices, Mask, Values
from hpcgsm.data.observations import Observations
from hpcgsm.mcmc.conditional import day_chains

DRAWS, SAMPLES, MOVES = 20, 5, 2  # of the parameters, of the latents at each, and between two of those
FOLDS = 3
BIN_SHARES = 0.5 ** np.arange(1, 7)  # of a site's exceedances, that lie above each edge
LEAST_CHANCE = 1e-9


def bin_edges(observed: Observations) -> Array:
    """Gives edges (edges, sites): the threshold, then levels that halve what is left and that no value lies on."""
    edges = []
    for column, threshold in zip(observed.values.T, observed.threshold, strict=True):
        above = column[column > threshold]
        levels = np.unique(above)
        between = np.append(threshold, (levels[1:] + levels[:-1]) / 2)
        edges.append(
            np.append(threshold, between[np.searchsorted(levels, np.quantile(above, 1 - BIN_SHARES, method="higher"))])
        )
    return np.transpose(edges)


class MovingEdges(NamedTuple):
    """These are bins that move with the thresholds, on the scale of one fit."""

    days: Indices
    edges: Array
    """They are (edges, those days, sites)."""


def moving_edges(fits: Sequence[Fitted], days: Indices) -> list[MovingEdges]:
    """Gives the same bins for each fit. They start at the most extreme of the fits' thresholds on each day."""
    sign, orders = fits[0].sign, [np.argsort(own.problem.dataset.sites.ids) for own in fits]
    values, every_day = (
        sign * fits[0].problem.dataset.values[:, orders[0]],
        np.arange(len(fits[0].problem.dataset.dates)),
    )
    of_fits = [PredictionSites.of_fit(own).on_days_of_record(every_day).thresholds(len(values)) for own in fits]
    lowest = np.max([sign * own[:, order] for own, order in zip(of_fits, orders, strict=True)], axis=0)
    base = np.where(is_censored := np.isfinite(lowest), lowest, 0)
    edges = sign * (base[days] + bin_edges(Observations(values - base, np.where(is_censored[0], 0, -np.inf)))[:, None])
    found = []
    for fitted, order in zip(fits, orders, strict=True):
        own, change, censored = edges[..., np.argsort(order)], fitted.problem.change, fitted.problem.censored
        steady = change.to_steady(own, change.terms.record[days]) if change else own
        found.append(MovingEdges(days, (steady - censored.centre) / censored.spread))
    return found


@dataclass(frozen=True)
class Scorer:
    fitted: Fitted
    seed: int
    moving: MovingEdges | None = None

    def _ends(self, days: Indices, y: Array, values: Values) -> list[Array]:
        """Gives the lower and the upper end of each value's bin on the scale of X, with NaN for an open end."""
        model = self.fitted.problem.model
        to_x = partial(model.margins.to_x, mixture=model.mixture, values=values)
        padded = partial(np.pad, constant_values=np.nan)
        if self.moving is None:
            bins, edges = (y[:, None] > self._edges).sum(axis=1), padded(to_x(self._edges), [(1, 1), (0, 0)])
            return [np.take_along_axis(edges, bins + side, axis=0) for side in (0, 1)]
        edges = self.moving.edges[:, np.searchsorted(self.moving.days, days)]
        bins, edges = (y > edges).sum(axis=0)[None], padded(edges, [(1, 1), (0, 0), (0, 0)])
        return [to_x(np.take_along_axis(edges, bins + side, axis=0)[0]) for side in (0, 1)]

    @cached_property
    def _edges(self) -> Array:
        return bin_edges(self.fitted.problem.censored.observed)

    @property
    def _draws(self) -> list[Values]:
        return [self.fitted.spread_draw(number, DRAWS) for number in range(DRAWS)]

    @property
    def has_deviance(self) -> bool:
        return self.fitted.problem.config.inference.method == "mcmc"

    def hidden(self, fold: int) -> Mask:
        """Picks a random fold of the sites, whatever the order of the data's columns."""
        ranks = np.argsort(np.argsort(self.fitted.problem.dataset.sites.ids))
        return np.random.default_rng(self.seed).permutation(len(ranks))[ranks] % FOLDS == fold

    def held_out(self, fold: int, days: Indices) -> Array:
        """Gives the log-probability of each hidden value's bin given the day's other values, summed to (days,)."""
        model, rng = self.fitted.problem.model, np.random.default_rng([self.seed, days[0], 0])
        whole = self.fitted.problem.censored.observed.on_days(days)
        hidden = self.hidden(fold)
        chains = day_chains(
            model, Observations(np.where(hidden, np.nan, whole.values), whole.threshold), self._draws[0], rng
        )
        probabilities = np.zeros((len(days), hidden.sum()))
        for values in self._draws:
            kriging_weights, sd = model.field.for_answers.kriging(hidden, values)
            ends = self._ends(days, whole.values, values)
            for latents, z in zip(*chains.sample(values, SAMPLES, MOVES), strict=True):
                low, high = (
                    (model.mixture.unmix(latents, x, values)[:, hidden] - z[:, ~hidden] @ kriging_weights) / sd
                    for x in ends
                )
                probabilities += np.where(np.isnan(low), 1, ndtr(-low)) - np.where(np.isnan(high), 0, ndtr(-high))
        logs = np.log(np.maximum(probabilities / (DRAWS * SAMPLES), LEAST_CHANCE))
        return np.where(np.isnan(whole.values[:, hidden]), 0, logs).sum(axis=1)

    def deviances(self, days: Indices) -> tuple[Array, Array]:
        """Gives the posterior mean of the deviance, and the deviance at the posterior means. Both are (days,).

        The deviance is conditional on the latents and the smooth field.
        """
        problem, rng = self.fitted.problem, np.random.default_rng([self.seed, days[0], 1])
        model, observed = problem.model, problem.censored.observed.on_days(days)

        def deviance(gaps: Array, log_jacobians: Array) -> Array:
            terms = np.where(observed.exceeds, log_jacobians - (gaps**2 + np.log(2 * np.pi)) / 2, log_ndtr(gaps))
            return -2 * np.where(np.isnan(observed.values), 0, terms).sum(axis=1)

        chains = day_chains(model, observed, self._draws[0], rng)
        sums, mean, of_margins = np.zeros((2, *observed.values.shape)), np.zeros(len(days)), np.zeros(len(days))
        for values in self._draws:
            (latents,), (z,) = chains.sample(values, 1, MOVES)
            sd = np.sqrt(1 - model.field.smooth_share(values))
            smooth = model.field.for_answers.smooth_part(z, values, rng)
            x = model.margins.to_x(np.maximum(observed.values, observed.threshold), model.mixture, values)
            nudge = 1e-6 * (1 + np.abs(x))
            here, there = (model.mixture.unmix(latents, own, values) for own in (x, x + nudge))
            parts = np.array([(here - smooth) / sd, np.log((there - here) / nudge / sd)])
            sums, mean = sums + parts / DRAWS, mean + deviance(*parts) / DRAWS
            of_margins += model.margins.to_levels(observed, model.mixture, values).log_jacobian / DRAWS
        if model.margins.has_density:
            of_margins -= observed.exceeds @ np.log(np.abs(problem.censored.spread))
        # The means are of few draws, and their noise takes a known share off the difference.
        return mean - 2 * of_margins, mean - (mean - deviance(*sums)) * DRAWS / (DRAWS - 1) - 2 * of_margins

    def __call__(self, task: tuple[int, Indices]) -> Array:
        """Gives the held-out score and the two deviances, as (3, days)."""
        deviances = self.deviances(task[1]) if self.has_deviance else np.full((2, len(task[1])), np.nan)
        return np.array([self.held_out(*task), *deviances])
