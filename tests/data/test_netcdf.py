"""Files that the NetCDF library itself has written."""

import itertools
import tracemalloc

import netCDF4
import numpy as np
import pytest
from problems import SHARED_DATA, needs_shared_data
from reading import load

from hpcgsm.base.errors import InputError

LON, LAT = np.array([0.0, 1, 2, 358, 359]), np.array([52.0, 51, 50])
FIELD = np.random.default_rng(0).integers(0, 400, (730, 3, 5)) / 4
ORDERED = FIELD[:, ::-1][:, :, [3, 4, 0, 1, 2]].reshape(730, -1)


def write_grid(
    path,
    field=FIELD,
    order=(0, 1, 2),
    kind="NETCDF4",
    calendar="standard",
    first=0,
    lon=LON,
    packing=None,
    **attributes,
):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        axes = {"time": first + 0.5 + np.arange(len(field)), "latitude": LAT, "longitude": lon}
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file["time"].setncatts({"units": "days since 2001-01-01", "calendar": calendar, "bounds": "time_bnds"})
        file.createDimension("ends", 2)
        file.createVariable("time_bnds", "f8", ("time", "ends"))[:] = axes["time"][:, None] + [-0.5, 0.5]
        variable = file.createVariable(
            "pr", "i2" if packing else "f4", [list(axes)[i] for i in order], fill_value=-32000 if packing else 1e20
        )
        variable.setncatts({"units": "mm", **(packing or {}), **attributes})
        variable[:] = np.ma.masked_invalid(field.transpose(order))
    return path


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"])
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_grid_in_any_order_and_format(tmp_path, kind, order):
    dataset = load(write_grid(tmp_path / "pr.nc", order=order, kind=kind))
    np.testing.assert_array_equal(dataset.values, ORDERED)
    assert (dataset.sites.ids[0], dataset.dates[0], dataset.dates[-1], dataset.units) == (
        "lon-2_lat50",
        "2001-01-01",
        "2002-12-31",
        "mm",
    )
    assert 350 < dataset.sites.diameter < 370  # across Greenwich, not round the world


@pytest.mark.parametrize(("calendar", "last", "days"), [("365_day", "2002-02-28", 56), ("360_day", "2002-02-30", 60)])
def test_calendars(tmp_path, calendar, last, days):
    dataset = load(write_grid(tmp_path / "pr.nc", calendar=calendar), months=[2])
    assert (dataset.dates[-1], len(dataset.dates)) == (last, days)


def test_each_file_has_its_own_packing_and_the_sea_is_dropped(tmp_path):
    field = FIELD.copy()
    field[:, 0, 2] = field[400, 2, 3] = np.nan
    write_grid(tmp_path / "b.nc", field[:365], packing={"scale_factor": 0.25, "add_offset": 10.0})
    write_grid(
        tmp_path / "a.nc",
        field[365:],
        first=365,
        packing={"scale_factor": 0.125, "add_offset": -3.0},
        kind="NETCDF3_CLASSIC",
    )
    expected = ORDERED[:, :-1].copy()
    expected[400, 0] = np.nan
    np.testing.assert_array_equal(load(tmp_path / "*.nc").values, expected)


def test_the_valid_range_is_heeded(tmp_path):
    path = write_grid(tmp_path / "pr.nc", packing={"scale_factor": 0.25}, valid_range=np.array([0, 300], "i2"))
    np.testing.assert_array_equal(load(path).values, np.where(ORDERED > 75, np.nan, ORDERED))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"units": "K", "first": 730}, "units: K, mm"),
        ({"first": 700}, "repeats the date"),
        ({"first": 730, "lon": LON + 0.5}, "different grids"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(tmp_path, other, message):
    with pytest.raises(InputError, match=message):
        load([str(write_grid(tmp_path / "a.nc")), str(write_grid(tmp_path / "b.nc", **other))])


def test_selection(tmp_path):
    path = write_grid(tmp_path / "pr.nc")
    dataset = load(path, months=[6, 7], years=[2002, 2002], box=[-1.5, 50.5, 1.5, 60])
    np.testing.assert_array_equal(dataset.values, ORDERED[365 + 151 : 365 + 212][:, [6, 7, 8, 11, 12, 13]])
    np.testing.assert_array_equal(load(path, stride=2).values, ORDERED[:, [0, 2, 4, 10, 12, 14]])
    across = load(write_grid(tmp_path / "line.nc", lon=np.array([-179.0, -178, 0, 178, 179])), box=[177, 0, -178.5, 90])
    assert len(across.sites.ids) == 9
    assert across.sites.diameter < 350
    with pytest.raises(InputError, match=r"data.box"):
        load(path, box=[100, 0, 110, 10])


def test_a_small_window_of_a_huge_archive_takes_little_memory(tmp_path):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:  # 75 GB, were it all written
        for name, values in {
            "time": np.arange(18_000),
            "lat": np.arange(720) / 4 - 90,
            "lon": np.arange(1440) / 4,
        }.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file["time"].units = "days since 2001-01-01"
        variable = file.createVariable("pr", "f4", ("time", "lat", "lon"), fill_value=1e20, chunksizes=(100, 10, 10))
        variable[:730, 400:403, 40:45] = FIELD
    tracemalloc.start()
    dataset = load(tmp_path / "huge.nc", years=[2001, 2002], box=[9, 9, 12, 12])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(dataset.values, FIELD.reshape(730, -1))
    assert peak < 100e6
    with pytest.raises(InputError, match="The limits are"):
        load(tmp_path / "huge.nc")


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_station_series(tmp_path, kind):
    with netCDF4.Dataset(tmp_path / "stations.nc", "w", format=kind) as file:
        for name, size in {"station": 3, "obs": 730, "letters": 4, "height": 1}.items():
            file.createDimension(name, size)
        file.createVariable("t", "i4", "obs")[:] = 24 * np.arange(730)
        file["t"].units = "hours since 2001-01-01"
        file.createVariable("label", "S1", ("station", "letters"))[:] = (
            np.array(["007", "b", "cccc"], "S4").view("S1").reshape(3, 4)
        )
        file["label"].cf_role = "timeseries_id"
        for name, units, values in (
            ("a", "degrees_east", [5, 6, 5]),
            ("b", "degrees_north", LAT),
            ("alt", "m", [1, 2, 4]),
        ):
            file.createVariable(name, "f4", "station")[:] = values
            file[name].units = units
        for name in ("pr", "tas"):
            file.createVariable(name, "f4", ("station", "height", "obs"))[:] = FIELD[:, :, 0].T[:, None]
    with pytest.raises(InputError, match=r"data.variable.*pr, tas"):
        load(tmp_path / "stations.nc")
    dataset = load(tmp_path / "stations.nc", variable="pr")
    np.testing.assert_array_equal(dataset.values, FIELD[:, :, 0])
    assert (dataset.sites.ids, dataset.dates[1]) == (["007", "b", "cccc"], "2001-01-02")
    np.testing.assert_array_equal(dataset.sites.covariates_as_given(["alt", "lat"]), [[1, 2, 4], LAT])


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_cut_file_is_named(tmp_path, kind):
    path = write_grid(tmp_path / "pr.nc", kind=kind)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match=r"Cannot read .*pr.nc"):
        load(path)


@needs_shared_data
@pytest.mark.parametrize(("pattern", "variable", "sites"), [("daily*", "pr", 5), ("prsn*", "prsn", 30)])
def test_the_samples_are_read_as_the_library_reads_them(pattern, variable, sites):
    (path,) = (SHARED_DATA / "netcdf").glob(pattern)
    dataset = load(path, variable=variable)
    with netCDF4.Dataset(path) as file:
        stored = np.moveaxis(file[variable][:], file[variable].dimensions.index("time"), 0)
    np.testing.assert_array_equal(dataset.values, stored.reshape(-1, sites))
    assert dataset.units == "kg m-2 s-1"
