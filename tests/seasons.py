"""Simulated seasons with known margins, for the tests of return levels and their intervals."""

import numpy as np
import pandas as pd
from scipy import signal, stats
from scipy.spatial.distance import cdist

FIRST = {"kind": "gpd", "joint": False, "constant": ["shape"], "site_effects": ["scale"], "smoothing": "blocks"}
SHORT_CHAIN = {"chains": 2, "warmup": 2, "draws": 3}


def dates_of(years, days, start="04-01"):
    firsts = np.array([f"{1981 + year}-{start}" for year in range(years)], "datetime64[D]")
    return pd.DatetimeIndex((firsts[:, None] + np.arange(days)).ravel(), name="date")


def seasons(rng, sites=8, years=20, days=60, shape=0.1, persistence=0.0, reach=0.4, roughness=0.3):
    """Values with a Gaussian copula and a GPD at each site, their sites, and that law."""
    places = rng.uniform(size=(sites, 2))
    noise = rng.standard_normal((years * days, sites)) @ np.linalg.cholesky(np.exp(-cdist(places, places) / reach)).T
    z = signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise, axis=0)
    law = stats.genpareto(shape, 0, 4 * np.exp(roughness * rng.standard_normal(sites)))
    ids = pd.Index([f"s{i}" for i in range(sites)], name="site")
    values = pd.DataFrame(law.isf(stats.norm.sf(z)), dates_of(years, days), ids)
    return values, pd.DataFrame(places, ids, ["x", "y"]), law


def config_of(values, sites, directory="run", **sections):
    config = {
        "data": {"values": values, "sites": sites, "threshold": 0.9},
        "model": {"name": "gaussian"},
        "field": {"kind": "matern"},
        "margins": FIRST if "margins" not in sections else {},
        "inference": SHORT_CHAIN if "method" not in sections.get("inference", {}) else {},
        "sampler": {"tiles": 1},
        "run": {"directory": directory},
    }
    return config | {name: config.get(name, {}) | keys for name, keys in sections.items()}
