"""The Matern field, and the interpolated roots that the sampler uses in place of a field."""

import mpmath
import numpy as np
import pytest
from layouts import LAYOUTS, diameter
from scipy.spatial.distance import cdist

from hpcgsm.model.fields.covariance import CovarianceFamily
from hpcgsm.model.fields.dense import MaternField, PoweredExponentialField
from hpcgsm.model.fields.mesh import build_mesh
from hpcgsm.model.fields.spde import SpdeField


@pytest.mark.parametrize("smoothness", [0.1, 0.5, 1, 2.5, 9])
@pytest.mark.parametrize("distance", [1e-6, 0.3, 2, 80])
def test_matern_matches_mpmath(smoothness, distance):
    def exact(length):
        h = mpmath.mpf(distance) / length
        return h**smoothness * mpmath.besselk(smoothness, h) / (mpmath.gamma(smoothness) * 2 ** (smoothness - 1))

    field = MaternField(np.array([[0, 0], [0, distance]]), distance)
    values = {"range": 0.7, "smoothness": smoothness}
    with mpmath.workdps(40):
        assert field.correlation(values)[0, 1] == pytest.approx(float(exact(0.7)), rel=1e-12)
        assert field.correlation_jacobian(values, ["range"])[0][0, 1] == pytest.approx(
            float(mpmath.diff(exact, 0.7)), rel=1e-12
        )


def test_anisotropy_is_hots_mahalanobis_distance():
    sites, angle = LAYOUTS["scattered"][:9], 0.4
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    distance = cdist(sites, sites, "mahalanobis", VI=np.linalg.inv(turn @ np.diag([1, 2.5**-2]) @ turn.T))
    values = {"range": 0.6, "smoothness": 1.3, "angle": angle, "aspect": 2.5}
    found = PoweredExponentialField(sites, 1, likely_angle=0).correlation(values)
    np.testing.assert_allclose(found, np.exp(-((distance / 0.6) ** 1.3)), rtol=1e-12)


def assert_reproduced(field, fixed, lengths):
    family = CovarianceFamily(field, fixed)
    for length in lengths:
        values = fixed | {"range": length, "ratio": 0.95}
        covariance, expected = family(values), 0.95 * field.correlation(values)
        np.fill_diagonal(expected, 1)
        assert covariance.nugget.min() > 0.0499
        found = covariance.root @ covariance.root.T + np.diag(covariance.nugget)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("smoothness", [0.5, 1, 3])
def test_interpolated_matern_holds_over_the_whole_prior(layout, smoothness):
    sites = LAYOUTS[layout]
    lengths = diameter(sites) * np.geomspace(1e-3, 2, 12)
    assert_reproduced(MaternField(sites, diameter(sites)), {"smoothness": smoothness}, lengths)


@pytest.mark.parametrize("layout", ["islands", "twins"])
def test_interpolated_spde_holds_over_the_whole_prior(layout):
    sites, size = LAYOUTS[layout], diameter(LAYOUTS[layout])
    field = SpdeField(sites, size, build_mesh(sites, 0.03 * size, 2 * size))
    assert_reproduced(field, {}, size * np.geomspace(1e-3, 2, 6))


def test_a_root_does_not_depend_on_the_ranges_asked_for_before():
    field, fixed = MaternField(LAYOUTS["grid"], 1), {"smoothness": 1}
    fresh, used = CovarianceFamily(field, fixed), CovarianceFamily(field, fixed)
    for length in (0.1, 0.45, 3):
        used({"range": length, "ratio": 0.5})
    values = {"range": 0.4, "ratio": 0.9}
    np.testing.assert_array_equal(used(values).root, fresh(values).root)
