import numpy as np
import pytest
from problems import small_data, write_small_run

import hpcgsm


def test_it_gives_the_values_as_read_and_selected(tmp_path):
    values, sites = small_data()
    config = write_small_run(tmp_path)
    chosen = 'standardize = "median-iqr"\ntail = "lower"\nmonths = [2]\nexclude = ["s1"]\nunits = "mm"\n[model]'
    config.write_text(config.read_text().replace("[model]", chosen))
    found, expected = hpcgsm.read_data(config), values.loc["2001-02"].drop(columns="s1")
    assert found.dims == ("day", "site")
    np.testing.assert_allclose(found, expected, rtol=1e-14)
    assert found["date"].values.tolist() == list(expected.index.strftime("%Y-%m-%d"))
    np.testing.assert_allclose([found["x"], found["y"]], sites.drop("s1")[["x", "y"]].T, rtol=1e-14)
    assert (found["site"].values.tolist(), found.attrs) == (list(expected), {"units": "mm"})


def test_degrees_stay_as_given_and_rows_need_no_dates():
    values, sites = small_data()
    sites = sites.assign(lon=350 + sites["x"], lat=50 + sites["y"]).drop(columns=["x", "y"])
    found = hpcgsm.read_data({"data": {"values": values.reset_index(drop=True), "sites": sites}})
    assert set(found.coords) == {"site", "lon", "lat"}
    np.testing.assert_array_equal(found["lon"], sites["lon"])


def test_a_missing_file_is_a_clear_error(tmp_path):
    with pytest.raises(hpcgsm.InputError, match=r"absent\.csv"):
        hpcgsm.read_data({"data": {"values": tmp_path / "absent.csv"}})
