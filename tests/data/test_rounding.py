import numpy as np
import pytest
from problems import small_problem

import hpcgsm
from hpcgsm.data.rounding import detect_resolution, on_an_edge, steps_and_edges, steps_by_site

ROUNDED = {
    "whole degrees": (lambda x: np.round(20 + 4 * x), 1.0),
    "in kelvins": (lambda x: np.round(20 + 4 * x) + 273.15, 1.0),
    "whole knots in metres a second": (lambda x: np.round(np.round(15 + 5 * x) * 0.514444, 3), 0.514),
    "rain": (lambda x: np.round(np.maximum(np.exp(1.5 * x) - 2, 0), 1), 0.1),
    "in single precision": (lambda x: np.round(280 + 4 * x, 1).astype(np.float32).astype(float), 0.1),
    "halves": (lambda x: np.round(8 * x) / 2, 0.5),
    "means of 24 whole numbers": (lambda x: np.round(np.round(100 * x) / 24, 2), 0.01),
    "exact": (lambda x: x, None),
    "printed to six places": (lambda x: np.round(x, 6), None),
}


@pytest.mark.parametrize("name", ROUNDED)
def test_the_resolution_is_found(name, rng):
    record, step = ROUNDED[name]
    values = record(rng.standard_normal((3000, 5)))
    values[rng.uniform(size=values.shape) < 0.1] = np.nan
    assert detect_resolution(values) == (step and pytest.approx(step, rel=2e-3))


def test_a_few_stray_values_do_not_hide_it(rng):
    values = np.round(20 + 4 * rng.standard_normal((3000, 5)))
    values[::500] += 0.3
    assert detect_resolution(values) == 1


@pytest.mark.parametrize(
    ("threshold", "edge"), [(3.0, 3.5), (3.2, 3.5), (3.9, 3.5), (4.0, 4.5), (5.5, 5.5), (-np.inf, -np.inf)]
)
def test_a_threshold_moves_to_the_edge_that_parts_the_same_values(threshold, edge):
    values = np.array([[1.0], [3], [4], [np.nan], [8]])
    assert on_an_edge(np.array([threshold]), values, 1.0) == edge


def test_a_coarser_site_has_its_own_step_and_a_sparse_one_does_not(rng):
    rain = np.maximum(rng.exponential(8, (4000, 1)) - 6, 0)
    values = np.round(np.hstack([rain, np.round(rain / 2.54) * 2.54, np.round(rain), np.round(2 * rain) / 2]), 1)
    values[::200, 1] += 0.7
    np.testing.assert_allclose(steps_by_site(values, 0.1), [0.1, 2.54, 1, 0.5], rtol=0.01)
    for days in (20, 100, 500):
        np.testing.assert_array_equal(steps_by_site(np.round(rng.normal(0, 2, (days, 2000)), 1), 0.1), 0.1)


def test_a_gauge_that_was_mostly_coarse_is_cut_at_the_edge_of_its_own_levels(rng):
    exact = rng.normal(10, 3, (5000, 1))
    values = np.vstack([exact[:4000].round(), exact[4000:].round(1)])
    steps, edges = steps_and_edges(np.quantile(values, 0.95, axis=0), values, 0.1)
    assert (steps[0], edges[0]) == (1, 15.5)


def test_a_stray_value_never_takes_the_threshold_below_the_dry_days():
    assert on_an_edge(np.zeros(1), np.array([[0], [0], [0.3], [2.5], [5.1]]), 2.54) == pytest.approx(0.15)


def test_coarse_rounding_that_is_not_declared_and_a_wrong_resolution_are_warned_of():
    def warnings(transform, **data):
        return " ".join(small_problem(transform=transform, days=200, data=data).warnings)

    assert "Set data.resolution = 1." in warnings(np.round)
    assert "resolution" not in warnings(np.round, resolution=1.0) + warnings(None) + warnings(lambda x: x.round(2))
    assert "Check data.resolution" in warnings(None, resolution=1.0)


def test_uniform_margins_take_no_resolution():
    with pytest.raises(hpcgsm.InputError, match=r"data\.resolution"):
        small_problem(transform=lambda x: x.rank() / 100, data={"resolution": 0.01}, margins={"kind": "uniform"})
