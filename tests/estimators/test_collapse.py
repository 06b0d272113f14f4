"""A fit whose field has collapsed, or lacks a nugget, says so and names the cure."""

import numpy as np
import pytest
from estimates import configured, correlation, fit
from problems import SHARED_DATA, needs_shared_data

import hpcgsm
from hpcgsm.estimators.collapse import collapse_warning

CURE = 'Add "ratio" to model.estimate'
GRID = np.array([(x, y) for x in range(4) for y in range(4)], dtype=float)
MATERN = {"kind": "matern"}


def gaussian(ratio, sites=8, days=400):
    rng = np.random.default_rng(0)
    places = rng.random((sites, 2))
    return rng.multivariate_normal(
        np.zeros(sites), ratio * correlation(places) + (1 - ratio) * np.eye(sites), days
    ), places


def with_a_close_pair(sites):
    """Without a nugget, only a tiny range lets two sites so close together differ."""
    rng = np.random.default_rng(0)
    places = rng.random((sites, 2))
    places[1] = places[0] + 1e-5
    return rng.multivariate_normal(np.zeros(sites), 0.7 * correlation(places) + 0.3 * np.eye(sites), 300), places


@pytest.mark.parametrize("method", ["two-step", "likelihood", "censored"])
def test_a_collapse_is_named_and_its_cure_works(tmp_path, capsys, method):
    sections = {"field": MATERN, "data": {"threshold": 0.7} if method == "censored" else {}}
    data = with_a_close_pair(9)
    run = hpcgsm.fit(configured("gaussian", method, *data, run={"directory": tmp_path / "held"}, **sections))
    assert run.criteria["converged"] is False
    assert "Converged" not in capsys.readouterr().out
    assert "has collapsed" in run.warnings[0]
    assert CURE in run.warnings[0]
    assert CURE in collapse_warning(dict(run.summary["estimate"]), run.config["fixed"], data[1])
    cured = fit(tmp_path / "free", "gaussian", method, *data, model={"estimate": ["ratio"]}, **sections)
    assert (cured.converged, cured.warnings) == (True, [])


@pytest.mark.parametrize("method", ["two-step", "likelihood"])
def test_a_nugget_is_found_without_a_collapse_and_only_where_there_is_one(tmp_path, method):
    def run(name, truth, **fixed):
        return fit(tmp_path / name, "gaussian", method, *gaussian(truth, 12), fixed={"smoothness": 1, **fixed})

    held, asked, right = run("held", 0.7), run("asked", 0.7, ratio=0.7), run("right", 1.0)
    assert not held.converged
    assert "collapsed" not in held.warnings[0]
    assert CURE in held.warnings[0]
    assert (asked.converged, asked.warnings, right.converged, right.warnings) == (True, [], True, [])


def test_a_fit_that_asks_for_no_nugget_is_only_warned(tmp_path):
    run = fit(tmp_path, "gaussian", "likelihood", *gaussian(0.7, 12), fixed={"smoothness": 1, "ratio": 1})
    assert run.converged
    assert CURE in run.warnings[0]


@pytest.mark.parametrize("estimate", [[], ["ratio"]])
def test_independent_sites_are_not_told_to_free_the_ratio(tmp_path, rng, estimate):
    data = rng.standard_normal((500, len(GRID))), GRID
    run = fit(tmp_path, "gaussian", "likelihood", *data, field=MATERN, model={"estimate": estimate})
    assert not run.converged
    assert "may be independent" in run.warnings[0]
    assert CURE not in " ".join(run.warnings)


@pytest.mark.parametrize(
    ("estimates", "fixed", "kind", "has_collapsed"),
    [
        ({"range": 0.1}, {"ratio": 1}, "matern", True),
        ({"range": 0.1}, {"ratio": 1}, "spde", True),
        ({"range": 0.5}, {"ratio": 1}, "matern", False),
        ({"df": 3}, {"range": 0.1, "ratio": 1}, "matern", False),
        ({"range": 5, "ratio": 0.01}, {}, "matern", True),
        ({"range": 5}, {"ratio": 0.01}, "matern", False),
        ({"range": 0.1, "smoothness": 0.2}, {"ratio": 1}, "powered-exponential", False),
        ({"range": 0.002, "smoothness": 0.1}, {"ratio": 1}, "powered-exponential", True),
        ({"range": 0.5, "smoothness": 2.0}, {"ratio": 1}, "powered-exponential", True),
        ({"range": 0.5, "angle": 0.0, "aspect": 20}, {"ratio": 1}, "matern", False),
        ({"range": 0.5, "angle": 0.4, "aspect": 100}, {"ratio": 1}, "matern", True),
    ],
)
@pytest.mark.parametrize("unit", [1, 1000])
def test_a_collapse_is_told_from_the_estimates_in_any_units(estimates, fixed, kind, has_collapsed, unit):
    estimates, fixed = ({k: v * (unit if k == "range" else 1) for k, v in own.items()} for own in (estimates, fixed))
    twice = np.vstack([GRID, GRID])  # two sites at one place say nothing about the range
    assert bool(collapse_warning(estimates, fixed, unit * twice, kind)) == has_collapsed


@needs_shared_data
def test_the_cure_works_on_station_maxima(tmp_path):
    def run(*estimate):
        data = {name: SHARED_DATA / "ushcn_summer_tmax" / f"{name}.csv" for name in ("values", "sites")}
        sections = {"model": {"name": "gaussian", "estimate": estimate}, "inference": {"method": "likelihood"}}
        return hpcgsm.fit(
            {"data": data | {"stride": 5}, "run": {"directory": tmp_path / str(len(estimate))}, **sections}
        )

    held, free = run(), run("ratio")
    assert (held.converged, free.converged) == (False, True)
    assert f"higher by {free.criteria['log_likelihood'] - held.criteria['log_likelihood']:,.0f}." in held.warnings[0]
