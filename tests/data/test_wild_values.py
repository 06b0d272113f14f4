"""Values that are far from all the others are named, and true extremes are not."""

import re
import tomllib
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from problems import SHARED_DATA, fit_small, needs_shared_data
from reading import load

from hpcgsm.base.errors import InputError
from hpcgsm.data.dataset import Dataset
from hpcgsm.data.sites import Sites
from hpcgsm.data.wild_values import wild_value_warnings
from hpcgsm.store.problem import stored_problem

DAYS, IDS = pd.date_range("2001-01-01", periods=400), [f"S{site}" for site in range(12)]
SITES = pd.DataFrame({"x": np.arange(12) % 4, "y": np.arange(12) // 4}, IDS)


def field(rng):
    return 0.6 * rng.standard_normal((len(DAYS), len(IDS))) + 0.8 * rng.standard_normal((len(DAYS), 1))


@pytest.fixture(params=["heat", "rain"])
def values(request):
    """Both are below 50, and nine tenths of the rain is 0."""
    z = field(np.random.default_rng(0))
    return np.round(20 + 5 * z if request.param == "heat" else 6 * np.maximum(z - 1.3, 0) ** 1.5, 1)


def warnings_of(values, **settings):
    return load(pd.DataFrame(values, DAYS, IDS), SITES, **settings).warnings


@pytest.mark.parametrize("wild", [1e6, -1e6, 54321.125])
def test_a_wild_value_is_named_and_the_cure_works(values, wild):
    assert warnings_of(values) == []
    values[100, 4], values[7] = wild, np.nan
    (warning,) = warnings_of(values)
    assert f"{wild:.10g} at site S4 on 2001-04-11." in warning
    cure = tomllib.loads(re.search(r"missing = \[.*\]", warning)[0])
    cured = load(pd.DataFrame(values, DAYS, IDS), SITES, **cure)
    assert (cured.warnings, np.isnan(cured.values[100]).sum()) == ([], 1)


def test_wild_values_do_not_hide_one_another(values):
    for number in range(7):
        values[50 * number, number] = (-3) ** number * 2000
    (warning,) = warnings_of(values)
    assert re.search("^7 values.*: 1458000 at site S6 on 2001-10-28; -486000 at site S5.*; and 2 more", warning)


def test_a_run_is_told_as_one(values):
    values[31:59, 2] = 8765
    assert "8765 at site S2 from 2001-02-01 to 2001-02-28." in warnings_of(values)[0]
    values[31:59, 2] += np.arange(28)
    assert re.search("8765 to 8792 at site S2 from .*add S2 to data.exclude", warnings_of(values)[0])


@pytest.mark.parametrize(
    "place", [np.s_[9], np.s_[9:19], np.s_[:, 3], np.s_[::40, ::3]], ids=["day", "days", "site", "scattered"]
)
def test_every_value_of_a_wild_block_is_counted(values, place):
    values[place] = np.random.default_rng(1).uniform(1e5, 1e6, values[place].shape)
    assert warnings_of(values)[0].startswith(f"{values[place].size} values are far")


def test_a_slipped_decimal_point_in_a_temperature_is_found():
    values = np.round(20 + 5 * field(np.random.default_rng(0)), 1)
    values[3, 0] = 253
    assert "253 at site S0 in row 4." in load(values, SITES).warnings[0]


def test_a_value_that_would_break_a_fit_is_refused_unless_it_is_vouched_for(values):
    values[100, 4] = 1e15
    with pytest.raises(InputError, match=r"1e\+15 at site S4 on 2001-04-11.*data.missing = \[\]"):
        warnings_of(values)
    assert warnings_of(values, missing=[1e15]) == []
    assert "1e+15 at site S4" in warnings_of(values, missing=[])[0]


def test_a_stored_run_gives_the_same_warning(values, tmp_path):
    values[100, 4] = 1e6
    data = {"values": pd.DataFrame(values, DAYS, IDS), "sites": SITES}
    run = fit_small(tmp_path, data=data, model={"name": "gaussian"}, margins={"kind": "ranks"})
    assert stored_problem(run.directory).dataset.warnings == load(*data.values()).warnings != []


def test_a_large_river_is_not_wild_but_an_error_beside_it_is():
    values = np.random.default_rng(0).gamma(20, size=(len(DAYS), len(IDS)))
    values[:, 0] *= 100
    assert warnings_of(values) == []
    values[0, 5] = 1e7
    assert warnings_of(values)[0].startswith("One value")


def test_rain_is_not_wild_beside_the_rounding_noise_of_dry_days():
    rng = np.random.default_rng(0)
    z = field(rng)
    assert warnings_of(np.where(z > 1.5, z - 1.49, rng.uniform(0, 1e-18, z.shape))) == []


@pytest.mark.parametrize("shape", [0.2, 0.5, 1])
def test_heavy_tails_seldom_raise_an_alarm(shape):
    """A rate of 0.5% would pass 7 in 400 once in a thousand times."""
    rng, sites = np.random.default_rng(0), Sites(SITES, "sites")
    samples = (field(rng) * rng.uniform(size=(len(DAYS), 1)) ** -shape for _ in range(400))
    assert sum(bool(wild_value_warnings(Dataset(sample, sites))) for sample in samples) <= 7


def test_many_sites_are_checked_without_a_copy_of_the_data():
    values = np.random.default_rng(0).random((400, 20_000))
    values[399, 19_999] = 1e4
    dataset = Dataset(values, Sites(pd.DataFrame(index=list(map(str, range(20_000)))), "sites"))
    tracemalloc.start()
    try:
        (warning,) = wild_value_warnings(dataset)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "10000 at site 19999 in row 400" in warning
    assert peak < values.nbytes / 2


@needs_shared_data
@pytest.mark.parametrize("name", ["valparaiso_precip", "shot_study"])
def test_the_records_of_real_and_published_data_are_not_wild(name):
    assert wild_value_warnings(load(SHARED_DATA / name / "values.csv.gz", SHARED_DATA / name / "sites.csv")) == []
