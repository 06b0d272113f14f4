"""A random record of rain, and the check that a data set is that record."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


class Weather(NamedTuple):
    rain: pd.DataFrame
    """Whole tenths of a millimetre, as days by sites, with gaps."""
    places: pd.DataFrame

    @property
    def ids(self):
        return list(self.places.index)

    def long(self, gaps=True):
        table = self.rain.rename_axis(index="date").reset_index().melt("date", var_name="site", value_name="rain")
        table = table.join(self.places, on="site")
        return table if gaps else table.dropna()


def weather(seed, ids=None, grid=False):
    """It covers whole months, and its sites lie on a grid if asked."""
    rng = np.random.default_rng(seed)
    start = pd.Timestamp(int(rng.integers(1890, 2025)), int(rng.integers(1, 13)), 1)
    dates = pd.date_range(start, start + pd.DateOffset(months=int(rng.integers(4, 15))), inclusive="left")
    count, corner = 6 if grid else int(rng.integers(4, 8)), rng.integers([-170, -55], [170, 55])
    offsets = (
        np.indices((2, 3)).reshape(2, -1).T[:, ::-1] / 4
        if grid
        else rng.permutation(400)[: 2 * count].reshape(-1, 2) / 200
    )
    numbers = np.sort(rng.choice(np.arange(100, 999), count, replace=False))
    names = [(ids or "G{}").format(number) for number in numbers]
    rain = np.ceil(rng.gamma(0.7, 60, (len(dates), count))) * (rng.random((len(dates), count)) < 0.45)
    rain[1:-1][rng.random(rain[1:-1].shape) < 0.03] = np.nan
    places = pd.DataFrame((corner + offsets).round(3), pd.Index(names, name="site"), ["lon", "lat"])
    return Weather(pd.DataFrame(rain, dates, names), places)


def assert_is(dataset, rain, places, tolerance=0.0):
    """Sites are paired by place."""
    found = dataset.sites.as_given(dataset.sites.table, "")
    apart = np.abs((places[["lon", "lat"]].to_numpy()[:, None] - found + 180) % 360 - 180).max(axis=2)
    assert len(found) == len(places)
    assert apart.min(axis=1).max() < 3e-4  # which is about a second of arc
    assert dataset.dates == list(rain.index.strftime("%Y-%m-%d"))
    values = dataset.values[:, apart.argmin(axis=1)]
    np.testing.assert_allclose(values, rain[places.index], rtol=0, atol=tolerance)
    np.testing.assert_array_equal(values == 0, rain[places.index] == 0)


def whole(number, gap=""):
    return gap if np.isnan(number) else str(int(number))


def write(path, rows, delimiter=",", above=""):
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        file.write(above)
        csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return str(path)


def listed(folder, record):
    record.places.to_csv(folder / "sites.csv")
    return {"sites": str(folder / "sites.csv")}


class Layouts(dict):
    """Maps each writer's name to the writer, and to the kind of record that it takes."""

    def add(self, ids=None, grid=False):
        def register(writer):
            self[writer.__name__] = writer, {"ids": ids, "grid": grid}
            return writer

        return register
