"""Writers of a record as NetCDF, Zarr and GRIB, by their own libraries. Each gives the settings that read it."""

import gzip
import shutil
import zipfile

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from weather import Layouts

LAYOUTS = Layouts()
FAILED = 771.0
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
SINCE = {"units": "days since 1850-01-01"}


def days_of(record):
    return (record.rain.index - pd.Timestamp("1850")).days.to_numpy().astype(float)


def field_of(record):
    return record.rain.to_numpy().reshape(-1, 2, 3)


def grid_of(record, **changes):
    """Gives each variable's dimensions, values and attributes."""
    return {
        "time": ("time", days_of(record), SINCE),
        "lat": ("lat", record.places.lat.to_numpy()[::3], NORTH),
        "lon": ("lon", record.places.lon.to_numpy()[:3], EAST),
        "pr": (("time", "lat", "lon"), field_of(record), {}),
    } | changes


def stations_of(record, **changes):
    return {
        "lon": ("station", record.places.lon.to_numpy(), EAST),
        "lat": ("station", record.places.lat.to_numpy(), NORTH),
        "name": (("station", "letters"), letters(record.ids), {"cf_role": "timeseries_id"}),
    } | changes


def letters(texts):
    return np.array(texts, "S").view("S1").reshape(len(texts), -1)


def fill(group, variables, **options):
    for name, (dimensions, values, attributes) in variables.items():
        dimensions, values = (dimensions,) if isinstance(dimensions, str) else dimensions, np.asarray(values)
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in group.dimensions and dimension not in getattr(group.parent, "dimensions", ()):
                group.createDimension(dimension, size)
        attributes = dict(attributes)
        variable = group.createVariable(
            name,
            values.dtype,
            dimensions,
            fill_value=attributes.pop("_FillValue", None),
            **options if name == "pr" else {},
        )
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[...] = values


def netcdf(path, variables, kind="NETCDF4", **options):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        fill(file, {name: own for name, own in variables.items() if own}, **options)
    return {"values": str(path)}


def with_time(name, make):
    """`make` gives the variables of time from the dates and their days since 1850."""
    LAYOUTS[name] = (
        lambda folder, record: netcdf(folder / "v.nc", grid_of(record, **make(record.rain.index, days_of(record)))),
        {"grid": True},
    )


def bounded(days, start, stamp):
    return {
        "time": ("time", days + stamp, SINCE | {"bounds": "edges"}),
        "edges": (("time", "ends"), days[:, None] + [start, start + 1], {}),
    }


with_time("stamped_at_the_end", lambda _, days: bounded(days, 0, 1))
with_time("read_at_nine_the_next_day", lambda _, days: bounded(days, 9 / 24, 33 / 24))
with_time("bounded_by_local_midnights", lambda _, days: bounded(days, -9 / 24, -9 / 24))
with_time(
    "in_a_zone", lambda _, days: {"time": ("time", 24 * days, {"units": "hours since 1850-01-01 00:00:00 +10:00"})}
)
with_time("a_hair_before_midnight", lambda _, days: {"time": ("time", days - 1e-7, SINCE)})
with_time("in_tai", lambda _, days: {"time": ("time", days, SINCE | {"calendar": "tai"})})
with_time(
    "with_leap_seconds",
    lambda dates, _: {
        "time": (
            "time",
            (dates - pd.Timestamp("2030")).total_seconds() - 18,
            {"units": "seconds since 2030-1-1", "calendar": "utc"},
        )
    },
)
with_time(
    "absolute",
    lambda dates, _: {
        "time": ("time", dates.strftime("%Y%m%d").astype(float) + 0.875 / 2, {"units": "day as %Y%m%d.%f"})
    },
)
with_time("in_digits", lambda dates, _: {"time": ("time", dates.strftime("%Y%m%d").astype("i4"), {})})
with_time(
    "in_text",
    lambda dates, _: {
        "time": ("time", np.arange(len(dates)), {}),
        "date": (("time", "ten"), letters(dates.strftime("%F").tolist()), {}),
    },
)
with_time(
    "in_parts",
    lambda dates, _: {"time": None} | {name: ("time", getattr(dates, name), {}) for name in ("year", "month", "day")},
)


def with_values(name, make, **settings):
    def writer(folder, record):
        field = field_of(record)
        found = {
            key: (("time", "lat", "lon"), *own) for key, own in make(np.nan_to_num(field), np.isnan(field)).items()
        }
        return netcdf(folder / "v.nc", grid_of(record, **found)) | settings

    LAYOUTS[name] = writer, {"grid": True}


def flagged(rain, gap, flags, attributes):
    return {
        "pr": (np.where(gap, FAILED, rain), {"ancillary_variables": "state"}),
        "state": (flags.astype("i1"), attributes),
    }


with_values("default_fill_of_uint32", lambda rain, gap: {"pr": (np.where(gap, 2**32 - 1, rain).astype("u4"), {})})
with_values("range_as_text", lambda rain, gap: {"pr": (np.where(gap, 5001, rain), {"valid_range": "[0., 5000.]"})})
with_values(
    "code_as_text", lambda rain, gap: {"pr": (np.where(gap, -1.1, rain).astype("f4"), {"missing_value": "-1.1"})}
)
with_values(
    "unsigned_with_a_range",
    lambda rain, gap: {
        "pr": (
            np.where(gap, 65530, rain + 40_000).astype("u2").view("i2"),
            {"_Unsigned": "true", "add_offset": -40_000.0, "valid_range": np.array([0, 65_000], "u2").view("i2")},
        )
    },
)
with_values(
    "code_before_scaling",
    lambda rain, gap: {"pr": (np.where(gap, 32766, 8 * rain).astype("i2"), {"scale_factor": 0.125})},
)
with_values(
    "named_code_before_the_offset",
    lambda rain, gap: {"pr": (np.where(gap, -77, rain + 50).astype("i2"), {"add_offset": -50.0})},
    missing=[-77],
)
with_values(
    "flag_values",
    lambda rain, gap: flagged(
        rain,
        gap,
        1 + 3 * gap + (rain > 90),
        {"flag_values": np.array([1, 2, 4], "i1"), "flag_meanings": "good_data not_evaluated bad_data"},
    ),
)
with_values(
    "flag_masks",
    lambda rain, gap: flagged(
        rain,
        gap,
        2 * gap + (rain > 90),
        {"flag_masks": np.array([1, 2], "i1"), "flag_meanings": "estimated failed_spatial_check"},
    ),
)


@LAYOUTS.add(grid=True)
def cdf5_in_gzip(folder, record):
    netcdf(folder / "v.nc", grid_of(record), "NETCDF3_64BIT_DATA")
    (folder / "v.nc.gz").write_bytes(gzip.compress((folder / "v.nc").read_bytes()))
    return {"values": str(folder / "v.nc.gz")}


for compression in ("zstd", "bzip2", "szip", "blosc_lz4"):
    LAYOUTS[compression] = (
        lambda folder, record, own=compression: netcdf(folder / "v.nc", grid_of(record), compression=own),
        {"grid": True},
    )


@LAYOUTS.add(grid=True)
def a_zip_of_variables_and_years(folder, record):
    with zipfile.ZipFile(folder / "download.nc", "w") as archive:
        for year, rain in record.rain.groupby(record.rain.index.year):
            part = grid_of(record._replace(rain=rain))
            archive.write(netcdf(folder / "one", part)["values"], f"accum/{year}.nc")
            archive.write(
                netcdf(folder / "one", part | {"pr": None, "t2m": part["pr"]})["values"], f"instant/{year}.nc"
            )
        archive.writestr("README", "Daily fields")
        archive.writestr("__MACOSX/._2001.nc", b"\0\1")
    return {"values": str(folder / "download.nc"), "variable": "pr"}


@LAYOUTS.add(grid=True)
def in_a_group_below_its_coordinates(folder, record):
    variables = grid_of(record)
    with netCDF4.Dataset(folder / "v.nc", "w") as file:
        fill(file, {name: own for name, own in variables.items() if name != "pr"})
        fill(file.createGroup("raw"), {"pr": (variables["pr"][0], field_of(record) + 1, {})})
        fill(file.createGroup("adjusted"), {"pr": variables["pr"]})
    return {"values": str(folder / "v.nc"), "variable": "adjusted/pr"}


@LAYOUTS.add(grid=True)
def two_versions(folder, record):
    is_final = (np.arange(len(record.rain)) < 70)[:, None, None]
    both = np.stack([np.where(is_final, np.nan, field_of(record)), np.where(is_final, field_of(record), np.nan)], 1)
    changes = {"expver": ("expver", [5, 1], {}), "pr": (("time", "expver", "lat", "lon"), both, {})}
    return netcdf(folder / "v.nc", grid_of(record, **changes))


@LAYOUTS.add(grid=True)
def wrf(folder, record):
    dimensions, shape = ("Time", "south_north", "west_east"), (len(record.rain), 2, 3)
    variables = {
        name: (dimensions, np.broadcast_to(record.places[axis].to_numpy("f4").reshape(2, 3), shape), {"units": units})
        for name, axis, units in (("XLAT", "lat", "degree_north"), ("XLONG", "lon", "degree_east"))
    }
    variables["Times"] = ("Time", "DateStrLen"), letters(record.rain.index.strftime("%F_%T").tolist()), {}
    return netcdf(folder / "wrfout", variables | {"RAIN": (dimensions, field_of(record), {})}, "NETCDF3_64BIT_OFFSET")


@LAYOUTS.add(grid=True)
def a_file_a_day(folder, record):
    for day, field in list(zip(days_of(record), field_of(record), strict=True))[:3]:
        netcdf(folder / f"{day}.nc", grid_of(record, time=((), day, SINCE), pr=(("lat", "lon"), field, {})))
    netcdf(folder / "rest.nc", grid_of(record._replace(rain=record.rain[3:])))
    return {"values": str(folder / "*.nc")}


@LAYOUTS.add(grid=True)
def zarr_3(folder, record):
    xr.Dataset(grid_of(record)).to_zarr(folder / "v.zarr", zarr_format=3, consolidated=False)
    return {"values": str(folder / "v.zarr")}


@LAYOUTS.add(grid=True)
def zarr_2_in_a_zip(folder, record):
    xr.Dataset(grid_of(record)).to_zarr(folder / "v.zarr", zarr_format=2)
    return {"values": shutil.make_archive(folder / "store", "zip", folder, "v.zarr")}


def write_grib(path, record, messages):
    """Each message is its keys and its field."""
    import eccodes

    (west, south), (east, north) = record.places.min(), record.places.max()
    keys = {"Ni": 3, "Nj": 2, "iDirectionIncrementInDegrees": 0.25, "jDirectionIncrementInDegrees": 0.25}
    keys |= {"longitudeOfFirstGridPointInDegrees": west % 360, "latitudeOfFirstGridPointInDegrees": north}
    keys |= {"longitudeOfLastGridPointInDegrees": east % 360, "latitudeOfLastGridPointInDegrees": south}
    with path.open("wb") as file:
        for own, field in messages:
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            for key, value in (keys | own | {"bitmapPresent": 1, "bitsPerValue": 24}).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, np.nan_to_num(field[::-1], nan=9999).ravel())
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return {"values": str(path)}


@LAYOUTS.add(grid=True)
def grib_of_totals_and_temperatures(folder, record):
    messages = []
    for date, field in zip(record.rain.index, field_of(record), strict=True):
        start = {"dataDate": int(f"{date:%Y%m%d}"), "dataTime": 0}
        messages += [
            (start | {"shortName": "2t"}, field + 280),
            (start | {"stepType": "accum", "shortName": "tp", "stepRange": "0-24"}, field),
        ]
    return write_grib(folder / "v.grib", record, messages) | {"variable": "tp"}


def observations(record):
    """Gives the station, the time and the value of each. The stations are read at different hours."""
    station, day = np.nonzero(record.rain.notna().to_numpy().T)
    return station, days_of(record)[day] + (6 + station) / 24, record.rain.to_numpy()[day, station]


@LAYOUTS.add()
def contiguous_ragged(folder, record):
    station, time, rain = observations(record)
    sizes = "station", np.bincount(station), {"sample_dimension": "obs"}
    return netcdf(folder / "v.nc", stations_of(record, row_size=sizes, time=("obs", time, SINCE), pr=("obs", rain, {})))


@LAYOUTS.add()
def indexed_ragged(folder, record):
    station, time, rain = (own[np.argsort(observations(record)[1])] for own in observations(record))
    index = "obs", station, {"instance_dimension": "station"}
    return netcdf(folder / "v.nc", stations_of(record, index=index, time=("obs", time, SINCE), pr=("obs", rain, {})))


@LAYOUTS.add()
def a_flat_list(folder, record):
    station, time, rain = observations(record)
    lon, lat = record.places.to_numpy()[station].T
    variables = {"time": (time, SINCE), "longitude": (lon, EAST), "latitude": (lat, NORTH), "pr": (rain, {})}
    return netcdf(folder / "v.nc", {name: ("row", *own) for name, own in variables.items()})


@LAYOUTS.add()
def times_by_station(folder, record):
    station, time, rain = observations(record)
    padded = np.full((2, len(record.ids), len(record.rain)), -1.0)
    padded[:, station, np.concatenate([np.arange(own) for own in np.bincount(station)])] = time, rain
    time, rain = ((("station", "time"), own, {"_FillValue": -1.0}) for own in padded)
    return netcdf(folder / "v.nc", stations_of(record, obs_time=(*time[:2], time[2] | SINCE), pr=rain))


@LAYOUTS.add()
def a_file_a_station(folder, record):
    for site, (lon, lat) in record.places.iterrows():
        variables = {
            "lon": ((), -lon, {"units": "degrees_west"}) if lon < 0 else ((), lon, EAST),
            "lat": ((), lat, NORTH),
        }
        netcdf(
            folder / f"{site}.nc",
            variables | {"time": ("time", days_of(record), SINCE), "pr": ("time", record.rain[site], {})},
        )
    return {"values": str(folder / "*.nc")}


@LAYOUTS.add()
def counted_stations_in_another_order(folder, record):
    for name, rows, order in (("a", slice(50), slice(None)), ("b", slice(50, None), slice(None, None, -1))):
        part = record._replace(rain=record.rain.iloc[rows, order], places=record.places[order])
        changes = {"name": None, "time": ("time", days_of(part), SINCE), "pr": (("time", "station"), part.rain, {})}
        netcdf(folder / f"{name}.nc", stations_of(part, **changes))
    return {"values": str(folder / "*.nc")}
