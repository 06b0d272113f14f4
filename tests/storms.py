"""Records whose days follow one another, and runs that are fitted to them."""

import numpy as np
import pandas as pd
from scipy import stats
from seasons import config_of, seasons

import hpcgsm

DAYS, WET = 60, 0.4


def rain(rng, persistence=0.6, years=30, sites=6):
    """Every variable is an autoregression. A day is wet with the chance `WET`, and then has the law that is given."""
    values, table, law = seasons(rng, sites, years, DAYS, persistence=persistence)
    wet = law.isf(np.minimum(law.sf(values) / WET, 1))
    return pd.DataFrame(wet, values.index, values.columns), table.assign(basin=["a", "b"] * (sites // 2)), law


def fit_rain(directory, values, table, **sections):
    """It holds the dependence between sites near its truth, so that a very short chain will do."""
    fixed = {"range": 0.4, "smoothness": 0.5, **sections.pop("fixed", {})}
    pinned = {"ratio": {"distribution": "uniform", "lower": 0.99, "upper": 0.999}}
    given = {"model": {"persistence": True}, "inference": {"warmup": 5, "draws": 5}, "priors": pinned, **sections}
    return hpcgsm.fit(config_of(values, table, directory, fixed=fixed, **given), quiet=True)


def by_season(found):
    """Gives a simulation as (years, days, sites)."""
    return found.values.reshape(int(found["year"][-1]), -1, found.sizes["site"])


def totals(values, length):
    """Takes (years, days, ...), and gives every window's sum."""
    return np.lib.stride_tricks.sliding_window_view(values, length, axis=1).sum(axis=-1)


def is_binomial(count, trials, chance):
    return stats.binomtest(int(count), int(trials), chance).pvalue > 1e-4
