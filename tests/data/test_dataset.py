"""Objects in memory, the choice of days and sites, and the checks on what has been read."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from problems import fit_small, small_data, small_problem
from pyproj import Geod
from reading import load
from scipy.spatial.distance import pdist

from hpcgsm.base.errors import InputError
from hpcgsm.data.dates import rows_per_year

NUMBERS = np.array([[1.5, np.nan, 0], [np.nan, 2, 0.25], [-3, 40, 7]])
PLACES = np.array([[0, 0], [1, 0], [0, 2.0]])
IDS = ["007", "b", "c"]
FRAME = pd.DataFrame(NUMBERS, pd.date_range("2000", periods=3), IDS)
TABLE = pd.DataFrame(PLACES, IDS, ["x", "y"])
ARRAY = xr.DataArray(FRAME, dims=["time", "station"]).assign_coords(x=("station", TABLE.x), y=("station", TABLE.y))
OBJECTS = {
    "arrays": (NUMBERS, PLACES),
    "masked array": (np.ma.masked_equal(np.nan_to_num(NUMBERS, nan=-1), -1), PLACES),
    "frames": (FRAME, TABLE[::-1]),
    "frames with columns for labels": (FRAME.reset_index(names="date"), TABLE.reset_index(names="site")),
    "DataArray": (ARRAY.T, None),
    "Dataset": (ARRAY.to_dataset(name="pr"), None),
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_objects_in_memory(kind):
    dataset = load(*OBJECTS[kind])
    np.testing.assert_array_equal(dataset.values, NUMBERS)
    np.testing.assert_array_equal(dataset.sites.coordinates, PLACES)
    assert dataset.dates[:1] == ["2000-01-01"] * ("array" not in kind)


def test_digest_follows_the_numbers_and_not_the_order_of_columns_or_days():
    assert load(FRAME[IDS[::-1]][::-1], TABLE).digest == load(FRAME, TABLE).digest != load(FRAME + 0.1, TABLE).digest


@pytest.mark.parametrize("centre", [(-105, 40), (180, -17), (20, 85)], ids=["Colorado", "date line", "Arctic"])
def test_projected_distances_are_geodesic_kilometres(centre, rng):
    lon, lat = (centre + rng.uniform(-2, 2, (8, 2))).T
    lon = (lon + 180) % 360 - 180
    sites = load(rng.normal(size=(5, 8)), {"lon": lon, "lat": lat}).sites
    i, j = np.triu_indices(8, 1)
    metres = Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])[2]
    np.testing.assert_allclose(pdist(sites.coordinates), metres / 1000, rtol=1e-3)
    np.testing.assert_allclose(sites.to_map(sites.coordinates) % 360, np.column_stack([lon, lat]) % 360, atol=1e-7)


def test_covariates_are_centred_and_scaled():
    design = load(FRAME, TABLE.assign(elev=[10, 20, 30])).sites.design(["elev"])
    np.testing.assert_allclose(design, [[1, -(1.5**0.5)], [1, 0], [1, 1.5**0.5]])


def test_block_maxima_are_pandas_and_need_most_of_their_days():
    values, table = small_data(3, 1200, gaps=0.02)
    values.iloc[400:600, 0] = np.nan
    expected = values.groupby(values.index.year).max()[:3]
    expected.iloc[1, 0] = np.nan
    dataset = load(values, table, maxima="year")
    np.testing.assert_array_equal(dataset.values, expected)
    assert dataset.dates == ["2001", "2002", "2003"]
    winters = load(values, table, maxima="year", months=[12, 1, 2])
    assert winters.dates == ["2002", "2003", "2004"]
    np.testing.assert_array_equal(winters.values[0, 1:], values["2001-12":"2002-02"].max()[1:])
    np.testing.assert_array_equal(load(values, table, maxima="month").values[1], values.loc["2001-02"].max())


@pytest.mark.parametrize(
    ("months", "periods", "expected"),
    [([6, 7, 8, 9], 3000, 122), ([12, 1, 2], 3000, 90.25), (range(1, 13), 3000, 365.25), (range(1, 13), 200, 365.25)],
)
def test_days_in_a_year(months, periods, expected):
    dates = pd.date_range("2001-03-05", periods=periods)
    assert rows_per_year(list(dates[dates.month.isin(months)].strftime("%Y-%m-%d"))) == expected


@pytest.mark.parametrize(
    ("step", "rows", "expected"), [("7D", 95, 365.25 / 7), ("h", 8760, 8766), ("6h", 90, 1461), ("MS", 14, 12)]
)
def test_rows_in_a_year_of_a_short_record_that_is_not_daily(step, rows, expected):
    dates = pd.date_range("2001-07-01", periods=rows, freq=step).strftime(
        "%Y-%m-%d %H:%M" if "h" in step else "%Y-%m-%d"
    )
    assert rows_per_year(list(dates)) == pytest.approx(expected)


def test_rows_in_a_year_of_maxima():
    assert rows_per_year(["1911-07-01", "1912-07-01"]) == rows_per_year(["1911", "1912"]) == 1
    assert rows_per_year([]) is None


def test_sites_can_be_chosen_and_empty_ones_are_left_out():
    values, table = small_data(6)
    values["s4"] = np.nan
    dataset = load(values, table, exclude=["s0"])
    assert (dataset.sites.ids, "s4" in dataset.warnings[0]) == (["s1", "s2", "s3", "s5"], True)
    inside = table.index[(table["x"] >= 0.3) & (table.index != "s4")]
    assert load(values, table, box=[0.3, 0, 1, 1]).sites.ids == list(inside)
    with pytest.raises(InputError, match="Did you mean 's1'"):
        load(values, table, exclude=["S1"])


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ({"x": [0, 0, 1], "y": [0, 0, 2]}, "same place"),
        ({"x": [0, 1, 3], "y": [0, 2, 6]}, "collinear"),
        ({"lon": [20, 21, 20], "lat": [77, 78, 79]}, "swapped"),
        ({"lon": [-20, 60, 20], "lat": [10, 10, 40]}, "distorts"),
    ],
)
def test_doubtful_layouts_get_a_warning(sites, message):
    assert message in " ".join(load(NUMBERS, sites).warnings)


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ({"x": [1, 1, 1], "y": [2, 2, 2]}, "one place"),
        ({"lon": [40, 41, 40], "lat": [-105, -105, -104]}, "swapped"),
        ({"lon": [0, 120, 240], "lat": [0, 10, 0]}, "too much of the globe"),
    ],
)
def test_impossible_layouts_are_refused(sites, message):
    with pytest.raises(InputError, match=message):
        load(NUMBERS, sites)


@pytest.mark.parametrize(
    ("elev", "message"),
    [
        ([1, -9999, 3], "elev is missing at b"),
        ([-99, -32768, 999], r"elev is missing at b\."),
        ([1, float(np.float32(-999.9)), 3], "elev is missing at b"),
        ([1, 9.96921e36, 3], "elev is missing at b"),
        ([2, 2, 2], "the same at every site"),
    ],
)
def test_unusable_covariates_are_refused(elev, message):
    with pytest.raises(InputError, match=message):
        load(FRAME, TABLE.assign(elev=elev)).sites.design(["elev"])


@pytest.mark.parametrize(
    ("transform", "message"),
    [(lambda values: (values - 4.2).clip(lower=0), "among the zeros"), (lambda values: values * 1e-5, "so small")],
)
def test_doubtful_values_get_a_warning(transform, message):
    assert message in " ".join(small_problem(days=300, transform=transform).warnings)


@pytest.mark.parametrize("kind", ["spde", "matern"])
def test_metres_kilometres_and_degrees_give_the_same_fit(tmp_path, kind):
    values, table = small_data()
    degrees = pd.DataFrame({"lon": 8 + table["x"], "lat": 46 + table["y"]})
    kilometres = pd.DataFrame(load(values, degrees).sites.coordinates, table.index, ["x", "y"])
    runs = [
        fit_small(tmp_path / str(number), data={"sites": sites}, field={"kind": kind}).summary["estimate"]
        for number, sites in enumerate([degrees, kilometres, 1000 * kilometres])
    ]
    runs[2]["range"] /= 1000
    np.testing.assert_array_equal(runs[0], runs[1])
    np.testing.assert_allclose(runs[1], runs[2], rtol=1e-2)  # forces are in single precision, so chains drift apart
