"""The answers' ways with many sites, tried on few by lowering the limits."""

import numpy as np
import pytest
import xarray as xr
from known import layout
from problems import fit_small
from scipy import stats
from scipy.spatial import KDTree

import hpcgsm
from hpcgsm.analysis import aggregates
from hpcgsm.analysis.areas import Region

MESH = {"kind": "spde", "mesh_edge": 0.04, "mesh_extension": 1.5, "algebra": "sparse"}


@pytest.fixture(scope="module")
def on_a_mesh(tmp_path_factory):
    return fit_small(tmp_path_factory.mktemp("mesh") / "run", sites=9, field=MESH, model={"name": "hot"})


def lower_the_limits(monkeypatch):
    for module in ("model.fields.spde", "analysis.predict", "analysis.prediction_sites"):
        monkeypatch.setattr(f"hpcgsm.{module}.MOST_SQUARED_SITES", 5)


def test_the_nearest_neighbour_field_predicts_as_a_fine_mesh_does(on_a_mesh, monkeypatch, tmp_path):
    def means_by_chain():
        path = tmp_path / "samples.nc"
        hpcgsm.predict(
            on_a_mesh,
            ["2001-01-05", "2001-01-09"],
            sites=layout(3),
            samples=2000,
            samples_output=path,
            intervals="model",
        )
        chances = stats.norm.cdf(xr.load_dataset(path)["values"].values - 3).reshape(50, 40, -1)
        return np.hstack([chances.mean(axis=0), np.square(chances).mean(axis=0)])

    dense = means_by_chain()
    lower_the_limits(monkeypatch)
    assert np.abs(stats.ttest_ind(dense, means_by_chain()).statistic).max() < 4


def test_it_scores_as_a_fine_mesh_does(on_a_mesh, monkeypatch):
    dense = hpcgsm.compare(on_a_mesh, quiet=True).iloc[0]
    lower_the_limits(monkeypatch)
    found = hpcgsm.compare(on_a_mesh, quiet=True).iloc[0]
    assert found["score"] != dense["score"]
    assert found["score"] == pytest.approx(dense["score"], abs=dense["score_se"] / 3)
    assert found["dic"] == pytest.approx(dense["dic"], abs=0.05)


def test_a_field_that_is_not_the_matern_says_its_limit(tmp_path, monkeypatch):
    run = fit_small(tmp_path, field={"kind": "powered-exponential"})
    lower_the_limits(monkeypatch)
    with pytest.raises(hpcgsm.InputError, match="predicts at most 5 sites"):
        hpcgsm.predict(run, "2001-01-05")


def test_a_large_regions_representatives_stand_for_its_sites(rng):
    """Half of the sites lie in a corner, and each stands for the same area."""
    places = np.vstack([rng.random((10_000, 2)), 0.1 * rng.random((10_000, 2))])
    chosen, weights = Region.of(np.arange(20_000), np.ones(20_000)).thinned(places, aggregates.MOST_SITES)
    np.testing.assert_allclose(weights, 1 / aggregates.MOST_SITES)
    assert len(set(chosen)) == aggregates.MOST_SITES
    assert (places[chosen].max(axis=1) < 0.1).mean() == pytest.approx(0.505, abs=0.005)
    assert KDTree(places[chosen]).query(places)[0].max() < 0.1
    surface = np.sin(9 * places[:, 0]) * places[:, 1]
    assert abs(surface[chosen].mean() - surface.mean()) < surface.std() / np.sqrt(len(chosen)) / 2


def test_a_large_region_has_the_levels_of_all_its_sites(tmp_path, monkeypatch):
    run = fit_small(tmp_path, sites=120, field={"kind": "vecchia"}, fixed={"mu": 3.0, "range": 0.5, "ratio": 0.95})
    (tmp_path / "all.geojson").write_text('{"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1]]]}')

    def level():
        return hpcgsm.return_levels(
            run, [1], regions=tmp_path / "all.geojson", draws=8, intervals="model", quiet=True
        ).regions.iloc[0]

    whole = level()
    monkeypatch.setattr(aggregates, "MOST_SITES", 60)
    sampled = level()
    assert sampled["sites"] == whole["sites"] == 120
    assert sampled["estimate"] == pytest.approx(
        whole["estimate"], abs=4 * np.hypot(whole["mc_error"], sampled["mc_error"])
    )
