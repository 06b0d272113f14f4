import json

import numpy as np
import pandas as pd
import pytest
from known import described, known_run, simulated
from scipy import stats

import hpcgsm
from hpcgsm.analysis.areas import Areas
from hpcgsm.analysis.regions import read_regions
from hpcgsm.data.sites import Sites


def sites_at(points, axes=("x", "y")):
    return Sites(pd.DataFrame(points, [f"s{own}" for own in range(len(points))], list(axes)), "the sites")


def square(path):
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1]]]}))
    return path


def test_stations_share_a_polygon_by_their_thiessen_areas(tmp_path):
    sites = sites_at([(0.1, 0.5), (0.3, 0.5), (0.9, 0.5), (0.9, 0.5), (3, 3)])
    (region,) = read_regions(square(tmp_path / "a.json"), sites).values()
    np.testing.assert_allclose(region.weights, [0.2, 0.4, 0.2, 0.2], atol=0.005)


def test_cells_weigh_by_their_own_area():
    points = np.array([(lon, lat) for lon in range(0, 20, 5) for lat in range(40, 75, 5)], float)
    everything, band = np.arange(len(points)), np.diff(np.sin(np.radians(points[:, 1:] + [-2.5, 2.5])))[:, 0]
    np.testing.assert_allclose(Areas(sites_at(points, ("lon", "lat"))).of_sites(everything).weights, band / band.sum())
    np.testing.assert_allclose(Areas(sites_at(points)).of_sites(everything).weights, 1 / len(points))


def test_a_cluster_of_gauges_counts_as_one(rng):
    corners = np.array([(0, 0), (1, 0), (0, 1), (1, 1)], float)
    sites = sites_at(np.vstack([corners[1:], 0.001 * rng.standard_normal((20, 2))]))
    weights = Areas(sites).of_sites(np.arange(23)).weights
    np.testing.assert_allclose([*weights[:3], weights[3:].sum()], 0.25, atol=0.01)


def test_sites_on_a_line_have_areas():
    weights = Areas(sites_at([(0, 0), (1, 0), (2, 0), (6, 0), (8, 0)])).of_sites(np.arange(1, 4)).weights
    np.testing.assert_allclose(weights, np.array([1, 2.5, 3]) / 6.5, atol=0.01)


def test_a_regions_level_is_that_of_its_weighted_mean(tmp_path):
    table = sites_at([(0.1, 0.5), (0.12, 0.5), (0.14, 0.5), (0.86, 0.5)]).table.rename_axis("site")
    config, weights = described("gaussian", table), np.array([0.11, 0.02, 0.37, 0.5])
    run = known_run(tmp_path / "run", config, simulated(config, 800))
    (row,) = hpcgsm.return_levels(
        run, [10], regions=square(tmp_path / "a.json"), draws=20, intervals="model", quiet=True
    ).regions.itertuples()
    correlation = 0.9 * np.exp(-np.abs(table[["x"]].to_numpy() - table["x"].to_numpy()) / 0.4) + 0.1 * np.eye(4)
    weighted, plain = (
        stats.norm.isf(1 / 3650) * np.sqrt(own @ correlation @ own) for own in (weights, np.full(4, 0.25))
    )
    assert row.estimate == pytest.approx(weighted, abs=4.5 * row.mc_error)
    assert abs(plain - weighted) > 10 * row.mc_error
