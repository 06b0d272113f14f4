"""Return levels, against long direct simulation."""

import json

import numpy as np
import pandas as pd
import pytest
from known import described, known_run, layout, simulated
from problems import SHARED_DATA, fit_small, needs_shared_data
from scipy import stats

import hpcgsm
from hpcgsm.analysis.regions import read_regions
from hpcgsm.data.sites import Sites

SITES, YEAR, DAYS = layout(8), 50, 1_000_000


def assert_passed_as_often(direct, rows, chances):
    """The count of days above a level is binomial, and the level has its own Monte Carlo error."""
    for row, chance in zip(rows.itertuples(), chances, strict=True):
        fewest, most = ((direct > row.estimate + side * 4 * row.mc_error).sum() for side in (1, -1))
        low, high = stats.binom(len(direct), chance).interval(1 - 1e-4)
        assert fewest <= high
        assert most >= low
        assert row.mc_error < 0.02 * abs(row.estimate)


@pytest.mark.parametrize(
    ("name", "fixed"),
    [("shot", {}), ("shot", {"beta": 0.7}), ("gaussian", {}), ("sm3", {}), ("lsm2", {}), ("stable", {})],
    ids=["shot", "light shot", "gaussian", "student", "lsm2", "stable"],
)
def test_sites_and_regions_match_direct_simulation(tmp_path, name, fixed):
    linear = {"tau": 4.0, "tau_mu": 1.0, "mu": list(np.linspace(3, 5, 8))} | fixed
    config = described(name, SITES, "uniform") if name == "stable" else described(name, SITES, "linear", **linear)
    direct = hpcgsm.simulate(config, DAYS, seed=5, quiet=True).values
    run = known_run(tmp_path, config, simulated(config, 300), threshold=0.8)
    level = float(np.quantile(direct, 0.99))
    options = {"regions": "side", "levels": [level], "shares": [0.5], "days_per_year": YEAR, "draws": 30}
    found, chances = hpcgsm.return_levels(run, [1, 100], quiet=True, **options), [1 / YEAR, 1 / (100 * YEAR)]
    for site, own in zip(SITES.index, direct.T, strict=True):
        assert_passed_as_often(own, found.sites[found.sites["site"] == site], chances)
    for region in ("west", "east"):
        inside = direct[:, SITES["side"] == region]
        areas = read_regions("side", Sites(SITES, "the sites"))[region].weights
        assert_passed_as_often(inside @ areas, found.regions[found.regions["region"] == region], chances)
        (row,) = found.shares[found.shares["region"] == region].itertuples()
        seen = np.mean((inside > level).mean(axis=1) >= 0.5)
        assert row.estimate == pytest.approx(seen, abs=4 * np.hypot(row.mc_error, np.sqrt(row.estimate / DAYS)))


@pytest.mark.parametrize(
    ("kind", "method"),
    [("linear", "mcmc"), ("ranks", "mcmc"), ("gpd", "mcmc"), ("ranks", "censored"), ("gev", "likelihood")],
)
def test_levels_are_in_the_datas_units_and_carry_the_fits_error(tmp_path, kind, method):
    data = {"standardize": "median-iqr", "units": "mm", "threshold": "none" if kind == "gev" else 0.8}
    inference = {"method": method, "warmup": 30, "draws": 40}
    sections = {"model": {"name": "sm3"}, "margins": {"kind": kind}, "inference": inference, "data": data}
    run = fit_small(tmp_path, days=1500, transform=lambda y: 200 + 30 * y, **sections)
    hpcgsm.return_levels(run, quiet=True)
    table = pd.read_csv(tmp_path / "return_levels.csv")
    assert list(table.columns[:6]) == ["site", "period", "estimate", "sd", "lower", "upper"]
    assert (list(table["period"][:5]), table["units"][0]) == ([1, 5, 10, 50, 100], "mm")
    assert (np.diff(table["estimate"].to_numpy().reshape(6, 5)) > 0).all()
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    effective = run.summary["ess_bulk"].min() if method == "mcmc" else 200
    assert (table["mc_error"] < 2 * table["sd"] / np.sqrt(effective)).all()
    assert 350 < table["estimate"][0] < 550  # the data pass about 440 once a year


def test_what_the_model_was_not_fitted_to_is_flagged(unbroken, tmp_path):
    found = hpcgsm.return_levels(unbroken, [0.005, 10], regions="elev", draws=4, output=tmp_path / "a.nc", quiet=True)
    assert list(found.sites["flag"][:2]) == ["below threshold", ""]
    assert list(found.regions["flag"][:2]) == ["leans on values below threshold", ""]
    assert {path.name for path in tmp_path.iterdir()} == {"a.nc", "a_regions.nc", "a_shares.nc"}


@pytest.mark.parametrize(("truth", "warning"), [("gaussian", ""), ("sm3", "so the levels are too low")])
def test_levels_that_the_record_contradicts_get_a_warning(tmp_path, capsys, truth, warning):
    run = known_run(tmp_path, described("gaussian", SITES), simulated(described(truth, SITES), 4000))
    hpcgsm.return_levels(run, draws=2, quiet=True)
    errors = capsys.readouterr().err
    assert ("The data pass" in errors, warning in errors) == (bool(warning), True)


def test_regions_from_geojson_with_a_hole(tmp_path):
    config = described("gaussian", SITES)
    run = known_run(tmp_path, config, simulated(config, 50))
    x, y = SITES.loc["s00", ["x", "y"]]
    hole = [[x - 1e-3, y - 1e-3], [x + 1e-3, y - 1e-3], [x, y + 1e-3], [x - 1e-3, y - 1e-3]]
    polygon = {"type": "MultiPolygon", "coordinates": [[[[0.5, 0], [1, 0], [1, 1], [0.5, 1], [0.5, 0]], hole]]}
    feature = {"type": "Feature", "properties": {"NAME": "=east"}, "geometry": polygon}
    (tmp_path / "r.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    found = hpcgsm.return_levels(run, [1], regions=tmp_path / "r.geojson", draws=2, quiet=True).regions
    assert (x > 0.5, found["sites"][0]) == (True, (SITES["x"] > 0.5).sum() - 1)
    assert pd.read_csv(tmp_path / "return_levels_regions.csv")["region"][0] == "'=east"
    (tmp_path / "r.geojson").write_text('{"type": "Point", "coordinates": [0, 0]}')
    with pytest.raises(hpcgsm.InputError, match="not GeoJSON of polygons"):
        hpcgsm.return_levels(run, regions=tmp_path / "r.geojson")


def test_the_days_in_a_year_come_from_the_dates_or_a_setting(tmp_path):
    config, dates = described("gaussian", SITES), pd.date_range("2001", "2004")
    values = simulated(config, 366).set_axis(dates[dates.month.isin([6, 7, 8, 9])])
    found = hpcgsm.return_levels(known_run(tmp_path / "dated", config, values), [10], quiet=True).sites
    np.testing.assert_allclose(found["estimate"], stats.norm.isf(1 / 1220))
    with pytest.raises(hpcgsm.InputError, match="days_per_year"):
        hpcgsm.return_levels(known_run(tmp_path / "bare", config, values.to_numpy()))


@needs_shared_data
def test_colorados_one_year_level_is_passed_about_once_a_year(tmp_path):
    folder = SHARED_DATA / "colorado_precip"
    config = {
        "data": {"values": folder / "values.csv.gz", "sites": folder / "sites.csv"},
        "model": {"name": "gaussian"},
        "field": {"kind": "matern"},
        "margins": {"kind": "gpd", "covariates": ["elev"], "joint": False},
        "inference": {"chains": 1, "warmup": 1, "draws": 2},
        "run": {"directory": tmp_path},
    }
    levels = hpcgsm.return_levels(hpcgsm.fit(config, quiet=True), [1], quiet=True).sites.set_index("site")["estimate"]
    values = pd.read_csv(folder / "values.csv.gz", index_col=0)
    by_year = (values > levels).groupby(values.index.str[:4]).sum().mean(axis=1) / values.notna().mean(axis=None)
    assert stats.ttest_1samp(by_year, 1).pvalue > 0.01


def test_using_the_same_draws_again_does_not_lower_the_error(tmp_path):
    run = fit_small(tmp_path, model={"name": "hot", "knots": None}, inference={"draws": 10})
    once, often = (hpcgsm.return_levels(run, [5], draws=draws, quiet=True).sites["mc_error"] for draws in (20, 320))
    assert (often > once / 2).all(), "sixteen times as many independent draws would quarter it"
