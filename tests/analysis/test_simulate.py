import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from known import correlation, described, known_run, layout, simulated
from problems import fit_small, small_data
from scipy import stats

import hpcgsm

SITES = layout(6)


def test_given_parameters_give_their_law():
    x = hpcgsm.simulate(described("sm3", SITES, "linear", mu=2.0, tau=0.25), 20_000, quiet=True).values
    squares = np.vecdot((x - 2) @ np.linalg.inv(4 * correlation(SITES)), x - 2)
    assert stats.kstest(squares / 6, stats.f(6, 4).cdf).pvalue > 1e-3
    with pytest.raises(hpcgsm.InputError, match=r"give tau, mu in \[fixed\]"):
        hpcgsm.simulate(described("sm3", SITES, "linear"), 10)


def test_a_grid_has_the_fields_correlation(tmp_path):
    config = described("gaussian", SITES)
    found = hpcgsm.simulate(known_run(tmp_path, config, simulated(config, 50)), 20_000, grid=0.3, quiet=True)
    places = pd.DataFrame({"x": found["x"], "y": found["y"]})
    np.testing.assert_allclose(np.diff(np.unique(places["x"])), 0.3)
    np.testing.assert_allclose(np.corrcoef(found.values.T), correlation(places), atol=4.5 / np.sqrt(20_000))


@pytest.mark.parametrize(("name", "kind"), [("shot", "linear"), ("stable", "ranks"), ("stable", "gpd"), ("lm1", "gev")])
def test_a_fit_gives_its_datas_tail_at_its_sites_and_at_their_places(tmp_path, name, kind):
    sections = {"model": {"name": name}, "margins": {"kind": kind, "covariates": ["elev"] * (kind != "ranks")}}
    draws = 50 if kind == "linear" else 10  # a new site's mu is as uncertain as tau_mu, which six sites hardly fix
    sections |= {"field": {"kind": "spde", "mesh_edge": 0.05}, "inference": {"warmup": 25, "draws": draws}}
    run = fit_small(tmp_path, days=600, transform=lambda y: 50 + 10 * y, data={"standardize": "median-iqr"}, **sections)
    values, table = small_data(days=600)
    for sites in (None, table[::-1]):
        found = hpcgsm.simulate(run, 5000, sites=sites, quiet=True).to_pandas()[values.columns]
        assert (found > 50 + 10 * values.quantile(0.9)).mean(axis=None) == pytest.approx(0.1, abs=0.05)
    if kind != "ranks":
        with pytest.raises(hpcgsm.InputError, match="has no column 'elev'"):
            hpcgsm.simulate(run, 10, grid=0.2)


def test_files_hold_what_python_gets_and_a_csv_can_be_fitted(unbroken, tmp_path):
    expected = hpcgsm.simulate(unbroken, 250, quiet=True)
    for name in ("days.nc", "days.csv"):
        assert hpcgsm.simulate(unbroken, 250, output=tmp_path / name, quiet=True) is None
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "days.nc", engine="h5netcdf")["values"], expected, rtol=1e-6)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "days.csv", index_col=0), expected, rtol=1e-6)
    assert not np.array_equal(expected, hpcgsm.simulate(unbroken, 250, seed=2, quiet=True))
    for name in ("days.nc", "days.csv"):
        assert not fit_small(tmp_path / f"{name}.run", data={"values": tmp_path / name}).summary.empty


def test_a_million_days_take_the_memory_of_a_thousand(tmp_path):
    peaks = []
    for days in (10, 1000, 1_000_000):
        tracemalloc.start()
        hpcgsm.simulate(described("gaussian", SITES), days, output=tmp_path / "days.nc", quiet=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 1e6  # of the 48 MB that they fill
