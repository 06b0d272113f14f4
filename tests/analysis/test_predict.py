"""Conditional simulation, against closed forms and by its coverage."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from known import correlation, described, known_run, layout, simulated
from problems import fit_small, small_data
from scipy import stats

import hpcgsm

SITES = layout(9)


def samples_of(run, *arguments, **options):
    path = run.directory / "samples.nc"
    table = hpcgsm.predict(run, *arguments, samples_output=path, quiet=True, **options)
    return table, xr.load_dataset(path, engine="h5netcdf")["values"].values


def assert_law(draws, cdf):
    """The chains are independent of each other, so the error comes from their spread."""
    chances = cdf(draws).reshape(50, -1)
    for statistic, expected in ((chances, 0.5), (np.abs(chances - 0.5), 0.25), (np.abs(chances - 0.5) > 0.45, 0.1)):
        assert stats.ttest_1samp(statistic.mean(axis=0), expected).pvalue > 1e-4


@pytest.mark.parametrize("where", ["new", "held out"])
@pytest.mark.parametrize(("name", "df"), [("gaussian", 1e9), ("sm3", 4.0)])
def test_closed_forms(tmp_path, name, df, where):
    fitted = SITES[:7] if where == "new" else SITES
    values = simulated(described(name, SITES), 40)
    values.iloc[2] *= 3
    values.iloc[2, 1] = np.nan
    run = known_run(tmp_path, described(name, fitted), values[fitted.index])
    targets = {"sites": SITES[7:]} if where == "new" else {"hold_out": ["s07", "s08"]}
    table, draws = samples_of(run, ["2001-01-03"], samples=4000, levels=[1.0], **targets)

    seen, matrix = [0, 2, 3, 4, 5, 6], correlation(SITES)
    given, slopes = values.iloc[2, seen].to_numpy(), np.linalg.solve(matrix[np.ix_(seen, seen)], matrix[seen, 7:])
    widening = (df + given @ np.linalg.solve(matrix[np.ix_(seen, seen)], given)) / (df + 6)
    shape = widening * (matrix[7:, 7:] - matrix[7:, seen] @ slopes)
    for weights in ([1, 0], [0, 1], [1, -1]):
        assert_law(
            draws[:, 0] @ weights, stats.t(df + 6, given @ slopes @ weights, np.sqrt(weights @ shape @ weights)).cdf
        )
    np.testing.assert_allclose(table["median"], np.median(draws[:, 0], axis=0), rtol=1e-5)
    np.testing.assert_allclose(table["p_above_1"], (draws[:, 0] > 1).mean(axis=0))


def test_a_censored_value_only_bounds_its_site(tmp_path):
    config = described("sm3", SITES[:3])
    values = simulated(config, 200)
    values.iloc[0] = [3.0, -50.0, 0.0]
    run = known_run(tmp_path, config, values, threshold=0.8)
    _, draws = samples_of(run, ["2001-01-01"], hold_out=["s02"], samples=4000)
    matrix = correlation(SITES[:3])
    rest = (4 + 9) / 5 * (matrix[1:, 1:] - np.outer(matrix[0, 1:], matrix[0, 1:]))
    direct = stats.multivariate_t(3 * matrix[0, 1:], rest, df=5).rvs(2_000_000, random_state=0)
    assert_law(draws[:, 0, 0], stats.ecdf(direct[direct[:, 0] <= values["s01"].quantile(0.8), 1]).cdf.evaluate)


@pytest.mark.parametrize("name", ["gaussian", "hot", "lm2", "lsm1", "shot", "stable"])
def test_intervals_cover_nine_times_in_ten(tmp_path, name):
    config = described(name, SITES, "uniform" if name == "stable" else "identity")
    values = simulated(config, 900)
    gappy = values.mask(np.random.default_rng(0).random(values.shape) < 0.05)
    run = known_run(tmp_path, config, gappy, threshold=0.7)
    table = hpcgsm.predict(run, "all", hold_out=["s04"], samples=200, quiet=True)
    covered = ((table["lower"] < values["s04"].values) & (values["s04"].values < table["upper"])).to_numpy()
    is_stormy = (gappy.drop(columns="s04") > gappy.quantile(0.9)[:-1].max()).any(axis=1).to_numpy()
    for chosen in (covered, covered[is_stormy]):
        # Quantiles of n independent samples would cover 0.9 (n - 1) / (n + 1).
        assert stats.binomtest(chosen.sum(), len(chosen), 0.9 * 199 / 201).pvalue > 1e-4
    direct = np.diff(values["s04"].quantile([0.05, 0.95]))[0]
    assert (table["upper"] - table["lower"]).median() < 0.95 * direct, "intervals that ignored the day would cover too"


def test_new_sites_carry_the_error_of_their_own_level(tmp_path):
    """Each new site has a level that the fit has not seen, so one day of each is an independent trial."""
    everywhere, rng = layout(330), np.random.default_rng(1)
    config = described("gaussian", everywhere, "linear", tau=4.0, mu=list(rng.normal(5 + 2 * everywhere["x"], 1)))
    values, fitted = simulated(config, 100), everywhere[:30]
    config = described("gaussian", fitted, "linear", tau=4.0, tau_mu=1.0)
    sections = {"margins": {"covariates": ["x"]}, "inference": {"chains": 1, "warmup": 30, "draws": 50}}
    run = known_run(tmp_path, config, values[fitted.index], **sections)
    table = hpcgsm.predict(run, "2001-01-05", sites=everywhere[30:], quiet=True)
    truth = values.iloc[4, 30:].to_numpy()
    assert stats.binomtest(((table["lower"] < truth) & (truth < table["upper"])).sum(), 300, 0.9).pvalue > 1e-4


@pytest.mark.parametrize("kind", ["linear", "ranks", "gpd"])
def test_a_scenario_raises_its_neighbours_on_the_datas_scale(tmp_path, kind):
    sections = {"model": {"name": "hot"}, "margins": {"kind": kind}, "inference": {"warmup": 20, "draws": 20}}
    run = fit_small(
        tmp_path, days=500, transform=lambda y: 100 + 10 * y, data={"standardize": "median-iqr"}, **sections
    )
    table = hpcgsm.predict(run, scenario={"s1": "20y"}, samples=200, quiet=True).set_index("site")
    levels = hpcgsm.return_levels(run, [20], quiet=True).sites.set_index("site")
    assert table.loc["s1", "median"] == pytest.approx(
        levels.loc["s1", "estimate"], rel=1e-12, abs=6 * levels.loc["s1", "mc_error"]
    )
    assert (table["p_above_threshold"] > 0.3).all()
    # Further off, half the samples are below the threshold, where gpd margins give the threshold itself.
    copy = hpcgsm.predict(run, scenario={"s1": 170}, sites=small_data()[1][1:2], samples=200, quiet=True)
    assert 100 < copy["lower"][0] < copy["median"][0] < 200
    assert pd.read_csv(tmp_path / "predictions.csv")["site"].tolist() == ["s1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either days or a scenario"),
        ({"days": ["1999-01-01"]}, "no day '1999-01-01'"),
        ({"days": "2001", "hold_out": ["s9"]}, "no site 's9'"),
        ({"scenario": {"s1": "high"}}, "a period such as"),
        ({"days": "2001", "sites": {"site": ["far"], "x": [9], "y": [9]}}, "No knot reaches far"),
        ({"days": "2001", "output": "table.xls"}, "must end in"),
    ],
)
def test_bad_requests_are_explained(unbroken, options, message):
    with pytest.raises(hpcgsm.InputError, match=message):
        hpcgsm.predict(unbroken, **options)
