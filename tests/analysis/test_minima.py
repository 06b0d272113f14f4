"""The minima of negated values are the mirror of the values' maxima, in every command."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from problems import small_config, small_data, uniform

import hpcgsm
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.model.prior import UnconstrainedPrior
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

CASES = {
    "linear": {},
    "standardised": {"data": {"standardize": "median-iqr"}, "transform": np.abs},
    "ranks": {"margins": {"kind": "ranks"}, "model": {"name": "student"}, "inference": {"method": "censored"}},
    "gpd": {
        "margins": {"kind": "gpd", "joint": False},
        "data": {"resolution": 0.25},
        "transform": lambda y: (4 * y).round() / 4,
    },
    "gev": {"margins": {"kind": "gev", "joint": False}, "model": {"name": "hot"}, "data": {"threshold": "none"}},
    "uniform": {"margins": {"kind": "uniform"}, "model": {"name": "hot"}, "transform": uniform},
}


def mirrored_configs(folder, name):
    upper = small_config(sites=4, run={"directory": folder / "upper"}, **CASES[name])
    upper["data"]["sites"]["basin"] = "all"
    data = upper["data"] | {"values": (name == "uniform") - upper["data"]["values"], "tail": "lower"}
    return upper, upper | {"data": data, "run": {"directory": folder / "lower"}}


def assert_mirrored(upper, lower, mirror=0):
    swapped = {"lower": "upper", "upper": "lower"}
    for name, column in upper.items():
        other = lower[swapped.get(name, name.replace("above", "?").replace("below", "above").replace("?", "below"))]
        if name in ("estimate", "median", "lower", "upper", "threshold"):
            np.testing.assert_allclose(column, mirror - other, rtol=1e-4, err_msg=name)
        elif name == "flag":
            assert list(column.str.replace("below", "above")) == list(other)
        elif column.dtype.kind in "fi":
            np.testing.assert_allclose(column, other, rtol=1e-4, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("linear", "standardised")])
def test_answers_are_mirrored(name, tmp_path):
    runs, mirror = [hpcgsm.fit(own, quiet=True) for own in mirrored_configs(tmp_path, name)], int(name == "uniform")
    upper, lower = (hpcgsm.return_levels(run, [0.005, 1], regions="basin", draws=4, quiet=True) for run in runs)
    if (
        name == "gev"
    ):  # a draw of the location is in the user's sign, so it is as likely as the mirror's but not the same
        assert_mirrored(upper.sites[["estimate", "observed"]], lower.sites)
        return
    assert_mirrored(upper.sites, lower.sites, mirror)
    assert_mirrored(upper.regions, lower.regions, mirror)
    pd.testing.assert_frame_equal(*(own.shares.drop(columns="flag") for own in (upper, lower)), rtol=1e-4)
    assert_mirrored(*(hpcgsm.predict(run, "2001-01-07", samples=50, quiet=True) for run in runs), mirror)
    upper, lower = (hpcgsm.simulate(run, 5, quiet=True) for run in runs)
    np.testing.assert_allclose(upper, mirror - lower, rtol=1e-4)
    np.testing.assert_allclose(upper["threshold"], mirror - lower["threshold"])


@pytest.mark.parametrize("name", ["linear", "standardised"])
def test_mu_keeps_the_users_sign(name, tmp_path):
    """The chains differ, since mu's coefficients are drawn in that sign, so the same values are put to both models."""
    upper, lower = (build_problem(load_config(own)) for own in mirrored_configs(tmp_path, name))
    values = upper.model.fixed | {
        "gamma": 3.0,
        "tau": 2.0,
        "tau_mu": 1.0,
        "range": 0.3,
        "ratio": 0.8,
        "mu": np.arange(4.0),
    }
    points, levels = [], []
    for problem, own in ((upper, values), (lower, values | {"mu": -values["mu"]})):
        prior, model = UnconstrainedPrior(problem.model), problem.model
        points.append(prior.at(prior.position_of(own)))
        fitted = Fitted(problem, {key: np.array([value]) for key, value in own.items()}, tmp_path)
        levels.append(PredictionSites.of_fit(fitted).upper_quantile(np.array([[0.01]]), own))
        found = model.margins.to_levels(problem.censored.observed, model.mixture, own)
        gradient = model.flatten(found.pullback(np.ones((60, 4)), np.ones(found.excess.shape), False, True))
        levels.append(np.hstack([found.base, points[-1].pullback(gradient), points[-1].position, points[-1].gradient]))
    np.testing.assert_allclose(levels[0], -levels[2])
    np.testing.assert_allclose(levels[1], levels[3])
    np.testing.assert_allclose(points[1].values["mu"], -values["mu"], atol=1e-12)


def test_a_gev_location_keeps_the_users_sign(tmp_path):
    runs = [hpcgsm.fit(own, quiet=True) for own in mirrored_configs(tmp_path, "gev")]
    upper, lower = (xr.load_dataset(run.directory / "posterior.nc", group="constant_data") for run in runs)
    np.testing.assert_allclose(upper["margin_location"], -lower["margin_location"], rtol=1e-5)


def test_the_pages_and_the_comparison_are_mirrored(tmp_path):
    configs = mirrored_configs(tmp_path, "gpd")
    upper, lower = (hpcgsm.explore(own).tables for own in configs)
    for name in upper:
        assert_mirrored(upper[name], lower[name])
    runs = [hpcgsm.fit(own, quiet=True) for own in configs]
    upper, lower = (hpcgsm.report(run, quiet=True).read_text("utf-8") for run in runs)
    verdicts = [re.search(r"The sites.{1,6} own tails[^<]*", page)[0] for page in (upper, lower)]
    assert verdicts[0] == verdicts[1]
    assert "censored above each site" in lower
    assert_mirrored(*(hpcgsm.compare(run, days=20, quiet=True) for run in runs))


def test_either_quantile_keeps_the_lowest_values_and_blocks_take_minima():
    values, sites = small_data(days=730, gaps=0)
    data = {"values": values, "sites": sites, "tail": "lower"}
    for threshold in (0.05, 0.95):
        observed = build_problem(load_config({"data": data | {"threshold": threshold}})).censored.observed
        np.testing.assert_array_equal(observed.exceeds, values < values.quantile(0.05))
    np.testing.assert_array_equal(hpcgsm.read_data({"data": data | {"maxima": "year"}}), values.resample("YE").min())
