"""Rough summaries of the data above each site's reference level: its threshold, or else its median."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri, owens_t

from hpcgsm.arrays import Array, Indices
from hpcgsm.data.observations import Observations

MOST_SITES = 400  # whose pairs are compared; the most central ones
ANGLE_STEP = np.pi / 8


class Extremes:
    def __init__(self, observed: Observations, coordinates: Array) -> None:
        reference = observed.reference_level()
        self._present = ~np.isnan(observed.values)
        self._above = observed.values > reference
        self.share = np.clip(self._above.sum(axis=0) / self._present.sum(axis=0), 1e-3, 0.9)
        self.excess = (observed.values - reference)[self._above]
        from_centre = np.linalg.norm(coordinates - np.median(coordinates, axis=0), axis=1)
        self.compared = np.sort(np.argsort(np.round(from_centre / from_centre.max(), 6), kind="stable")[:MOST_SITES])
        self.places = coordinates[self.compared]

    @cached_property
    def correlations(self) -> Array:
        """The Gaussian correlation that would give each pair of compared sites its share of joint exceedances."""
        above, present = (mask[:, self.compared].astype(float) for mask in (self._above, self._present))
        either = above.T @ present
        agreement = 2 * (above.T @ above) / np.maximum(either + either.T, 1)
        share = self.share.mean()
        correlation = np.linspace(0, 0.999, 500)
        expected = 1 - 2 * owens_t(ndtri(share), np.sqrt((1 - correlation) / (1 + correlation))) / share
        return np.interp(agreement, expected, correlation)

    def neighbours(self, count: int) -> Indices:
        """For each compared site, the others that it is most correlated with."""
        others = self.correlations - 2 * np.eye(len(self.correlations))
        return np.argsort(-others, axis=1, kind="stable")[:, : min(count, len(others) - 1)]

    def strongest_direction(self) -> float:
        """In radians from east. It is rounded, so that every machine finds the same one."""
        places = self.places
        first, second = np.triu_indices(len(places), 1)
        lags = (places[first] - places[second]) @ [1, 1j]
        apart = np.abs(lags) > 0
        turn = (lags[apart] / np.abs(lags[apart])) ** 2
        design = np.column_stack([np.ones(len(turn)), np.log(np.abs(lags[apart])), turn.real, turn.imag])
        correlation = self.correlations[first, second][apart]
        *_, cosine, sine = np.linalg.lstsq(design * correlation[:, None], -np.log1p(-correlation) * correlation)[0]
        return float(np.round(np.arctan2(sine, cosine) / 2 / ANGLE_STEP) * ANGLE_STEP)
