"""The answers of a fit with a trend and a season, against the truth."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from climates import DAYS, warming_maxima, warming_record
from processes import command, needs_mpi
from scipy import stats
from seasons import FIRST, config_of

import hpcgsm
from hpcgsm.analysis.attribution_table import BEYOND, BEYOND_BOTH, NO_VALUE
from hpcgsm.analysis.climate import OUTSIDE
from hpcgsm.analysis.unsteadiness import Passes

WARM, COOL = {"warming": 1}, {"warming": 0}
FIELD = {"field": {"kind": "powered-exponential"}, "fixed": {"smoothness": 1, "ratio": 0.9999}}


def fitted(folder, record, data=(), inference=(), **margins):
    values, sites, covariates, _ = record
    settings = {"data": {"time_covariates": covariates, **dict(data)}, "margins": FIRST | margins, **FIELD}
    settings["inference"] = dict(inference) or {"warmup": 20, "draws": 10}
    return hpcgsm.fit(config_of(values, sites.assign(basin="all"), folder, **settings), quiet=True)


@pytest.fixture(scope="module")
def record():
    values, *rest = warming_record(np.random.default_rng(0), shift=4, wave=6, years=30, days=365, sites=5)
    values.iloc[100, 0] = np.nan
    return values, *rest


@pytest.fixture(scope="module")
def run(record, tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("warming"), record, trend=["warming"], season=1, change="shift")


@pytest.fixture(scope="module")
def steady(record, tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("steady"), record)


def errors(table, truth):
    """In standard deviations, as a 95% interval implies them."""
    return np.abs(table["estimate"].to_numpy() - truth) * 3.92 / (table["upper"] - table["lower"]).to_numpy()


def rows(table, quantity):
    return table[table["quantity"] == quantity].set_index("site")


@pytest.mark.parametrize("warming", [0, 1])
def test_levels_are_those_of_the_stated_climate_over_the_whole_year(run, record, warming):
    table = hpcgsm.return_levels(run, [2], at={"warming": warming}, draws=60).sites
    assert errors(table, record[3].level(1 / (2 * 365), warming)).max() < 3.5
    assert (table["upper"] - table["lower"]).max() < 0.4 * table["estimate"].min()
    assert set(table["climate"]) == {f"warming={warming}"}
    assert abs(table["observed"].sum() - table["expected"].sum()) < 4 * np.sqrt(2 * table["expected"].sum())


def test_the_default_climate_is_the_last_years_and_a_far_one_is_flagged(run, record, capsys):
    default = hpcgsm.return_levels(run, [10], draws=4).sites
    stated = hpcgsm.return_levels(run, [10], at={"warming": record[2]["warming"].iloc[-1]}, draws=4).sites
    np.testing.assert_allclose(default["estimate"], stated["estimate"])
    assert "last year" in default["climate"][0]
    assert "outside the record" not in capsys.readouterr().err
    assert set(hpcgsm.return_levels(run, [10], at={"warming": 3}, draws=4).sites["flag"]) == {OUTSIDE}
    assert "warming = 3, where the record runs" in capsys.readouterr().err


def test_the_trends_error_widens_a_far_climates_interval(run):
    near, far = (hpcgsm.return_levels(run, [1], at={"warming": own}, draws=60).sites["sd"] for own in (0.3, 30))
    slope_sd = xr.load_dataset(run.directory / "posterior.nc", group="constant_data")["trend_sd"].values[0]
    np.testing.assert_allclose(far, np.hypot(near, 29.7 * slope_sd), rtol=0.25)


def test_a_design_life_adds_up_its_years(run, record):
    life = pd.DataFrame({"year": range(2031, 2051), "warming": 1.0})
    table = hpcgsm.return_levels(run, [50], at=WARM, design_life=life, draws=40).sites
    np.testing.assert_allclose(table["life_chance"], 1 - np.exp(-20 / 50), rtol=1e-3)
    assert (table["life_chance_lower"] < table["life_chance"]).all()
    rising = hpcgsm.return_levels(run, [50], at=WARM, design_life=life.assign(warming=np.linspace(1, 3, 20)), draws=4)
    assert (rising.sites["life_chance"] > table["life_chance"]).all()
    assert set(rising.sites["life"]) == {"2031-2050, outside the record"}
    with pytest.raises(hpcgsm.InputError, match="no row for 2032"):
        hpcgsm.return_levels(run, design_life=life.drop(1))


def test_attribution_finds_the_true_ratio_and_change(run, record):
    truth, chance = record[3], 1 / (2 * 365)
    table = hpcgsm.attribute(run, WARM, COOL, period=2, regions="basin", draws=80)
    ratio, change = rows(table, "probability_ratio"), rows(table, "intensity_change")
    assert list(ratio.index[5:]) == ["all", "all: 50% of its sites"]
    logarithms = np.log(ratio[["estimate", "lower", "upper"]][:5])
    assert errors(logarithms, np.log(chance / truth.chance(truth.level(chance, 1), 0))).max() < 3.5
    assert errors(change[:6], [*truth.shift, truth.shift.mean()]).max() < 3.5
    assert (ratio["lower"] > 1).all()
    assert change["estimate"]["all"] == pytest.approx(change["estimate"][:5].mean(), rel=0.05)
    pd.testing.assert_series_equal(pd.read_csv(run.directory / "attribution.csv")["estimate"], table["estimate"])


def test_a_regions_ratio_is_that_of_plain_simulation(run):
    """Each simulation has about 300 events, and so an error of under a tenth."""
    now, before = (hpcgsm.simulate(run, 365 * 800, at=own, seed=2).values.mean(axis=1) for own in (WARM, COOL))
    level = np.sort(before)[-300]
    table = hpcgsm.attribute(run, WARM, COOL, level=level, regions="basin", draws=80)
    found = rows(table, "probability_ratio").loc["all"]
    assert found["estimate"] == pytest.approx(np.sum(now > level) / 300, rel=0.2)
    assert found["period"] == pytest.approx(800 / np.sum(now > level), rel=0.25)


def test_the_three_kinds_of_event_agree_and_equal_climates_give_no_change(run, record):
    by_day = hpcgsm.attribute(run, WARM, COOL, day="1981-04-11", draws=40)
    assert by_day["flag"][0] == NO_VALUE
    assert by_day.loc[:1, ["estimate", "lower", "upper"]].isna().all(axis=None)
    level, period = by_day.loc[2, ["level", "period"]]
    assert level == record[0].iloc[100, 1]
    for event in ({"level": level}, {"period": period}):
        found = hpcgsm.attribute(run, WARM, COOL, **event, draws=40)
        np.testing.assert_allclose(found["estimate"][2:4], by_day["estimate"][2:4], rtol=0.01)
    same = hpcgsm.attribute(run, WARM, WARM, period=10, draws=40)[["estimate", "lower", "upper"]]
    np.testing.assert_allclose(same, np.tile([[1], [0]], (5, 3)), atol=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_event_beyond_the_counterfactuals_bound_has_an_infinite_ratio_and_a_lower_limit(sign, rng, tmp_path):
    values, *rest = warming_maxima(rng, shift=3, years=100, shape=-0.4)
    data = {"threshold": None, "tail": "upper" if sign > 0 else "lower"}
    margins = {"kind": "gev", "trend": ["warming"], "site_effects": ["location"], "change": "shift"}
    run = fitted(tmp_path, (sign * values, *rest), data, {"method": "two-step"}, **margins)
    table = hpcgsm.attribute(run, WARM, COOL, period=20, draws=80)
    ratio = rows(table, "probability_ratio")
    assert np.isinf(ratio[["estimate", "upper"]]).all(axis=None)
    assert (ratio["lower"] > 10).all()
    assert set(ratio["flag"]) == {BEYOND}
    assert errors(rows(table, "intensity_change"), sign * 3).max() < 3.5
    far = hpcgsm.attribute(run, WARM, COOL, level=sign * 100, draws=40)
    assert set(far["flag"]) == {BEYOND_BOTH}
    assert (rows(hpcgsm.attribute(run, COOL, WARM, period=20, draws=40), "probability_ratio")["upper"] < 1).all()


def test_simulated_days_go_through_the_year_in_their_climate(run, record):
    days = hpcgsm.simulate(run, 365 * 200, at=WARM).values.reshape(200, 365, -1)
    truth = record[3]
    for season in (slice(0, 40), slice(180, 220)):
        level = truth.law.isf(0.1) + truth.shift + truth.wave[season, None]
        assert np.mean(days[:, season] > level) == pytest.approx(0.1, abs=0.025)
        assert np.mean(days[:, season] > level - truth.law.isf(0.1) + truth.law.median()) == pytest.approx(0.5, abs=0.1)


def test_predictions_keep_a_days_own_values_and_follow_its_threshold(run, record):
    values, days = record[0], ["1982-01-20", "2010-07-20"]
    wettest = str(values.mean(axis=1).idxmax().date())
    table = hpcgsm.predict(run, [*days, wettest], samples=50).set_index(["day", "site"])
    np.testing.assert_allclose(table.loc[wettest, "median"], values.loc[wettest])
    rise = table.loc[days[1], "threshold"] - table.loc[days[0], "threshold"]
    np.testing.assert_allclose(rise, 12 + record[3].shift * np.ptp(record[2]["warming"][[1, 29]]), atol=2.5)
    new = pd.DataFrame({"x": [0.5], "y": [0.5]}, pd.Index(["new"], name="site"))
    scenario = {"sites": new, "scenario": {"s0": "20y"}, "samples": 100}
    warm, cool = (hpcgsm.predict(run, **scenario, at=own)["median"][0] for own in (WARM, COOL))
    assert warm - cool == pytest.approx(4, abs=2)


def test_compare_prefers_the_fit_that_follows_the_climate(run, steady):
    table = hpcgsm.compare(steady, run, days=600)
    assert table["run"][0].endswith(run.directory.name)
    assert table["difference"][1] < -2 * table["difference_se"][1]
    assert table["dic"].isna().all()


def test_a_steady_fit_to_a_trend_is_warned_of_and_cannot_attribute(run, steady, capsys):
    assert any("trend that this fit ignores" in own for own in steady.warnings)
    assert not any("trend" in own for own in run.warnings)
    hpcgsm.return_levels(steady, draws=2)
    assert "trend that this fit ignores" in capsys.readouterr().err
    for ask in (lambda: hpcgsm.return_levels(steady, at=WARM), lambda: hpcgsm.attribute(steady, WARM, COOL, period=2)):
        with pytest.raises(hpcgsm.InputError, match="needs a fit with a trend"):
            ask()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "one of a period"),
        ({"period": 2, "level": 3}, "one of a period"),
        ({"day": "1990"}, "must be one row"),
        ({"period": 2, "factual": {"warmin": 1}}, "Did you mean 'warming'"),
        ({"period": 2, "factual": {"warming": np.nan}}, "must be a number"),
        ({"period": 2, "factual": {}}, "both climates"),
    ],
)
def test_a_bad_question_is_explained(run, arguments, message):
    with pytest.raises(hpcgsm.InputError, match=message):
        hpcgsm.attribute(run, **{"factual": WARM, "counterfactual": COOL} | arguments)


def test_other_covariates_make_another_run(run, record):
    values, sites, covariates, truth = record
    changed = values, sites, covariates.assign(warming=covariates["warming"] ** 2), truth
    with pytest.raises(hpcgsm.InputError, match="time covariates have changed"):
        fitted(run.directory, changed, trend=["warming"], season=1, change="shift")


def test_joint_margins_take_a_trend_too(rng, tmp_path):
    record = warming_record(rng, growth=0.4, sites=4)
    run = fitted(tmp_path, record, joint=True, trend=["warming"])
    table = hpcgsm.return_levels(run, [1], at=WARM, draws=40).sites
    assert errors(table, record[3].level(1 / DAYS, 1)).max() < 3.5


@needs_mpi
def test_the_command_gives_the_same_table_on_two_ranks(run, tmp_path):
    flags = ["--factual=warming=1", "--counterfactual=warming=0", "--period=5", "--draws=40"]
    done = command("attribute", run.directory, *flags, f"--output={tmp_path / 'two.csv'}", ranks=2)
    assert done.returncode == 0, done.stderr
    hpcgsm.attribute(run, WARM, COOL, period=5, draws=40, output=tmp_path / "one.csv")
    assert (tmp_path / "one.csv").read_text() == (tmp_path / "two.csv").read_text()


def test_the_report_maps_the_trend_and_checks_each_decade_and_month(run):
    figures = hpcgsm.figures(run, quiet=True)
    assert "for each unit of warming" in figures["trend"].axes[0].get_title()
    by_decade, by_month = (own.lines[0].get_ydata() for own in figures["calibration"].axes)
    assert (len(by_decade), len(by_month)) == (4, 12)


def test_the_tests_of_trend_and_season_keep_their_size_with_dependent_days(rng):
    found = []
    for _ in range(100):
        values = warming_record(rng, years=15, sites=4, persistence=0.8)[0]
        passes = Passes(values.to_numpy(), list(values.index.strftime("%Y-%m-%d")))
        found.append([passes.trend_in_time().p_value < 0.1, passes.season().p_value < 0.1])
    assert np.sum(found, axis=0).max() <= stats.binom.ppf(0.999, 100, 0.1)


def test_init_and_explore_find_the_trend_and_the_season(record, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values, sites, covariates, _ = record
    (3 * values.index.month.isin([6, 7, 8])[:, None] + values - 20).to_csv("values.csv")
    sites.to_csv("sites.csv")
    covariates.assign(noise=np.random.default_rng(1).standard_normal(30)).to_csv("time.csv", index=False)
    text = hpcgsm.init("values.csv", "sites.csv", set={"data.time_covariates": "time.csv"}).read_text()
    assert all(own in text for own in ('trend = ["warming"]', "\nseason = ", 'change = "shift"', "times as frequent"))
    found = hpcgsm.explore({"data": {"values": "values.csv", "sites": "sites.csv"}})
    assert sum("have a trend" in own or "strong season" in own for own in found.warnings) == 2
    assert found.tables["months"]["relative_rate"].idxmax() in (5, 6, 7)
    assert "change" in found.figures
