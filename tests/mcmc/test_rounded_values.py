"""The sampler's posterior for rounded values, against quadrature of the intervals' own probabilities."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from problems import fit_small, interrupt
from scipy import special, stats

import hpcgsm
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.ranks import RankMargins

DAYS, STEP = 150, 1.0
RATIOS = np.linspace(0.005, 0.9995, 400)


def box_probabilities(lower, upper, rho):
    """Of two standard normals, by Gauss-Legendre quadrature over the first. The ends are (boxes, 2)."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    low, high = special.ndtr(lower[:, :1]), special.ndtr(upper[:, :1])
    first = special.ndtri(low + (high - low) * (nodes + 1) / 2)
    below, above = (special.ndtr((own[:, 1:] - rho * first) / np.sqrt(1 - rho**2)) for own in (lower, upper))
    return (high - low)[:, 0] * ((above - below) @ weights) / 2


@pytest.mark.parametrize(("kind", "threshold"), [("identity", "none"), ("gpd", 0.5), ("ranks", 0.5)])
def test_the_posterior_is_that_of_the_intervals(kind, threshold, rng, tmp_path):
    values = np.round(rng.multivariate_normal([0, 0], [[1, 0.85], [0.85, 1]], DAYS) / STEP) * STEP
    sites = pd.DataFrame({"x": [0, 1.0], "y": [0, 0.0]}, ["a", "b"])
    held = {"margin_scale": 0.7, "margin_shape": -0.1} if kind == "gpd" else {}

    def fit(name, **data):
        config = {
            "data": {
                "values": pd.DataFrame(values, columns=sites.index),
                "sites": sites,
                "threshold": threshold,
                **data,
            },
            "model": {"name": "gaussian"},
            "field": {"kind": "powered-exponential"},
            "margins": {"kind": kind},
            "fixed": {"range": 1e6, "smoothness": 1.0, **held},
            "inference": {"chains": 1, "warmup": 60, "draws": 400 if data else 100},
            "sampler": {"tiles": 1},
            "run": {"directory": tmp_path / name},
        }
        return hpcgsm.fit(config, quiet=True).summary.loc["ratio"]

    edge = np.full(2, -np.inf) if threshold == "none" else np.floor(np.median(values, axis=0)) + STEP / 2
    to_normal = {
        "identity": lambda y: y,
        "gpd": lambda y: stats.norm.isf((values > edge).mean(axis=0) * stats.genpareto.sf(y - edge, -0.1, 0, 0.7)),
        "ranks": lambda y: special.ndtri(((values[:, None] <= y).sum(axis=0) + 0.5) / (DAYS + 1)),
    }[kind]
    boxes, counts = np.unique(np.maximum(values, edge - STEP / 2), axis=0, return_counts=True)
    lower, upper = np.where(boxes < edge, -np.inf, to_normal(boxes - STEP / 2)), to_normal(boxes + STEP / 2)
    heights = np.array([counts @ np.log(box_probabilities(lower, upper, own) + 1e-300) for own in RATIOS])
    weights = special.softmax(heights)
    mean = weights @ RATIOS
    sd = np.sqrt(weights @ (RATIOS - mean) ** 2)

    found = fit("rounded", resolution=STEP)
    assert found["ess_bulk"] > 100
    assert abs(found["estimate"] - mean) < 4 * sd / np.sqrt(found["ess_bulk"])
    assert found["sd"] == pytest.approx(sd, rel=4 / np.sqrt(2 * found["ess_bulk"]))
    if threshold == "none":
        assert abs(fit("exact")["estimate"] - mean) > 2 * sd, "the values' middles alone give another answer"


def test_rounded_ranks_are_spread_over_their_intervals():
    observed = Observations(np.array([[1.0], [2], [2], [2], [4], [np.nan]]), np.array([1.5]), np.ones(1))
    found = RankMargins(observed).probabilities(np.array([1.5, 1.75, 2, 4.25]), np.zeros(4, int), {}).value
    np.testing.assert_allclose(special.expit(found[0]), np.array([1.5, 2.25, 3, 5.25]) / 6)
    np.testing.assert_allclose(np.exp(found[1, 1:]), [3 / 6, 3 / 6, 1 / 6])


@pytest.mark.parametrize(
    "sections", [{}, {"field": {"kind": "spde", "algebra": "sparse", "mesh_edge": 0.1}, "margins": {"kind": "gpd"}}]
)
def test_a_stopped_fit_of_rounded_values_resumes_to_the_same_results(sections, tmp_path, monkeypatch):
    sections = sections | {"transform": lambda values: (2 * values).round(), "data": {"resolution": 1.0}}
    whole = fit_small(tmp_path / "whole", **sections)
    interrupt(monkeypatch, 8, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fit_small(tmp_path / "broken", run={"checkpoint_seconds": 0}, **sections)
    resumed = fit_small(tmp_path / "broken", **sections)
    xr.testing.assert_equal(resumed.posterior, whole.posterior)
    pd.testing.assert_frame_equal(resumed.summary, whole.summary, check_exact=True)
    assert resumed.summary["robust_sd"].notna().all()
    with pytest.raises(hpcgsm.InputError, match=r"data\.resolution was 1\.0"):
        fit_small(tmp_path / "broken", **sections | {"data": {}})
