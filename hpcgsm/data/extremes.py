"""Rough summaries of the data above each site's reference level: its threshold, or else its median."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri, owens_t

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.data.observations import Observations

MOST_ORIGINS = 1000  # sites that are compared with their neighbours
NEIGHBOURS, FAR_SITES = 14, 5
PAIRS_PER_GROUP = 6  # at least
DISTANCE_GROUPS, DIRECTION_GROUPS = 8, 4
ANGLE_STEP = np.pi / 8
CORRELATIONS = 1 - np.linspace(1, 0.03, 12) ** 2


def gaussian_agreement(share: float) -> Array:
    """Gives the Gaussian chi(u) at each of `CORRELATIONS`, by Owen's (1956) T function, where u = 1 - share."""
    return 1 - 2 * owens_t(ndtri(share), np.sqrt((1 - CORRELATIONS) / (1 + CORRELATIONS))) / share


class Extremes:
    """Pairs of sites are pooled in groups of like lags, since one pair may share only a few exceedances."""

    def __init__(self, observed: Observations, coordinates: Array) -> None:
        reference = observed.reference_level()
        present, above = ~np.isnan(observed.values), observed.values > reference
        self.share = np.clip(above.sum(axis=0) / present.sum(axis=0), 1e-3, 0.9)
        self.excess = observed.values[above] - reference[np.nonzero(above)[1]]

        origins = np.arange(0, len(reference), -(-len(reference) // MOST_ORIGINS))
        # Rounding keeps the choice among equidistant neighbours the same on every machine.
        scaled = np.round((coordinates - coordinates.min(axis=0)) / np.ptp(coordinates, axis=0).max(), 6)
        near = KDTree(scaled).query(scaled[origins], min(NEIGHBOURS + 1, len(scaled)))[1]
        far = (origins[:, None] + np.arange(1, FAR_SITES + 1) * len(scaled) // (FAR_SITES + 1)) % len(scaled)
        first, second = np.repeat(origins, near.shape[1] + FAR_SITES), np.hstack([near, far]).ravel()
        first, second = first[first != second], second[first != second]
        self.lags = coordinates[second] - coordinates[first]
        self._groups = _group((scaled[second] - scaled[first]) @ [1, 1j])

        bits = [np.packbits(mask.T, axis=1) for mask in (above, present)]
        both, either = (self.pooled(np.bitwise_count(bits[0][first] & other[second]).sum(axis=1)) for other in bits)
        self.agreements = np.minimum(both / np.maximum(either, 1e-9), 0.999)
        """This is the empirical chi(u) by group: the probability that one site exceeds, given that the other does."""

    def pooled(self, by_pair: Array) -> Array:
        return np.bincount(self._groups, by_pair) / np.bincount(self._groups)

    def strongest_direction(self) -> float:
        """Gives the direction of strongest dependence in radians from east, rounded so that all machines agree."""
        lags = self.lags @ [1, 1j]
        length = np.maximum(np.abs(lags), 1e-6 * np.abs(lags).max() + 1e-300)
        turn = (lags / length) ** 2
        design = np.column_stack(
            [self.pooled(own) for own in (np.ones(len(turn)), np.log(length), turn.real, turn.imag)]
        )
        weight = np.interp(self.agreements, gaussian_agreement(self.share.mean()), CORRELATIONS)
        *_, cosine, sine = np.linalg.lstsq(design * weight[:, None], -np.log1p(-weight) * weight)[0]
        return float(np.round(np.arctan2(sine, cosine) / 2 / ANGLE_STEP) * ANGLE_STEP)


def _group(lags: Array) -> Indices:
    """Groups complex lags (pairs,) by length and by direction."""
    direction = np.floor(np.angle(lags) / np.pi * DIRECTION_GROUPS + 0.5) % DIRECTION_GROUPS
    count = np.clip(len(lags) // (PAIRS_PER_GROUP * DIRECTION_GROUPS), 2, DISTANCE_GROUPS)
    distance = np.argsort(np.argsort(np.abs(lags), kind="stable")) * count // len(lags)
    return np.unique(distance * DIRECTION_GROUPS + direction, return_inverse=True)[1]
