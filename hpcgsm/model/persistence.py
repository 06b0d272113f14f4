"""Dependence between consecutive days, which leaves the law of a single day as it is.

A day is a function of Gaussian variables: the mixing latents and the field Z. Each becomes a stationary series in time.
Z is split into its regional part, which moves with its mean over the fitted sites, and the independent local rest.
At a lag of h days, the correlation of the regional part and of the mixing latents is

    (1 - slow) persistence^(h^power) + slow exp(-h / 30),

and that of the local part has a persistence of its own. With a power of 1 and no slow share, it is an autoregression.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from hpcgsm.base.arrays import Array, Indices, Values, evenly_spread
from hpcgsm.config.priors import Uniform
from hpcgsm.model.fields.base import Field
from hpcgsm.model.parameters import Parameter

PERSISTENCE = "persistence_parameters"
"""A replicate has its own vector of them among its values, under this name."""
SLOW_STEPS = 30
LONGEST_GAP = 150  # steps; a longer one is simulated as this long
ANCHORS = 50  # sites, whose mean stands for the region's
SOLVER_STEPS = 40


def _closed(name: str, lower: float, upper: float) -> Parameter:
    return Parameter(name, Uniform(lower=lower, upper=upper), lower, upper, includes_lower=True, includes_upper=True)


PARAMETERS = (
    _closed("persistence", 0, 0.99),
    _closed("persistence_local", 0, 0.99),
    _closed("persistence_power", 0.5, 2),
    _closed("persistence_slow", 0, 0.9),
)
NAMES = tuple(own.name for own in PARAMETERS)
LOWER, UPPER = np.transpose([own.support for own in PARAMETERS])


class Persistence(NamedTuple):
    """Its fields are in the order of `PARAMETERS`."""

    regional: float
    local: float
    power: float = 1.0
    slow: float = 0.0

    @classmethod
    def of(cls, vector: Array) -> "Persistence":
        return cls(*np.clip(vector, LOWER, UPPER).tolist())

    @classmethod
    def given(cls, fixed: Values) -> "Persistence":
        """Where only `persistence` is given, every variable is an autoregression with that coefficient."""
        plain = cls(fixed[NAMES[0]], fixed[NAMES[0]])
        return cls(*(fixed.get(name, own) for name, own in zip(NAMES, plain, strict=True)))

    def correlation(self, first: float, lags: Indices) -> Array:
        return (1 - self.slow) * first ** (lags**self.power) + self.slow * np.exp(-lags / SLOW_STEPS)

    def gain(self, first: float, length: int) -> Array:
        """Gives the filter (frequencies, 1) that turns white noise on a circle into a series of unit variance.

        This is circulant embedding (Wood and Chan 1994).
        """
        lags = np.minimum(np.arange(length), np.arange(length, 0, -1))
        spectrum = np.maximum(fft.rfft(self.correlation(first, lags)).real, 0)
        return np.sqrt(spectrum / fft.irfft(spectrum, length)[0])[:, None]


class RegionalPart(NamedTuple):
    """The regional mean is weights @ Z + sd noise, and has unit variance. Z moves with it by the loadings."""

    weights: Array
    sd: float
    loadings: Array


class Region:
    """It relates a field, at any sites, to the mean of its smooth part over the fitted sites."""

    def __init__(self, field: Field, fitted_coordinates: Array) -> None:
        self.field = field
        self._anchors = fitted_coordinates[evenly_spread(fitted_coordinates, ANCHORS)]

    def _mean_correlation(self, points: Array, values: Values) -> Array:
        lags = (points[:, None] - self._anchors).reshape(-1, 2)
        return self.field.profile_at(lags, values).reshape(len(points), -1).mean(axis=1)

    def part(self, values: Values) -> RegionalPart:
        """The loadings follow from the weights exactly, so Z keeps its law however roughly those are solved for."""
        variance = self._mean_correlation(self._anchors, values).mean() / self.field.smooth_share(values)
        wanted = self._mean_correlation(self.field.coordinates, values) / np.sqrt(variance)
        times: Callable[[Array], Array] = self.field.times_correlation(values)
        weights = cg(LinearOperator((len(wanted),) * 2, times, dtype=float), wanted, rtol=1e-3, maxiter=SOLVER_STEPS)[0]
        loadings = times(weights)
        scale = np.sqrt(max(explained := weights @ loadings, 1))
        return RegionalPart(weights / scale, np.sqrt(max(1 - explained, 0)), loadings / scale)


class Drivers:
    """These are independent days' Gaussian variables, which any persistence can then turn into consecutive days."""

    def __init__(self, region: Region, latents: int, values: Values, steps: Indices, rng: np.random.Generator) -> None:
        self._rows = np.append(0, np.cumsum(np.minimum(np.diff(steps), LONGEST_GAP)))
        self._length = fft.next_fast_len(int(self._rows[-1]) + LONGEST_GAP, real=True)
        self._z = region.field.simulate(values, self._length, rng)
        weights, sd, self._loadings = region.part(values)
        self._shared = rng.standard_normal((self._length, 1 + latents))
        self._shared[:, 0] = self._z @ weights + sd * self._shared[:, 0]
        self._z -= self._shared[:, :1] * self._loadings

    @cached_property
    def _spectra(self) -> tuple[Array, Array]:
        return fft.rfft(self._shared, axis=0), fft.rfft(self._z, axis=0)

    def days(self, persistence: Persistence) -> tuple[Array, Array]:
        """Gives the mixing latents (days, latents) and Z (days, sites)."""
        shared, local = (
            fft.irfft(spectrum * persistence.gain(first, self._length), self._length, axis=0)[self._rows]
            for spectrum, first in zip(self._spectra, persistence[:2], strict=True)
        )
        return shared[:, 1:], local + shared[:, :1] * self._loadings
