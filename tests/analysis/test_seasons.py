import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from climates import warming_record
from known import described, layout
from processes import command
from scipy import stats
from seasons import FIRST, config_of
from storms import DAYS, by_season, fit_rain, is_binomial, rain, totals

import hpcgsm
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.regions import read_regions
from hpcgsm.analysis.seasons import storms
from hpcgsm.analysis.seasons.windows import Window
from hpcgsm.data.timeline import Timeline
from hpcgsm.parallel.pool import on_every_rank

PERIODS, YEARS = np.array([1, 5, 20]), 6000


@pytest.fixture(scope="module")
def record():
    return rain(np.random.default_rng(0))


@pytest.fixture(scope="module")
def run(tmp_path_factory, record):
    return fit_rain(tmp_path_factory.mktemp("persistent"), *record[:2])


@pytest.fixture(scope="module")
def independent(tmp_path_factory, record):
    return fit_rain(tmp_path_factory.mktemp("independent"), *record[:2], model={})


@pytest.fixture(scope="module")
def known():
    """Many seasons whose margins and persistence have no error, from which the levels can be read off."""
    values, table, _ = rain(np.random.default_rng(1), years=10)
    return values, table, {"margin_scale": 5.0, "margin_shape": 0.1, "persistence": 0.7, "persistence_local": 0.4}


def checks_of(run, **options):
    return on_every_rank(lambda pool: storms.check_storms(pool, Fitted.of(run), **options), quiet=True)


def assert_periods(maxima, levels, other_years):
    """The levels are from another simulation, whose noise adds to that of the maxima (years,)."""
    chances = -np.expm1(-1 / PERIODS)
    sd = np.sqrt(chances * (1 - chances) * (1 / len(maxima) + 1 / other_years))
    assert (np.abs(np.mean(maxima[:, None] > np.asarray(levels), axis=0) - chances) < 4.5 * sd).all()


@pytest.mark.parametrize("length", [1, 2, 3, 7, 12])
def test_windows_are_pandas_own_within_each_season(rng, length):
    values = pd.DataFrame(rng.random((90, 2))).mask(rng.random((90, 2)) < 0.02)
    timeline = Timeline.of_record([], 90, 30)
    rolling = values.groupby(timeline.years).rolling(length)
    np.testing.assert_allclose(Window(length, "total").of(values.to_numpy(), timeline), rolling.sum())
    np.testing.assert_allclose(Window(length).of(values.to_numpy(), timeline), rolling.mean())
    np.testing.assert_allclose(Window(length).peaks(values.to_numpy(), timeline), rolling.max())


def test_years_are_the_datas_seasons_and_files_hold_the_same(run, record, tmp_path):
    found = hpcgsm.simulate(run, years=25, quiet=True)
    assert found.dims == ("day", "site")
    np.testing.assert_array_equal(found["year"], np.repeat(np.arange(1, 26), DAYS))
    np.testing.assert_array_equal(found["month"][:DAYS], record[0].index.month[:DAYS])
    for name in ("a.nc", "a.csv"):
        hpcgsm.simulate(run, years=25, output=tmp_path / name, quiet=True)
    written = xr.load_dataset(tmp_path / "a.nc")["values"]
    np.testing.assert_allclose(written, found, rtol=1e-6)
    np.testing.assert_array_equal(written["year"], found["year"])
    again = hpcgsm.read_data({"data": {"values": tmp_path / "a.csv", "sites": record[1]}})
    np.testing.assert_allclose(again, found, rtol=1e-6)
    assert list(again["date"].values[[0, -1]]) == ["0001-04-01", "0025-05-30"]


def test_seasons_do_not_run_into_one_another(run):
    wet = by_season(hpcgsm.simulate(run, years=3000, quiet=True))[..., 0] > 0
    assert is_binomial(np.sum(wet[1:, 0] & wet[:-1, -1]), wet[:-1, -1].sum(), wet.mean())
    assert wet[:, 1][wet[:, 0]].mean() > wet.mean() + 0.2


def test_ranks_give_the_same_seasons_and_events(run, tmp_path):
    for name in ("simulate", "events"):
        for ranks in (None, 3):
            done = command(name, run.directory, "--years=45", f"--output={tmp_path / f'{ranks}.nc'}", ranks=ranks)
            assert done.returncode == 0, done.stderr
        xr.testing.assert_identical(*(xr.load_dataset(tmp_path / f"{own}.nc") for own in (None, 3)))


def test_many_years_take_the_memory_of_a_few(tmp_path):
    config, peaks = described("gaussian", layout(20), persistence=0.5), []
    config["model"]["persistence"] = True
    for years in (10, 30, 1500):
        tracemalloc.start()
        hpcgsm.simulate(config, years=years, days_per_year=365, output=tmp_path / "a.nc", quiet=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_levels_of_a_duration_are_passed_as_often_as_they_say(tmp_path, known, tail):
    (values, table, fixed), sign = known, 1 if tail == "upper" else -1
    run = fit_rain(tmp_path, sign * values, table, fixed=fixed, data={"tail": tail})
    asked = {"duration": 3, "statistic": "total", "regions": "basin", "levels": [sign * 15.0], "shares": [0.3, 1]}
    found = hpcgsm.return_levels(run, PERIODS, draws=80, quiet=True, **asked)
    days = sign * by_season(hpcgsm.simulate(run, years=YEARS, quiet=True))
    assert set(found.sites["statistic"]) == {"3-day total"}
    for site, levels in enumerate(sign * found.sites["estimate"].to_numpy().reshape(6, -1)):
        assert_periods(totals(days[..., site], 3).max(axis=1), levels, 4000)
    members, weights = read_regions("basin", Fitted.of(run).problem.dataset.sites)["a"]
    assert_periods(totals(days[..., members] @ weights, 3).max(axis=1), sign * found.regions["estimate"][:3], 4000)
    reached = (totals(days[..., members] > 15, 3) > 0).mean(axis=2).max(axis=1)
    for row in found.shares[:2].itertuples():
        chance = np.mean(reached >= row.share)
        assert row.estimate == pytest.approx(chance, abs=4.5 * np.sqrt(chance * (1 - chance) * (1 / YEARS + 1 / 4000)))
    for own in found:
        assert ((own["lower"] <= own["estimate"]) & (own["estimate"] <= own["upper"])).all()
    observed = totals(values.to_numpy().reshape(10, DAYS, 6), 3).max(axis=1)[..., None] > sign * found.sites[
        "estimate"
    ].to_numpy().reshape(6, -1)
    np.testing.assert_array_equal(found.sites["observed"], observed.sum(axis=0).ravel())


def test_the_yearly_maximums_level_follows_from_the_extremal_index(tmp_path, known):
    run = fit_rain(tmp_path, *known[:2], fixed=known[2])
    found = hpcgsm.return_levels(run, PERIODS, regions="basin", draws=20, quiet=True)
    days = by_season(hpcgsm.simulate(run, years=YEARS, quiet=True))
    for site, levels in enumerate(found.sites["yearly_estimate"].to_numpy().reshape(6, -1)):
        assert_periods(days[..., site].max(axis=1), levels, YEARS)
    for table in found[:2]:
        assert (table["yearly_estimate"] < table["estimate"]).all()
        assert table["extremal_index"][0] < table["extremal_index"][2] < 1


def test_intervals_of_a_duration_are_as_wide_as_the_daily_ones_in_proportion(run):
    """Both come mostly from the margins, and one is exact while the other is simulated."""
    daily, longer = (
        hpcgsm.return_levels(run, [20], duration=own, statistic="mean", draws=100, quiet=True).sites for own in (1, 2)
    )
    ratios = (longer["sd"] / longer["estimate"]) / (daily["sd"] / daily["estimate"])
    assert ratios.between(0.7, 1.3).all()
    assert (longer["estimate"] < daily["estimate"]).all()


def test_checks_pass_the_right_model_and_fail_independent_days(run, independent, capsys):
    assert not checks_of(run).table["fails"].any()
    wrong = checks_of(independent)
    assert wrong.fails(storms.AGAIN)
    assert wrong.fails(storms.SPELLS)
    assert not wrong.fails(storms.AREA)
    for own, fails in ((run, False), (independent, True)):
        tables = hpcgsm.return_levels(own, [5], duration=5, regions="basin", levels=[12], draws=2, quiet=True)
        assert all((table["flag"] == storms.FAILS).all() == fails for table in tables)
        assert ("Set model.persistence = true" in capsys.readouterr().err) == fails
    assert "differ from it in the chance of exceeding again" in hpcgsm.report(independent, quiet=True).read_text()


def test_storms_of_the_wrong_size_flag_the_shares_of_single_days(tmp_path, record):
    run = fit_rain(tmp_path, *record[:2], fixed={"range": 0.01})
    assert checks_of(run).fails(storms.AREA)
    found = hpcgsm.return_levels(run, [1], regions="basin", shares=[0.3], draws=2, quiet=True)
    assert set(found.shares["flag"]) == {storms.FAILS}


def test_a_shift_moves_a_mean_of_several_days_by_itself_and_a_total_by_as_many_times(tmp_path, rng):
    values, table, covariates, _ = warming_record(rng, shift=3.0, sites=4, scatter=0, persistence=0.5)
    sections = {"data": {"time_covariates": covariates}, "margins": FIRST | {"trend": ["warming"], "change": "shift"}}
    config = config_of(values, table.assign(basin="all"), tmp_path, model={"persistence": True}, **sections)
    run, climates = hpcgsm.fit(config, quiet=True), ({"warming": 1}, {"warming": 0})
    daily = hpcgsm.attribute(run, *climates, period=5, draws=100, quiet=True).query("quantity == 'intensity_change'")
    found = hpcgsm.attribute(
        run, *climates, period=5, duration=4, statistic="total", regions="basin", draws=100, quiet=True
    )
    changes, ratios = (found[found["quantity"] == own] for own in ("intensity_change", "probability_ratio"))
    np.testing.assert_allclose(changes["estimate"][:4], 4 * daily["estimate"], rtol=1e-6)
    widths = [(own["upper"] - own["lower"]).to_numpy()[:4] for own in (changes, daily)]
    np.testing.assert_allclose(widths[0], 4 * widths[1], rtol=0.5)
    before = totals(by_season(hpcgsm.simulate(run, years=4000, at=climates[1], quiet=True)), 4).max(axis=1)
    rates = -np.log1p(-np.mean(before > ratios["level"].to_numpy()[:4], axis=0))
    np.testing.assert_allclose(
        np.log(ratios["estimate"][:4]), np.log(0.2 / rates), atol=4.5 * np.sqrt(2 / (4000 * rates.min()))
    )
    by_day = hpcgsm.attribute(run, *climates, day="1990-02-10", duration=4, statistic="mean", draws=40, quiet=True)
    np.testing.assert_allclose(by_day["level"][::2], values["1990-02-07":"1990-02-10"].mean())
    assert by_day["estimate"].isna().equals(by_day["flag"] == "passed in nearly every year")
    assert by_day["estimate"].isna().any()
    with pytest.raises(hpcgsm.InputError, match="4 days in a row that end on 1990-01-02"):
        hpcgsm.attribute(run, *climates, day="1990-01-02", duration=4, quiet=True)


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (hpcgsm.simulate, {}, "either a number of years or"),
        (hpcgsm.simulate, {"days": 5, "years": 5}, "either a number of years or"),
        (hpcgsm.simulate, {"years": 0}, "years must be a whole number"),
        (hpcgsm.simulate, {"years": 10**7 + 1}, "years can be at most"),
        (hpcgsm.return_levels, {"duration": 1.5}, "duration must be a whole number"),
        (hpcgsm.return_levels, {"duration": DAYS + 1}, "no year of the data has that many days"),
        (hpcgsm.return_levels, {"duration": 2, "statistic": "sum"}, '"total" or "mean"'),
        (hpcgsm.return_levels, {"duration": 2, "periods": [5000], "draws": 2}, "at most 1,000 years"),
    ],
)
def test_bad_questions_are_refused(run, call, options, message):
    with pytest.raises(hpcgsm.InputError, match=message):
        call(run, quiet=True, **options)


def test_a_grid_has_the_persistence_of_the_sites(run):
    wet = [by_season(hpcgsm.simulate(run, years=200, grid=own, quiet=True)) > 0 for own in (None, 0.3)]
    again = [np.sum(own[:, 1:] & own[:, :-1], axis=(1, 2)) / own[:, :-1].sum(axis=(1, 2)) for own in wet]
    assert stats.ttest_ind(*again).pvalue > 1e-4
