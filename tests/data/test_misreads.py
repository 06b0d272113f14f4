"""Files that could be read as other data than they hold. Each gives the right data, or names the key to set."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from array_layouts import EAST, NORTH, SINCE, days_of, field_of, grid_of, netcdf, stations_of
from reading import load, read_texts
from weather import assert_is, listed, weather, write

from hpcgsm.base.errors import InputError
from hpcgsm.data.readers.coordinates import angle
from hpcgsm.data.readers.units import conversion

RECORD, GRID = weather(1), weather(2, grid=True)
RAIN, PLACES = RECORD


@pytest.fixture
def read(tmp_path):
    def read(table, **settings):
        table.to_csv(tmp_path / "v.csv", index=False)
        return load(tmp_path / "v.csv", **listed(tmp_path, RECORD) | settings)

    return read


def long(**columns):
    table = RECORD.long().drop(columns=["lon", "lat"])
    return table.assign(**columns)


def wide(rain=RAIN):
    return rain.reset_index(names="date")


def test_an_exact_name_wins_and_a_guess_is_refused(read):
    table = long(**{"T (min)": 1, "T (max)": lambda it: it.rain, "t (max)": 2}).drop(columns="rain")
    assert_is(read(table, variable="T (max)"), *RECORD)
    for name in ("T", "T (MAX)"):
        with pytest.raises(InputError, match=r"data.variable.* could be any of"):
            read(table, variable=name)
    with pytest.raises(InputError, match=r"no column 'T \(mean\)'"):
        read(table.iloc[:, :3], variable="T (mean)")


@pytest.mark.parametrize("names", [("Value (min)", "Value (max)"), ("obs", "sim"), ("rain", "snow")])
def test_one_of_several_columns_is_never_picked(read, names):
    with pytest.raises(InputError, match=r"Set data.variable"):
        read(long(other=0.5).set_axis(["date", "site", *names], axis=1))


@pytest.mark.parametrize("name", ["Obs", "value", "No.", "FID"])
def test_row_numbers_are_not_values(read, name):
    table = long()
    table.insert(0, name, np.arange(len(table)) + 7)
    assert_is(read(table), *RECORD)


def test_two_columns_of_dates_that_differ_need_a_choice(read):
    table = long().rename(columns={"date": "Date (start)"})
    table["Date (end)"] = table["Date (start)"] + pd.Timedelta(days=1)
    with pytest.raises(InputError, match=r"data.date_column"):
        read(table, variable="rain")
    assert_is(read(table, variable="rain", date_column="Date (start)"), *RECORD)


@pytest.mark.parametrize("code", [8888, 7777, 32766, 3276.7, -88.8, 65535, 9998, 6999])
def test_a_code_that_stands_apart_is_missing(code):
    dataset = load(RAIN.fillna(code), PLACES)
    assert_is(dataset, *RECORD)
    assert f"{code:g} is read as missing" in dataset.warnings[0]


def test_a_rarer_code_among_the_data_is_refused_and_a_single_record_is_kept():
    rain = RAIN / RAIN.max(axis=None) * 150
    with pytest.raises(InputError, match=r"data.missing = \[99.9\]"):
        load(pd.concat([rain.clip(upper=60).iloc[:-1], rain.iloc[-1:] * 0 + 150]).fillna(99.9), PLACES)
    light = RAIN / RAIN.max(axis=None) * 40
    light.iloc[5] = 99.0
    assert (load(light, PLACES).values[5] == 99).all()


def test_a_small_rivers_code_is_seen_among_a_large_rivers_flows(rng):
    flows = rng.lognormal(np.log([5, 900, 1000]), 0.3, (2000, 3)).round(1)
    flows[100:104, 0] = 999
    with pytest.raises(InputError, match="999 at site 0"):
        load(flows, PLACES.to_numpy()[:3])


def test_saturation_and_heaping_are_no_codes(rng):
    humidity = np.minimum(rng.normal(88, 8, (3000, 3)).round(), 99)
    tenths_of_inches = (rng.exponential(5, (3000, 3)).round() * 25.4).round()
    for values in (humidity, tenths_of_inches):
        np.testing.assert_array_equal(load(values, PLACES.to_numpy()[:3]).values, values)


@pytest.mark.parametrize("word", ["NIL", "nil", "-", "--", ".", "dry"])
def test_dry_days_written_as_words(read, word):
    table = wide(RAIN.astype(object).mask(RAIN == 0, word))
    assert_is(read(table), *RECORD)
    assert_is(read(table, missing=[word], dry=[]), RAIN.mask(RAIN == 0), PLACES)


def test_a_dash_is_a_gap_beside_zeros_and_in_flows(read, rng):
    assert_is(read(wide(RAIN.astype(object).fillna("-"))), *RECORD)
    flows = pd.DataFrame(rng.lognormal(3, 1.2, RAIN.shape).round(2), RAIN.index, RAIN.columns)
    flows.iloc[20:70] = np.nan
    assert_is(read(wide(flows.astype(object).fillna("-"))), flows, PLACES)


def test_each_register_can_have_its_own_way_with_dry_days(read):
    table = RAIN.astype(object)
    table.iloc[:, 0] = table.iloc[:, 0].mask(RAIN.iloc[:, 0] == 0, "NIL")
    assert_is(read(wide(table)), *RECORD)


def test_dry_days_that_are_blank_or_coded_are_settled_by_a_key(read):
    rain = RAIN.fillna(0)
    assert 'data.dry = [""]' in read(wide(rain.mask(rain == 0))).warnings[0]
    assert_is(read(wide(rain.mask(rain == 0)), dry=[""]), rain, PLACES)
    coded = wide(rain.mask((rain == 0) & (rain.index.day.to_numpy()[:, None] == 3), -0.1))
    with pytest.raises(InputError, match=r"trace.*data.dry = \[-0.1\]"):
        read(coded)
    assert_is(read(coded, dry=[-0.1]), rain, PLACES)


@pytest.mark.parametrize("kind", ["f8", "f4"])
def test_packed_dry_days_stay_dry_in_the_file_in_xarray_and_in_an_export(tmp_path, kind):
    metres = np.nan_to_num(field_of(GRID)) / 10_000
    scale = np.dtype(kind).type(metres.max() / 65_533)
    offset = np.dtype(kind).type(metres.max() / 2 - scale / 2)
    stored = np.round((metres - offset) / scale).astype("i2")
    variable = ("time", "lat", "lon"), stored, {"scale_factor": scale, "add_offset": offset, "_FillValue": -32767}
    path = netcdf(tmp_path / "v.nc", grid_of(GRID, pr=variable))["values"]
    opened = xr.load_dataset(path)
    for values in (path, opened, opened.drop_encoding() + 1e-18):
        assert_is(load(values), GRID.rain.fillna(0) / 10_000, GRID.places, tolerance=scale)


@pytest.mark.parametrize(
    "attributes", [{"valid_range": np.array([0, 250], "i2")}, {"_Unsigned": "true", "valid_max": np.int8(-6)}]
)
def test_bytes_above_127(tmp_path, attributes):
    rain = (GRID.rain % 249).replace(99, 98)
    stored = rain.fillna(253).to_numpy("u1").view("i1").reshape(-1, 2, 3)
    dataset = load(**netcdf(tmp_path / "v.nc", grid_of(GRID, pr=(("time", "lat", "lon"), stored, attributes))))
    assert_is(dataset, rain, GRID.places)
    assert f"{rain.isna().sum(axis=None)} values are outside the file's own valid range" in dataset.warnings[0]


def test_flags_that_we_do_not_know_are_named_and_can_be_listed(read):
    table = long(rain_flag=lambda it: np.where(it.rain.isna(), "Q7", "")).fillna({"rain": 771})
    assert "'Q7' in rain_flag are kept" in read(table).warnings[0]
    assert_is(read(table, flags=["q7"]), *RECORD)


def test_a_step_that_spans_days_is_left_out(tmp_path):
    ends = days_of(GRID) + 1
    starts = ends - np.where(np.arange(len(ends)) == 0, 4, 1)
    times = {"time": ("time", ends, SINCE), "time_bnds": (("time", "two"), np.column_stack([starts, ends]), {})}
    rain = GRID.rain.copy()
    rain.iloc[0] = np.nan
    assert_is(load(**netcdf(tmp_path / "v.nc", grid_of(GRID, **times))), rain, GRID.places)


@pytest.mark.parametrize(
    ("given", "wanted", "number", "expected"),
    [
        ("inches", "mm", 2, 50.8),
        ("0.1 mm", "millimetres", 25, 2.5),
        ("degF", "°C", 212, 100),
        ("K", "0.1 degrees Celsius", 274.15, 10),
        ("kg m-2 s-1", "mm/day", 1, 86_400),
        ("kg/m^2", "mm", 3, 3),
        ("mm per day", "mm d**-1", 3, 3),
        ("knots", "km/h", 1, 1.852),
        ("cfs", "m³/s", 1, 0.028316846592),
        ("W m-2", "W/m2", 5, 5),
    ],
)
def test_units(given, wanted, number, expected):
    factor, addend = conversion(given, wanted)
    assert number * factor + addend == pytest.approx(expected, rel=1e-12)


def test_mixed_units_are_converted_after_their_codes_are_found(read, tmp_path):
    table = long(Units=lambda it: np.where(it.site == RECORD.ids[1], "inches", "mm"))
    table["rain"] = table.rain.where(table.Units == "mm", table.rain / 25.4).fillna(-9999)
    assert_is(read(table), *RECORD, tolerance=1e-9)
    assert_is(read(table, units="cm"), RAIN / 10, PLACES, tolerance=1e-9)
    with pytest.raises(InputError, match="differ in their units: buckets, mm"):
        read(table.replace("inches", "buckets"))
    rows = wide((RAIN * np.where(RAIN.columns == RECORD.ids[0], 0.1, 1)).astype(object).fillna("")).to_numpy().tolist()
    path = write(tmp_path / "w.csv", [["date", *RECORD.ids], ["", "cm", *["mm"] * (len(PLACES) - 1)], *rows])
    assert_is(load(path, PLACES), *RECORD, tolerance=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "-0.5125",
        "0.5125 S",
        "S0,5125",
        "-00:30:45",
        "0°30'45\"S",
        "0 30 45 W",
        "0d30m45sS",
        "W 0° 30.75\u2032",
        "003045S",
        "-0d30m45s",
    ],
)
def test_angles(text):
    assert angle(text) == pytest.approx(-0.5125, abs=1e-12)


@pytest.mark.parametrize("text", ["10:75:00", "N10S", "10.5:30", "ten", "10 O", ""])
def test_what_is_no_angle(text):
    assert np.isnan(angle(text))


VALUES = "date,a,b\n2001-01-01,1,2\n2001-01-02,3,5\n"
SITES = {
    "in the header": "site,Longitude W,Latitude (deg S)\na,70.5,33.25\nb,0.25,-1.5",
    "in a suffix": "site,lon_w,lat_s\na,70.5,33.25\nb,0.25,1.5N",
    "signed already": "site,Lon (°W),Lat\na,-70.5,-33.25\nb,-0.25,1.5",
    "in columns of their own": "site,lat,NS,lon,lon_dir\na,33.25,S,70.5,W\nb,1.5,N,0.25,W",
    "in parts": "site,Lat (min),Lat (deg),lon_deg,lon_min,lon_sec\na,15,-33,-70,29,60\nb,30,1,-0,15,0",
    "beside a bounding box": "site,lat,lat_min,lat_max,lon\na,-33.25,-34,-33,-70.5\nb,1.5,1,2,-0.25",
    "in one column": "site,lat,hemisphere,Lon W\na,33.25,S,70.5\nb,1.5,N,0.25",
    "in a row of units": "site,lon,lat\n,degrees_west,degrees_north\na,70.5,-33.25\nb,0.25,1.5",
    "with prefixes": "StationID,StationLatitude,StationLongitude\na,-33.25,-70.5\nb,1.5,-0.25",
    "in fixed widths": "Site  Name            Lat      Lon\n----- -------------- ------ -------\n"
    "a     SAN JOSE 2 NE  -33.25  -70.50\nb     X                1.50   -0.25",
    "twice at one place": "site,lon,lat\na,-70.5,-33.25\nb,-0.25,1.5\na,-70.50,-33.25\nc,1,1\nc,2,2",
}


@pytest.mark.parametrize("kind", SITES)
def test_coordinates(tmp_path, kind):
    sites = read_texts(tmp_path, VALUES, SITES[kind]).sites
    np.testing.assert_allclose(sites.as_given(sites.table, ""), [[-70.5, -33.25], [-0.25, 1.5]], atol=1e-12)


def test_keys_name_the_coordinates(tmp_path):
    text = "site,outlet_lon,outlet_lat,centre_lon,centre_lat,E,N\na,1,2,3,4,5,6\nb,2,3,4,5,6,8"
    with pytest.raises(InputError, match=r"outlet_lon.*centre_lon.*data.lon_column"):
        read_texts(tmp_path, VALUES, text)
    sites = read_texts(tmp_path, VALUES, text, lon_column="centre_lon", lat_column="centre_lat").sites
    assert sites.as_given(sites.table, "").tolist() == [[3, 4], [4, 5]]
    assert read_texts(tmp_path, VALUES, text, x_column="E", y_column="N").sites.coordinates.tolist() == [[5, 6], [6, 8]]
    with pytest.raises(InputError, match=r"data.x_column: .* no column 'East'"):
        read_texts(tmp_path, VALUES, "site,x,y\na,0,0\nb,1,1", x_column="East", y_column="North")


def unrotated(lon, lat, pole_lon, pole_lat):
    """Turns the sphere by two rotations."""
    lon, lat, tilt, turn = map(np.radians, (lon, lat, 90 - pole_lat, pole_lon + 180))
    x, y, z = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    x, z = x * np.cos(tilt) - z * np.sin(tilt), x * np.sin(tilt) + z * np.cos(tilt)
    return (np.degrees(np.arctan2(y, x) + turn) + 180) % 360 - 180, np.degrees(np.arcsin(z))


@pytest.mark.parametrize(
    ("east", "north", "marked"), [("rlon", "rlat", False), ("lon", "lat", False), ("x", "y", True)]
)
def test_a_rotated_grid_is_put_in_its_true_place(tmp_path, east, north, marked):
    pole = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": 39.25}
    variables = {
        "time": grid_of(GRID)["time"],
        east: (east, [-5.0, -4.5, -4], EAST | {"standard_name": "grid_longitude"} if marked else EAST),
        north: (north, [2.0, 2.5], NORTH | {"standard_name": "grid_latitude"} if marked else NORTH),
        "pr": (("time", north, east), field_of(GRID), {"grid_mapping": "pole"}),
        "pole": ((), 0, pole | {"grid_north_pole_longitude": -162.0}),
    }
    lon, lat = unrotated(np.tile([-5, -4.5, -4], 2), np.repeat([2, 2.5], 3), -162, 39.25)
    dataset = load(**netcdf(tmp_path / "v.nc", variables))
    assert_is(dataset, GRID.rain, GRID.places.assign(lon=lon, lat=lat))
    assert dataset.lattice.x.tolist() == [-5, -4.5, -4]
    if east != "lon":
        with pytest.raises(InputError, match="rotated grid"):
            load(**netcdf(tmp_path / "w.nc", variables | {"pole": None}))


@pytest.mark.parametrize(
    "noisy", [lambda own: own.astype("f4"), lambda own: own.astype("f4").astype("f8"), lambda own: own + 1e-13]
)
def test_a_box_keeps_the_cells_on_its_edges(tmp_path, noisy):
    axes = {
        "lon": ("lon", noisy(np.array([288.1, 288.2, 288.3])), EAST),
        "lat": ("lat", noisy(np.array([-23.3, -23.2])), NORTH),
    }
    settings = netcdf(tmp_path / "v.nc", grid_of(GRID, **axes))
    assert len(load(**settings, box=[-71.9, -23.3, -71.7, -23.2]).sites.ids) == 6
    assert len(load(**settings, box=[-71.899, -23.3, -71.7, -23.2]).sites.ids) == 4


def test_an_id_cannot_stand_for_two_stations(tmp_path):
    def halves(moved):
        for name, rows, places in (("a", slice(50), PLACES), ("b", slice(50, None), moved)):
            part = RECORD._replace(rain=RAIN[rows], places=places)
            series = {"time": ("time", days_of(part), SINCE), "pr": (("time", "station"), part.rain, {})}
            netcdf(tmp_path / f"{name}.nc", stations_of(part, **series))
        return tmp_path / "*.nc"

    dataset = load(halves(PLACES + 0.004))
    assert_is(dataset, *RECORD)
    assert "differ between the files. The first are used" in dataset.warnings[0]
    with pytest.raises(InputError, match=r"differ so much.*data.sites"):
        load(halves(PLACES[::-1].set_axis(PLACES.index)))


def test_files_of_two_variables_are_not_mixed_in_silence(tmp_path):
    for site, name in zip(RECORD.ids, ["T (min)", "T (max)"], strict=False):
        RAIN[site].rename(name).to_csv(tmp_path / f"{site}.txt", index_label="date")
    assert "holds T (max). They are read as one variable" in load(tmp_path / "*.txt", PLACES).warnings[0]
    RAIN.iloc[:, 0].rename("snow").to_csv(tmp_path / f"{RECORD.ids[0]} again.txt", index_label="date")
    with pytest.raises(InputError, match=r"holds snow, and .* holds T \(min\). Set data.variable"):
        load(tmp_path / "*.txt", PLACES)


def test_an_id_is_found_beside_the_same_number_in_every_name(tmp_path):
    record = RECORD._replace(rain=RAIN.set_axis(list(map(str, range(len(PLACES)))), axis=1))
    record = record._replace(places=PLACES.set_axis(record.rain.columns))
    for site in record.ids:
        record.rain[site].rename("rain").to_csv(tmp_path / f"v2_gauge_{site}.txt", index_label="date")
    assert_is(load(tmp_path / "*.txt", record.places), *record)


FLAGGED = {
    "GHCN's letters": lambda gap: {"qflag": np.where(gap, "O", "")},
    "ECA&D's codes": lambda gap: {"Q_RR": 1 * gap},
    "a period": lambda gap: {"period": 1 + 2 * gap},
    "days accumulated": lambda gap: {"DaysAccumulated": 1 + 2 * gap},
}


@pytest.mark.parametrize("kind", FLAGGED)
def test_an_archives_flags_in_a_table_of_ones_own(read, kind):
    table = long().rename(columns={"rain": "RR"})
    assert_is(read(table.assign(**FLAGGED[kind](table.RR.isna())).fillna({"RR": 771})), *RECORD)


def test_flags_and_units_among_the_columns_of_a_wide_table(read):
    flags = RAIN.isna().replace({True: "bad", False: ""}).add_suffix("_flag")
    assert_is(read(wide(pd.concat([RAIN.fillna(771), flags], axis=1).sort_index(axis=1))), *RECORD)
    inches = RAIN.add_suffix(" (mm)").iloc[:, 1:].join((RAIN.iloc[:, :1] / 25.4).add_suffix(" (in)"))
    assert_is(read(wide(inches)), *RECORD, tolerance=1e-9)


def test_the_column_of_ids_is_the_one_that_the_two_tables_share(read, tmp_path):
    assert_is(read(long(ID=lambda it: range(len(it)), code="A").rename(columns={"site": "gauge"})), *RECORD)
    assert_is(read(RECORD.long().drop(columns="site")), *RECORD)
    PLACES.rename_axis("code").assign(id=range(len(PLACES))).to_csv(tmp_path / "other.csv")
    assert_is(read(wide(), sites=tmp_path / "other.csv"), *RECORD)


def test_variables_that_are_named_like_coordinates(read):
    table = long(wind_x=1.5, wind_y=2.5, gust_x=3.5).rename(columns={"rain": "gust_y"})
    dataset = read(table, variable="gust_y")
    assert_is(dataset, *RECORD)
    assert dataset.warnings == []


def test_a_pivot_keeps_its_dates_when_a_spreadsheet_has_saved_them_as_numbers(tmp_path):
    table = pd.concat({"RAIN": RAIN}, axis=1).rename_axis(columns=[None, "site"])
    table.set_axis((RAIN.index - pd.Timestamp("1899-12-30")).days.rename("date")).to_csv(tmp_path / "v.csv")
    assert_is(load(tmp_path / "v.csv", PLACES, variable="rain"), *RECORD)
