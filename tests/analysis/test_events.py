import datetime

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse
from storms import DAYS, by_season, fit_rain, rain

import hpcgsm

YEARS = 35


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    values, table, _ = rain(np.random.default_rng(0), years=10)
    table = table.rename(columns={"x": "lon", "y": "lat"})
    table["lon"] += 200
    return fit_rain(tmp_path_factory.mktemp("events"), values, table, fixed={"range": 40.0}, data={"units": "mm"})


@pytest.fixture(scope="module")
def in_netcdf(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("netcdf") / "events.nc"
    return hpcgsm.events(run, YEARS, output=path, quiet=True), xr.load_dataset(path)


def plainly_cut(days, levels, share, gap):
    """Yields each event's season, and its first and last day."""
    for year, season in enumerate(days):
        first = last = None
        for day, values in enumerate(season):
            if (values > levels).any() and (values > levels).mean() >= share:
                if last is not None and day - last - 1 >= gap:
                    yield year, first, last
                    first = None
                first, last = day if first is None else first, day
        if first is not None:
            yield year, first, last


@pytest.mark.parametrize("rule", [{}, {"share": 0.5, "gap": 1, "period": 0.3}, {"gap": 4, "duration": 3}])
def test_events_are_those_that_the_rule_cuts_from_the_simulation(run, tmp_path, rule):
    table = hpcgsm.events(run, YEARS, output=tmp_path / "a.nc", seed=3, quiet=True, **rule)
    found, days = xr.load_dataset(tmp_path / "a.nc"), by_season(hpcgsm.simulate(run, years=YEARS, seed=3, quiet=True))
    levels = hpcgsm.return_levels(run, [rule.get("period", 1)], draws=2, quiet=True).sites["estimate"].to_numpy()
    np.testing.assert_allclose(found["level"], levels)
    expected, length = (
        list(plainly_cut(days, levels, rule.get("share", 0), rule.get("gap", 2))),
        rule.get("duration", 1),
    )
    assert list(table["event_id"]) == list(range(1, len(expected) + 1))
    for row, footprint, (year, first, last) in zip(
        table.itertuples(), found["footprint"].values, expected, strict=True
    ):
        start, end = (str(datetime.date(year + 1, 4, 1) + datetime.timedelta(own)) for own in (first, last))
        assert (row.year, row.start, row.end, row.length, row.frequency) == (
            year + 1,
            start,
            end,
            last - first + 1,
            1 / YEARS,
        )
        ends = range(max(first, length - 1), min(last + length, DAYS))
        np.testing.assert_allclose(
            footprint, np.max([days[year, own + 1 - length : own + 1].sum(axis=0) for own in ends], axis=0), rtol=1e-6
        )
    assert [own.isoformat()[:10] for own in found["start"].values] == list(table["start"])
    assert found.attrs["rule"] == table.attrs["rule"]
    assert found["footprint"].attrs["units"] == "mm"


def test_climadas_file_has_the_same_events(run, in_netcdf, tmp_path):
    table, expected = in_netcdf
    hpcgsm.events(run, YEARS, format="climada", output=tmp_path / "a.hdf5", quiet=True)
    with h5py.File(tmp_path / "a.hdf5") as file:
        parts = [file["intensity"][name][:] for name in ("data", "indices", "indptr")]
        np.testing.assert_array_equal(
            sparse.csr_array(tuple(parts), file["intensity"].attrs["shape"]).toarray(), expected["footprint"]
        )
        assert [str(datetime.date.fromordinal(own)) for own in file["date"]] == list(table["start"])
        np.testing.assert_allclose(file["centroids/lon"], expected["lon"] - 360)
        assert file["frequency"][:].sum() == pytest.approx(len(table) / YEARS)


def test_oasis_bins_hold_the_footprints(run, in_netcdf, tmp_path):
    table, expected = in_netcdf
    for _ in range(2):  # it replaces its own tables
        hpcgsm.events(run, YEARS, format="oasis", output=tmp_path, quiet=True)
    rows, bins = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("footprint", "intensity_bin_dict"))
    rows = rows.merge(bins, left_on="intensity_bin_id", right_on="bin_index")
    values = expected["footprint"].values[rows["event_id"] - 1, rows["areaperil_id"] - 1]
    assert len(rows) == expected["footprint"].size
    assert ((rows["bin_from"] <= values) & (values < rows["bin_to"])).all()
    assert list(pd.read_csv(tmp_path / "occurrence.csv")["period_no"]) == list(table["year"])
    assert list(pd.read_csv(tmp_path / "areaperil_dict.csv")["site"]) == list(expected["site_id"].values)


def test_a_users_own_model_is_not_replaced(run, tmp_path):
    (mine := tmp_path / "footprint.csv").write_text(text := "event_id,areaperil_id,intensity_bin_id,probability\n")
    with pytest.raises(hpcgsm.InputError, match="was not written by hpcgsm"):
        hpcgsm.events(run, 5, format="oasis", output=tmp_path)
    assert (list(tmp_path.iterdir()), mine.read_text()) == ([mine], text)


def test_a_grid_gets_footprints_and_default_files_are_replaced(run):
    for name in ("netcdf", "climada") * 2:
        hpcgsm.events(run, 10, format=name, grid=30, quiet=True)
    found = xr.load_dataset(run.directory / "events.nc")
    assert found.sizes["site"] > 6
    assert (found["footprint"] > found["level"]).any("site").all()


def test_cold_spells_keep_their_lowest_values_and_a_plane_is_no_map_for_climada(tmp_path, rng):
    values, table, _ = rain(rng, years=10)
    run = fit_rain(tmp_path, 20 - values, table, data={"tail": "lower"})
    assert "lowest 1-day mean" in hpcgsm.events(run, 10, quiet=True).attrs["rule"]
    found = xr.load_dataset(tmp_path / "events.nc")
    assert (found["footprint"] < found["level"]).any("site").all()
    with pytest.raises(hpcgsm.InputError, match="CLIMADA needs the sites' lon and lat"):
        hpcgsm.events(run, 10, format="climada")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "oasys"}, "Did you mean 'oasis'"),
        ({"output": "a.csv"}, r"must end in \.nc"),
        ({"share": 30}, "from 0 to 1"),
        ({"gap": 0}, "gap must be"),
        ({"period": 1e6}, "2 years had no event"),
    ],
)
def test_bad_questions_are_refused(run, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hpcgsm.InputError, match=message):
        hpcgsm.events(run, 2, quiet=True, **{"output": "a.nc", **options})
    assert not list(tmp_path.iterdir())
