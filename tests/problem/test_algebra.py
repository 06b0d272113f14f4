"""Which algebra a fit takes, and that a run keeps the one that it began with."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from problems import fit_small, small_problem

import hpcgsm
from hpcgsm.data.observations import Observations
from hpcgsm.problem import algebra

MESH = {"kind": "spde", "mesh_edge": 0.2}
UNCENSORED = {"threshold": "none"}


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ({}, "sequential"),
        ({"field": MESH}, "sequential"),
        ({"field": MESH, "sites": 8}, "sparse"),
        ({"sites": 8}, "sequential"),
        ({"data": UNCENSORED}, "dense"),
        ({"data": UNCENSORED, "field": {"kind": "vecchia"}}, "sequential"),
        ({"field": {"algebra": "dense"}}, "dense"),
        ({"model": {"name": "hot"}, "inference": {"method": "censored"}}, "dense"),
    ],
)
def test_the_choice(monkeypatch, sections, expected):
    monkeypatch.setattr(algebra, "MOST_WHOLE_SITES", 7)
    assert small_problem(**sections).model.algebra == expected


def test_large_storms_make_dense_and_sparse_algebra_dearer(rng):
    field, values = small_problem(sites=200, field=MESH).model.field, rng.random((50, 200))
    small, large = (Observations(values, np.full(200, threshold)) for threshold in (0.98, 0.3))
    for name in ("dense", "sparse"):
        assert algebra.cycle_nanoseconds(name, large, field) > 1.5 * algebra.cycle_nanoseconds(name, small, field)


def test_a_run_keeps_its_algebra_until_it_is_restarted(tmp_path):
    fit_small(tmp_path, field={"algebra": "dense"})
    assert fit_small(tmp_path, inference={"draws": 7}).config["field"]["algebra"] == "dense"
    with pytest.raises(hpcgsm.InputError, match='algebra was "dense" and is now "sequential"'):
        fit_small(tmp_path, field={"algebra": "sequential"})
    assert fit_small(tmp_path, restart=True).config["field"]["algebra"] == "sequential"


def test_sequential_and_dense_algebra_give_the_same_posterior_and_robust_errors(tmp_path):
    sections = {"inference": {"warmup": 60, "draws": 200}, "sampler": {"cycles": 4, "tiles": 1}, "days": 120}
    sections["priors"] = {"gamma": {"distribution": "lognormal", "median": 3, "log_sd": 0.4}}
    runs = [
        fit_small(tmp_path / name, sites=10, field={"algebra": name}, margins={"kind": "ranks"}, **sections)
        for name in ("dense", "sequential")
    ]
    for name in ("range", "ratio", "gamma"):
        first, second = (np.log(run.posterior[name].values) for run in runs)
        assert min(array_stats.ess(first), array_stats.ess(second)) > 60
        for method, statistic in (("mean", np.mean), ("sd", np.std)):
            error = np.hypot(array_stats.mcse(first, method=method), array_stats.mcse(second, method=method))
            assert abs(statistic(first) - statistic(second)) < 4 * error
    # A standard deviation from an ESS of 60 is good to a tenth, and this is three errors of the ratio of two.
    ratios = runs[0].summary["robust_sd"] / runs[1].summary["robust_sd"]
    assert np.abs(np.log(ratios[["range", "ratio"]])).max() < 0.4
