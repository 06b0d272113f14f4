"""Records with a known trend or season, and their true chances."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats
from seasons import dates_of, seasons

DAYS = 90


class Truth(NamedTuple):
    """A value is (the law's value + shift w + wave) exp(growth w), where the warming w runs from about 0 to 1."""

    law: object
    shift: np.ndarray
    growth: np.ndarray
    wave: np.ndarray
    """It has each day of the year's."""

    def chance(self, level, warming):
        steady = level * np.exp(-self.growth * warming) - self.shift * warming - self.wave[:, None]
        return self.law.sf(steady).mean(axis=0)

    def level(self, chance, warming):
        sites, chance = np.arange(len(self.shift)), np.broadcast_to(chance, len(self.shift))
        gaps = (lambda y, site=site: self.chance(y, warming)[site] - chance[site] for site in sites)
        return np.array([optimize.brentq(gap, -1e4, 1e5) for gap in gaps])


def warming_record(
    rng, shift=0.0, growth=0.0, wave=0.0, years=40, days=DAYS, sites=8, scatter=0.2, shape=0.1, persistence=0.0
):
    """Gives the values, the sites, the table of the warming and the truth. The sites' slopes differ by `scatter`."""
    values, table, law = seasons(rng, sites, years, days, shape, persistence)
    warming = np.linspace(0, 1, years) ** 2 + 0.08 * rng.standard_normal(years)
    factors, of_day = 1 + scatter * rng.standard_normal(sites), np.repeat(warming, days)[:, None]
    truth = Truth(law, shift * factors, growth * factors, wave * np.cos(2 * np.pi * (np.arange(days) - 200) / 365))
    changed = (values + truth.shift * of_day + np.tile(truth.wave, years)[:, None]) * np.exp(truth.growth * of_day)
    covariates = pd.DataFrame({"year": 1981 + np.arange(years), "warming": warming})
    return changed.set_axis(dates_of(years, days, "01-01")), table, covariates, truth


def warming_maxima(rng, shift=2.0, years=80, sites=6, shape=-0.15):
    """The same for yearly maxima with a GEV."""
    values, table, law = seasons(rng, sites, years, days=1)
    warming, gev = np.linspace(0, 1, years) ** 2, stats.genextreme(-shape, 30 + np.arange(sites), 1.5)
    maxima = pd.DataFrame(gev.isf(law.sf(values)) + shift * warming[:, None], values.index, values.columns)
    covariates = pd.DataFrame({"year": 1981 + np.arange(years), "warming": warming})
    return maxima, table, covariates, Truth(gev, np.full(sites, shift), np.zeros(sites), np.zeros(1))
