"""Files and objects in memory give the same data, and bad ones a message that says what is wrong."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from problems import SHARED_DATA, needs_shared_data
from pyproj import Geod
from scipy.spatial.distance import pdist

from hpcgsm.data.dataset import load_dataset
from hpcgsm.errors import InputError

VALUES = "date,007,b,c\n2000-01-01,1.5,,0\n2000-01-02,NA,2,0.25\n2000-01-03,-3,4e1,7\n"
SITES = "site,x,y,elev\nc,0,2,30\nunused,9,9,\n007,0,0,10\nb,1,0,20\n"
NUMBERS = np.array([[1.5, np.nan, 0], [np.nan, 2, 0.25], [-3, 40, 7]])
PLACES = np.array([[0, 0], [1, 0], [0, 2.0]])
IDS = ["007", "b", "c"]


@pytest.fixture
def read(tmp_path):
    def read(values=VALUES, sites=SITES):
        for name, content in (("values.csv", values), ("sites.csv", sites)):
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_dataset(str(tmp_path / "values.csv"), str(tmp_path / "sites.csv"))

    return read


SPELLINGS = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "semicolons": lambda text: text.replace(",", ";"),
    "a separator at each end of line": lambda text: text.replace("\n", ",\n"),
    "first column last": lambda text: re.sub(r"(?m)^([^,\n]*),(.*)$", r"\2,\1", text),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces and empty lines": lambda text: "\n" + text.replace(",", " , ").replace("\n", "\n\n"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_files_are_matched_by_site(read, spelling):
    dataset = read(SPELLINGS[spelling](VALUES), SPELLINGS[spelling](SITES))
    np.testing.assert_array_equal(dataset.values, NUMBERS)
    np.testing.assert_array_equal(dataset.sites.coordinates, PLACES)
    assert dataset.sites.ids == IDS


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
def test_objects_give_what_files_do(read, kind):
    dataset = load_dataset(*OBJECTS[kind])
    assert dataset.digest == read().digest
    np.testing.assert_array_equal(dataset.sites.coordinates, PLACES)


def test_digest_follows_the_numbers_and_not_the_order_of_columns(read):
    assert load_dataset(FRAME[IDS[::-1]], TABLE).digest == read().digest != read(VALUES.replace("1.5", "1.6")).digest


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5", "trace", "line 2, column 007: 'trace' is not a number"),
        ("1.5", "inf", "code for a missing value"),
        ("1.5", "-9999", "-9999 at site 007 on 2000-01-01"),
        ("1.5,", "", "line 2: 3 cells"),
        ("01-02", "01-01", "repeats the date"),
        ("2000-01-03", "Total", "line 4: 'Total' is not a date"),
        ("date,", "Rainfall,,,\ndate,", "first line must be the header"),
        (",b,", ",c,", "repeats the site 'c'"),
        (",b,", ",d,", "not sites of .*'d'"),
        ("date,007", "007,unused", "first column must be the date"),
        (VALUES, "", "is empty"),
        (VALUES, "date,b,c\n", "at least 2 days"),
    ],
)
def test_bad_values_are_explained(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(values=VALUES.replace(old, new))


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (SITES.replace("site", "id"), "column called site"),
        (SITES.replace("x,y", "e,n"), "lon and lat, or x and y"),
        (SITES.replace("b,1", "b,"), "x is missing at b"),
        (SITES.replace("unused", "b"), "repeats the site"),
        ("site,lon,lat\n007,40,-105\nb,41,-105\nc,40,-104\n", "swapped"),
        ("site,x,y\n007,1,1\nb,1,1\nc,1,1\n", "one place"),
        (SITES.replace("unused", "Sóller").encode("latin-1"), "not UTF-8"),
        (gzip.compress(SITES.encode())[:-12], "Cannot read"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_sites_are_explained(read, sites, message):
    with pytest.raises(InputError, match=message):
        read(sites=sites)


@pytest.mark.parametrize("centre", [(-105, 40), (180, -17), (20, 85)], ids=["Colorado", "date line", "Arctic"])
def test_projected_distances_are_geodesic_kilometres(centre, rng):
    lon, lat = (centre + rng.uniform(-2, 2, (8, 2))).T
    lon = (lon + 180) % 360 - 180
    sites = load_dataset(rng.normal(size=(5, 8)), {"lon": lon, "lat": lat}).sites
    i, j = np.triu_indices(8, 1)
    metres = Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])[2]
    np.testing.assert_allclose(pdist(sites.coordinates), metres / 1000, rtol=1e-3)


def test_covariates_are_centred_and_scaled(read):
    np.testing.assert_allclose(read().sites.design(["elev"]), [[1, -(1.5**0.5)], [1, 0], [1, 1.5**0.5]])


@needs_shared_data
@pytest.mark.parametrize("name", ["colorado_precip", "balearic_precip"])
def test_real_data_are_read_as_pandas_reads_them(name):
    values, sites = SHARED_DATA / name / "values.csv.gz", SHARED_DATA / name / "sites.csv"
    np.testing.assert_array_equal(load_dataset(str(values), str(sites)).values, pd.read_csv(values, index_col=0))
