"""The terms in time on which the margins depend: the trend's covariates, and the season's harmonics."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial import KDTree

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.base.errors import InputError, listing

NODES = 25  # times of the year, that stand for all of it
LEAST_VARIATION = 0.01  # of a combination of the harmonics, as a share of the most that one varies
LEEWAY = 0.05  # of a covariate's range in the record, by which a climate may lie outside it unremarked
MOST_ALIKE = 0.999  # in correlation


def _harmonics(phases: Array, count: int) -> Array:
    angles = 2 * np.pi * np.outer(phases, np.arange(1, count + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


class TimeTerms:
    """Over the record each term has mean 0 and variance 1. The trend's come first.

    In a part of the year some harmonics are nearly alike, so the season's terms are their principal components.
    """

    def __init__(self, covariates: Mapping[str, Array], phases: Array, harmonics: int, years: Indices) -> None:
        """Each array is (days,). `years` numbers the years, and keeps a season that spans New Year whole."""
        self.names, self._harmonics = list(covariates), harmonics
        table = np.reshape(list(covariates.values()), (len(covariates), len(phases))).T
        self._centre, self.unit = table.mean(axis=0), table.std(axis=0)
        self._limits = table.min(axis=0), table.max(axis=0)
        if (is_flat := self._limits[0] == self._limits[1]).any():
            raise InputError(f"margins.trend: {listing(np.array(self.names)[is_flat])} never changes in the record.")
        if len(self.names) > 1 and np.linalg.eigvalsh(np.corrcoef(table.T))[0] < 1 - MOST_ALIKE:
            raise InputError(f"margins.trend: the record cannot tell {listing(self.names)} apart. Leave one out.")
        waves = _harmonics(phases, harmonics)
        self._mean_wave = waves.mean(axis=0)
        _, sizes, axes = np.linalg.svd((waves - self._mean_wave) / np.sqrt(len(waves)), full_matrices=False)
        is_kept = sizes > max(LEAST_VARIATION * sizes.max(initial=0), 1e-6)
        self._axes = axes[is_kept].T / sizes[is_kept]
        self.record = self._rows(table, phases)
        """These are the terms (days, terms) of the record's own days."""

        counts = np.bincount(years)
        self._days = phases[years == np.flatnonzero(counts >= counts.max() - 1)[-1]]
        self._nodes = np.sort(self._days)[((np.arange(NODES) + 0.5) * len(self._days) / NODES).astype(np.intp)]
        self._nodes = self._days if len(self._days) <= NODES else self._nodes
        self.latest = dict(zip(self.names, table[-len(self._days) :].mean(axis=0).tolist(), strict=True))
        """This is the climate of the record's last year."""

    @property
    def has_season(self) -> bool:
        return bool(self._axes.size)

    def _rows(self, table: Array, phases: Array) -> Array:
        of_season = (_harmonics(phases, self._harmonics) - self._mean_wave) @ self._axes
        of_trend = np.broadcast_to((table - self._centre) / self.unit, (len(phases), len(self.names)))
        return np.hstack([of_trend, of_season])

    def year(self, climate: Mapping[str, float], every_day: bool = False) -> Array:
        """Gives the terms (times, terms) at times that stand equally for a year of that climate, or at all its days."""
        phases = (self._days if every_day else self._nodes) if self.has_season else np.zeros(1)
        return self._rows(np.array([climate[name] for name in self.names]), phases)

    def on(self, covariates: Mapping[str, Array | float], phases: Array) -> Array:
        """Gives the terms (times, terms) at these phases of the year, each with its own covariates or all with one."""
        table = [np.broadcast_to(covariates[name], len(phases)) for name in self.names]
        return self._rows(np.reshape(table, (len(self.names), len(phases))).T, phases)

    def phases(self, times: Array) -> Array:
        """Gives the phase of the year's day whose season is that of each of these terms."""
        of_season = slice(len(self.names), None)
        return self._days[KDTree(self.year(self.latest, every_day=True)[:, of_season]).query(times[:, of_season])[1]]

    def beyond(self, climate: Mapping[str, float]) -> Sequence[str]:
        """Describes each covariate that lies outside the record's range."""
        return [
            f"{name} = {climate[name]:g}, where the record runs from {low:.4g} to {high:.4g}"
            for name, low, high in zip(self.names, *self._limits, strict=True)
            if not low - LEEWAY * (high - low) <= climate[name] <= high + LEEWAY * (high - low)
        ]
