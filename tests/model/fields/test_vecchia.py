"""The order of the sites, the nearest-neighbour field against the Matern, and the look-aheads' coordinates."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from hpcgsm.model.fields.chart import Chart
from hpcgsm.model.fields.dense import MaternField, PoweredExponentialField
from hpcgsm.model.fields.ordering import maximin_ordering
from hpcgsm.model.fields.vecchia import PARENTS, VecchiaField

GRID = np.stack(np.meshgrid(np.arange(20.0), np.arange(20.0)), axis=-1).reshape(-1, 2)
VALUES = {"range": 4.0, "ratio": 0.95, "smoothness": 1.5}


def test_each_site_is_the_furthest_and_its_parents_the_nearest(rng):
    places = rng.random((80, 2))
    places[5] = places[9]
    (order, starts, parents), distances = maximin_ordering(places, 7), cdist(places, places)
    assert sorted(order) == list(range(80))
    for position in range(1, 80):
        nearest = distances[:, order[:position]].min(axis=1)
        assert nearest[order[position]] == pytest.approx(nearest.max(), abs=1e-8)
        own = distances[order[position]]
        expected = np.sort(own[order[:position]])[:7]
        np.testing.assert_allclose(own[parents[starts[position] : starts[position + 1]]], expected, atol=1e-8)


def test_units_and_rounding_do_not_break_a_grids_ties():
    for first, second in zip(maximin_ordering(GRID, 30), maximin_ordering(0.1 * GRID + 7.3, 30), strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("smoothness", [0.1, 0.5, 1, 2.5, 10])
def test_the_correlogram_is_the_matern(smoothness, rng):
    places = np.vstack([[0, 0], [0, 0], np.geomspace(1e-7, 400, 200)[:, None] * rng.standard_normal((200, 2))])
    field, values = MaternField(places, 1.0, 0.0), VALUES | {"smoothness": smoothness, "angle": 0.4, "aspect": 2.0}
    found, expected = field.pair_correlation(values).matrix(), field.whole_correlation(values)
    expected[0, 1] = expected[1, 0] = VALUES["ratio"]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)


def test_with_few_sites_it_is_the_matern(rng):
    places = 10 * rng.random((PARENTS + 1, 2))
    found, expected = (kind(places, 14.0).whole_correlation(VALUES) for kind in (VecchiaField, MaternField))
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("ratio", "smoothness", "of_correlation", "of_variance"),
    [
        (0.9999, 0.5, 0.02, 0.001),
        (0.99, 1, 0.02, 0.001),
        (0.99, 2.5, 0.02, 0.001),
        (0.7, 1, 0.05, 0.006),
        (0.7, 2.5, 0.09, 0.02),
    ],
)
def test_on_a_grid_it_is_as_near_the_matern_as_the_manual_says(ratio, smoothness, of_correlation, of_variance):
    grid, values = (
        np.transpose(np.divmod(np.arange(1600.0), 40)),
        {"range": 12.0, "smoothness": smoothness, "ratio": ratio},
    )
    found, expected = (kind(grid, 55.0).whole_correlation(values) for kind in (VecchiaField, MaternField))
    assert np.abs(found - expected).max() < of_correlation
    assert np.abs(np.diag(found) - 1).max() < of_variance


def assert_covariance(z, expected):
    errors = np.sqrt((np.outer(np.diag(expected), np.diag(expected)) + expected**2) / len(z))
    assert np.abs((z.T @ z / len(z) - expected) / errors).max() < stats.norm.isf(1e-3 / expected.size)


def test_simulation_and_new_sites_have_its_correlation(rng):
    field, new = VecchiaField(GRID[:60], 20.0), rng.random((8, 2)) * [19, 2]
    joint = field.extended(new)
    expected, z = joint.whole_correlation(VALUES), field.simulate(VALUES, 20_000, rng)
    np.testing.assert_allclose(expected[:60, :60], field.whole_correlation(VALUES), atol=1e-12)
    assert_covariance(np.hstack([z, joint.draw_rest(z, VALUES, rng)]), expected)


def test_its_kriging_and_its_smooth_part_are_those_of_dense_algebra(rng):
    places, hidden = 10 * rng.random((PARENTS + 1, 2)), np.arange(PARENTS + 1) % 3 == 0
    near, exact = VecchiaField(places, 14.0), MaternField(places, 14.0)
    (weights, sd), expected = near.kriging(hidden, VALUES), exact.kriging(hidden, VALUES)
    np.testing.assert_allclose(weights.toarray(), expected[0], atol=1e-5)
    np.testing.assert_allclose(sd, expected[1], atol=1e-6)
    z, precision = exact.simulate(VALUES, 1, rng), np.linalg.inv(exact.whole_correlation(VALUES))
    law = stats.norm(z - 0.05 * z @ precision, np.sqrt(0.05 - 0.05**2 * np.diag(precision)))
    chances = law.cdf(near.smooth_part(np.repeat(z, 3000, axis=0), VALUES, rng))
    assert stats.kstest(chances.ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("ratio", [0.01, 0.7, 1 - 1e-9])
def test_a_reference_is_allowed_and_near_and_is_kept_while_it_stays_so(ratio):
    chart = Chart(PoweredExponentialField(GRID[:50], 20.0, 0.0), {})
    values = {"range": 4.0, "ratio": ratio, "smoothness": 2.0, "angle": -0.3, "aspect": 1.01}
    reference = chart.reference(values)
    assert 0 < reference["ratio"] < 1
    assert all(own["smoothness"] <= 2 for own in chart.nudged(reference, 1e-4))
    assert np.abs(chart.offsets(values, reference)[0]).max() <= 0.5
    assert chart.reference(values | {"range": 4.1}, reference) is reference
    assert chart.reference(values | {"range": 8.0}, reference)["range"] > 6
