"""Simulated seasons of dependent days, whose true margins and dependence are known."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

BURN_IN = 30  # days before each season


def autoregression(years: int, days: int, columns: int, coefficient: float, rng: np.random.Generator) -> np.ndarray:
    """Standard normals (years * days, columns), which follow one another within a season."""
    noise = rng.standard_normal((years, BURN_IN + days, columns))
    series = signal.lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], noise, axis=1)
    return series[:, BURN_IN:].reshape(-1, columns)


def student_survivals(
    correlation: np.ndarray, df: int, years: int, days: int, coefficient: float, rng: np.random.Generator
) -> np.ndarray:
    """Each value's chance of being exceeded (days, sites), under Student's copula."""
    z = autoregression(years, days, len(correlation), coefficient, rng) @ np.linalg.cholesky(correlation).T
    squares = np.square(autoregression(years, days, df, coefficient, rng)).mean(axis=1, keepdims=True)
    return stats.t.sf(z / np.sqrt(squares), df)


def write_seasons(folder: Path, values: np.ndarray, places: np.ndarray, days: int) -> tuple[Path, Path]:
    """Each season starts on 1 April. Gives the files of values and of sites."""
    ids = pd.Index([f"s{number}" for number in range(len(places))], name="site")
    starts = np.array([f"{1951 + year}-04-01" for year in range(len(values) // days)], "datetime64[D]")
    dates = pd.Index((starts[:, None] + np.arange(days)).ravel(), name="date")
    pd.DataFrame(values, dates, ids).to_csv(folder / "values.csv")
    pd.DataFrame(places, ids, ["x", "y"]).to_csv(folder / "sites.csv")
    return folder / "values.csv", folder / "sites.csv"
