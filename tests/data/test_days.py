"""From times to days, against pandas's own resampling."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from array_layouts import SINCE, grid_of, netcdf, write_grib
from reading import load
from weather import assert_is, weather, write

from hpcgsm.base.errors import InputError

GRID = weather(3, grid=True)
PLACES = GRID.places


def steps(step="h", days=70, start="2004-01-20"):
    times = pd.date_range(
        start, periods=days * (pd.Timedelta(days=1) // pd.Timedelta(f"1{step}" if step == "h" else step)), freq=step
    )
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        rng.integers(0, 60, (len(times), 6)) * (rng.random((len(times), 6)) < 0.3) / 10, times, GRID.ids
    )


def daily(table, kind, start=0):
    moved = table.set_axis(table.index - pd.Timedelta(hours=start)).resample("D")
    return moved.agg(kind)[moved.size() == moved.size().max()]


@pytest.mark.parametrize("kind", ["sum", "max", "min", "mean"])
@pytest.mark.parametrize(("step", "start"), [("h", 0), ("3h", 9), ("30min", -5.5)])
def test_days_of_any_steps_from_any_hour(tmp_path, kind, step, start):
    table = steps(step) + (kind == "min") * np.arange(len(steps(step)))[:, None] / 8
    table.to_csv(tmp_path / "v.csv", index_label="time")
    expected = daily(table, kind, start)
    assert_is(load(tmp_path / "v.csv", PLACES, daily=kind, day_start=start), expected, PLACES, 1e-9)
    february = load(tmp_path / "v.csv", PLACES, daily=kind, day_start=start, months=[2])
    assert_is(february, expected.loc["2004-02"], PLACES, 1e-9)
    assert f"the {kind} of steps of" in february.files[-1]


def test_an_incomplete_day_is_left_out_and_counted():
    table = steps()
    table.iloc[24, 0] = table.iloc[48:53, 1] = -9999
    table = table.drop(table.index[100:110])
    for kind, lost in (("sum", [(1, 0), (2, 1)]), ("max", [(2, 1)])):
        expected = table.mask(table < 0).resample("D").agg(kind)
        expected.iloc[4] = np.nan
        for cell in lost:
            expected.iloc[cell] = np.nan
        dataset = load(table, PLACES, daily=kind)
        assert_is(dataset, expected, PLACES, 1e-9)
        assert f"{6 + len(lost)} of the sites' days are incomplete" in dataset.warnings[1]


def test_each_site_has_its_own_step():
    table = steps()
    table.iloc[np.arange(len(table)) % 3 > 0, 0] = np.nan
    assert_is(load(table, PLACES, daily="mean"), daily(table, "mean"), PLACES, 1e-9)


def test_hours_from_1_to_24_end_their_steps(tmp_path):
    table = steps(days=5)
    rows = [[site, f"{time:%Y%m%d}", time.hour + 1, value] for site in table for time, value in table[site].items()]
    path = write(tmp_path / "v.txt", [["# STN", "YYYYMMDD", "HH", "RH"], *rows])
    assert_is(load(path, PLACES, daily="sum"), daily(table, "sum"), PLACES, 1e-9)


def test_bounds_and_files_that_split_a_day(tmp_path):
    table = steps(days=6)
    for number, part in enumerate((table[:60], table[60:])):
        ends = (part.index - pd.Timestamp("1850")) / pd.Timedelta(days=1) + 1 / 24
        times = {
            "time": ("time", ends, SINCE),
            "time_bnds": (("time", "two"), np.column_stack([ends - 1 / 24, ends]), {}),
        }
        netcdf(tmp_path / f"{number}.nc", grid_of(GRID._replace(rain=part), **times))
    assert_is(load(tmp_path / "*.nc", daily="sum"), daily(table, "sum"), PLACES, 1e-9)


def test_era5s_hourly_totals_in_grib(tmp_path):
    table, messages = steps(days=3, start="2004-01-20 06:00"), []
    for number, (time, row) in enumerate(table.iterrows()):
        start, step = time - pd.Timedelta(hours=number % 12), number % 12
        keys = {
            "dataDate": int(f"{start:%Y%m%d}"),
            "dataTime": 100 * start.hour,
            "stepType": "accum",
            "shortName": "tp",
        }
        messages.append((keys | {"stepRange": f"{step}-{step + 1}"}, row.to_numpy().reshape(2, 3)))
    assert_is(load(**write_grib(tmp_path / "v.grib", GRID, messages), daily="sum"), daily(table, "sum"), PLACES, 1e-4)


def test_a_calendar_of_360_days():
    times = xr.date_range("2001-02-28", periods=16, freq="6h", calendar="360_day", use_cftime=True)
    array = xr.DataArray(np.arange(32.0).reshape(16, 2) ** 2 % 17, {"time": times}, ("time", "station"))
    dataset = load(array, np.eye(2), daily="max", day_start=-6)
    assert dataset.dates == ["2001-02-29", "2001-02-30", "2001-03-01"]
    np.testing.assert_array_equal(dataset.values, array.values[3:15].reshape(3, 4, 2).max(axis=1))


def test_sums_that_mean_nothing_are_warned_of():
    running = steps().groupby(steps().index.date).cumsum()
    assert "running total" in load(running, PLACES, daily="sum").warnings[0]
    assert load(steps(), PLACES, daily="sum").warnings == []
    rate = xr.DataArray(steps("30min"), dims=["time", "station"], attrs={"units": "mm/hr"})
    assert "is a rate" in load(rate, PLACES, daily="sum").warnings[0]
    assert load(rate[::2], PLACES, daily="sum").units == "mm"


@pytest.mark.parametrize(
    ("zone", "lon"), [("Europe/London", -1), ("Europe/Madrid", -3), ("Asia/Kolkata", 78), ("America/Denver", -105)]
)
def test_local_midnights_in_utc(tmp_path, zone, lon):
    rain = steps("24h", days=400)
    places = PLACES.assign(lon=PLACES.lon - PLACES.lon.min() + lon)
    rain.set_axis(rain.index.tz_localize(zone).tz_convert("UTC")).to_csv(tmp_path / "v.csv", index_label="time")
    assert_is(load(tmp_path / "v.csv", places), rain, places)
    assert_is(load(tmp_path / "v.csv", places, months=[7]), rain.loc["2004-07"], places)


def test_a_late_hour_with_no_zone_keeps_its_date_and_names_the_key():
    rain, places = steps("24h", start="2004-01-20 15:00"), PLACES.assign(lon=PLACES.lon - PLACES.lon.min() + 135)
    dataset = load(rain, places)
    assert (dataset.dates[0], "data.day_start = -9" in dataset.warnings[0]) == ("2004-01-20", True)
    assert load(rain, places, day_start=-9).dates[0] == "2004-01-21"


def test_the_hour_that_comes_twice_in_autumn(tmp_path):
    table = steps(days=4, start="2004-10-29").tz_localize("UTC").tz_convert("Europe/Berlin")
    table.to_csv(tmp_path / "v.csv", index_label="time")
    for values in (table, tmp_path / "v.csv"):
        dataset = load(values, PLACES, daily="sum")
        np.testing.assert_allclose(dataset.values[dataset.dates.index("2004-10-31")], table.loc["2004-10-31"].sum())


def test_a_second_reading_among_daily_ones_is_refused(tmp_path):
    table = GRID.long()
    table["date"] += pd.to_timedelta(table.site.map(GRID.ids.index) + 5, unit="h")
    again = table[:1].assign(date=lambda it: it.date + pd.Timedelta(hours=12))
    pd.concat([table, again]).to_csv(tmp_path / "v.csv", index=False)
    with pytest.raises(InputError, match=r"has 2 values on .* Set data.daily"):
        load(tmp_path / "v.csv")
