"""What the answers say of themselves: places, seasons, rows, intervals and limits."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from known import described, known_run, layout, simulated
from problems import fit_small, small_data
from scipy import stats

import hpcgsm
from hpcgsm.analysis.intervals import NOISY, summarize_halves
from hpcgsm.data.calendar import row_name, season

SITES = layout(4)
GAUSSIAN = described("gaussian", SITES)


def test_a_grid_has_its_coordinates_in_every_file(tmp_path):
    values, table = small_data()
    sites = pd.DataFrame({"lon": 10 + table["x"], "lat": 45 + table["y"]})
    run = fit_small(tmp_path / "run", data={"values": values, "sites": sites})
    options = {"grid": 30, "quiet": True}
    hpcgsm.predict(run, ["2001-01-02", "2001-01-03"], samples=50, samples_output=tmp_path / "samples.nc", **options)
    hpcgsm.simulate(run, 2, output=tmp_path / "days.csv", **options)
    found = pd.read_csv(tmp_path / "run" / "predictions.csv").drop_duplicates(["site", "lon", "lat"]).set_index("site")
    assert found.index.is_unique
    assert np.diff(found["lon"][:2]) == pytest.approx(30 / (111.2 * np.cos(np.radians(45))), rel=0.02)
    assert found["lat"].min() == pytest.approx(sites["lat"].min(), abs=0.01)
    samples = xr.load_dataset(tmp_path / "samples.nc").drop_vars(["values", "day"]).to_dataframe()
    for other in (samples, pd.read_csv(tmp_path / "days_sites.csv", index_col="site")):
        np.testing.assert_allclose(other.loc[found.index, ["lon", "lat"]], found[["lon", "lat"]])


@pytest.mark.parametrize(
    ("dates", "months", "row", "name"),
    [
        (["2001-11-30", "2001-12-01", "2001-12-02", "2002-01-01"], [], "day", "Nov-Jan"),
        (["2001-04-01", "2001-04-02", "2001-09-01", "2001-10-01"], [], "day", "Apr and Sep-Oct"),
        ([f"2001-{month:02d}" for month in range(1, 13)], [], "month", "all year"),
        (["2001-07-01 00:00", "2001-07-01 06:00"], [], "time step", "Jul"),
        (["2001", "2002"], [6, 7, 8], "year", "Jun-Aug"),
        (["2001", "2002"], range(1, 13), "year", "all year"),
        (["2001-01-01", "2002-01-01"], [], "year", ""),
        ([], [], "day", ""),
    ],
)
def test_rows_and_seasons(dates, months, row, name):
    assert (row_name(dates, None), season(dates, months)) == (row, name)


def test_shares_of_yearly_maxima_are_yearly(tmp_path):
    values = simulated(GAUSSIAN, 60).set_axis(pd.date_range("1950", periods=60, freq="YS"))
    found = hpcgsm.return_levels(known_run(tmp_path, GAUSSIAN, values), [10], regions="side", draws=2, quiet=True)
    assert set(found.shares["units"]) == {"probability a year"}


def test_maxima_keep_the_season_that_they_were_taken_from(tmp_path):
    dates = pd.date_range("1950", "1990")
    dates, config = dates[dates.month.isin([4, 5, 6])], GAUSSIAN | {"data": GAUSSIAN["data"] | {"maxima": "year"}}
    run = known_run(tmp_path, config, simulated(GAUSSIAN, len(dates)).set_axis(dates))
    assert set(hpcgsm.return_levels(run, [10], draws=2, quiet=True).sites["season"]) == {"Apr-Jun"}


def test_one_summer_stands_for_summers_and_is_named(tmp_path):
    config = GAUSSIAN | {"data": GAUSSIAN["data"] | {"months": [6, 7, 8]}}
    run = known_run(tmp_path, config, simulated(GAUSSIAN, 365))
    found = hpcgsm.return_levels(run, [10], regions="side", draws=2, quiet=True)
    np.testing.assert_allclose(found.sites["estimate"], stats.norm.isf(1 / 920))
    assert {name for table in found for name in table["season"]} == {"Jun-Aug"}
    assert "the levels of Jun-Aug alone" in hpcgsm.report(run, quiet=True).read_text("utf-8")


def test_no_simulated_interval_has_zero_width(tmp_path):
    """The parameters are known, so the simulation's noise is all the spread that there is."""
    run = known_run(tmp_path, GAUSSIAN, simulated(GAUSSIAN, 60))
    found = hpcgsm.return_levels(run, [10], regions="side", levels=[2, 3, 30], shares=[1], draws=20, quiet=True)
    for table in (found.regions, found.shares):
        assert ((table["lower"] <= table["estimate"]) & (table["estimate"] < table["upper"])).all()
    assert set(found.shares.query("level == 30")["flag"]) == {"never in the simulation"}


@pytest.mark.parametrize("sd", [0.0, 2.0])
def test_noise_is_taken_out_only_where_something_is_left(rng, sd):
    draws, rows = 200, 400
    halves = sd * rng.standard_normal((draws, 1, rows)) + rng.standard_normal((draws, 2, rows))
    table = summarize_halves(halves, pd.DataFrame(index=range(rows)), "")
    assert ((table["lower"] < 0) & (table["upper"] > 0)).all()
    if sd:
        assert set(table["flag"]) == {""}
        assert table["sd"].mean() == pytest.approx(sd, abs=4 * table["sd"].sem())
    else:  # the estimate of the variance that is left is below its standard error that often
        assert stats.binomtest((table["flag"] == NOISY).sum(), rows, stats.norm.cdf(1)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda run: hpcgsm.predict(run, "all", samples=10**9), "at most 1,000,000"),
        (lambda run: hpcgsm.predict(run, "all", samples=10**6, grid=0.02, samples_output="a.nc"), "GB of memory"),
        (lambda run: hpcgsm.return_levels(run, draws=10**9), "at most 1,000,000"),
        (lambda run: hpcgsm.return_levels(run, range(1, 10**5), draws=10**6), "GB of memory"),
        (lambda run: hpcgsm.simulate(run, 10**15, output="a.nc"), "at most 10,000,000,000"),
        (lambda run: hpcgsm.simulate(run, 10**10, grid=0.02), "GB of memory"),
        (lambda run: hpcgsm.simulate(run, 10**10, grid=0.002, output="a.nc"), "its disk has"),
        (lambda run: hpcgsm.return_levels(run, days_per_year=0), "must be above 0"),
        (lambda run: hpcgsm.predict(run, "all", days_per_year=np.nan), "must be above 0"),
    ],
)
def test_what_could_never_finish_is_refused(unbroken, tmp_path, monkeypatch, ask, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hpcgsm.InputError, match=message):
        ask(unbroken)


def test_an_answer_names_a_wild_value_in_its_fits_data(tmp_path, capsys):
    values = simulated(GAUSSIAN, 200)
    values.iloc[9, 2] = 1e4
    run = known_run(tmp_path, GAUSSIAN, values)
    capsys.readouterr()
    hpcgsm.return_levels(run, draws=2, quiet=True)
    assert "10000 at site s02 on 2001-01-10" in capsys.readouterr().err
