"""The sparse field against dense algebra, and against the Matern field that it stands for."""

import pickle

import numpy as np
import pytest
from layouts import LAYOUTS, diameter
from scipy.spatial.distance import pdist, squareform
from scipy.special import k1

from hpcgsm.base.errors import InputError
from hpcgsm.model.fields import cholesky
from hpcgsm.model.fields.dense import MaternField
from hpcgsm.model.fields.mesh import DEFAULT_EDGE, DEFAULT_EXTENSION, build_mesh
from hpcgsm.model.fields.spde import SpdeField


def make_field(sites, edge=DEFAULT_EDGE, extension=DEFAULT_EXTENSION):
    size = diameter(sites)
    mesh = build_mesh(sites, edge * size, extension * size)
    return SpdeField(sites, size, mesh), mesh


def dense_correlation(triangulation, sites, length):
    """SHOT's eq. 7, assembled one triangle at a time and inverted densely."""
    count = triangulation.nvertices
    mass, stiffness, weights = np.zeros(count), np.zeros((count, count)), np.zeros((len(sites), count))
    for corners in triangulation.t.T:
        frame = np.vstack([np.ones(3), triangulation.p[:, corners]])
        area, hats = abs(np.linalg.det(frame)) / 2, np.linalg.inv(frame)
        mass[corners] += area / 3
        stiffness[np.ix_(corners, corners)] += area * hats[:, 1:] @ hats[:, 1:].T
        heights = np.column_stack([np.ones(len(sites)), sites]) @ hats.T
        inside = (heights > -1e-12).all(axis=1) & ~weights.any(axis=1)
        weights[np.ix_(inside, corners)] = heights[inside]
    precision = np.diag(mass) / length**4 + 2 * stiffness / length**2 + stiffness / mass @ stiffness
    covariance = weights @ np.linalg.solve(precision, weights.T)
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def test_sparse_algebra_matches_dense(backend):
    sites = LAYOUTS["scattered"][:12]
    field, mesh = make_field(sites, edge=0.08, extension=1)
    for length in (0.1, 0.7, 0.1):  # each after the first reuses the symbolic analysis
        expected = dense_correlation(mesh.triangulation, sites, length)
        np.testing.assert_allclose(field.correlation({"range": length}), expected, atol=1e-9)


def test_slope_matches_finite_differences(backend):
    field, _ = make_field(LAYOUTS["scattered"][:12], edge=0.05)
    up, down = (field.correlation({"range": 0.3 + shift}) for shift in (1e-5, -1e-5))
    np.testing.assert_allclose(field.correlation_jacobian({"range": 0.3}, ["range"])[0], (up - down) / 2e-5, atol=1e-7)


def test_a_copy_on_another_rank_gives_the_same_bits(backend):
    field, _ = make_field(LAYOUTS["scattered"][:12], edge=0.05)
    field.correlation({"range": 0.9})
    copy = pickle.loads(pickle.dumps(field))
    np.testing.assert_array_equal(copy.correlation({"range": 0.2}), field.correlation({"range": 0.2}))


def largest_error(field, sites, length):
    scaled = np.maximum(pdist(sites) / length, 1e-12)
    return np.abs(squareform(field.correlation({"range": length}), checks=False) - scaled * k1(scaled)).max()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_correlation_is_close_to_the_materns(layout):
    sites = LAYOUTS[layout]
    field, mesh = make_field(sites)
    for length in (*diameter(sites) * np.array([0.05, 0.1, 0.2, 0.3]), *mesh.resolved_ranges):
        assert largest_error(field, sites, length) < 0.03


@pytest.mark.parametrize(("angle", "aspect"), [(0, 1), (0, 3), (0.6, 3), (-0.8, 2), (2, 3)])
def test_anisotropic_correlation_is_close_to_the_materns(backend, angle, aspect):
    """Within the limits outside which a fit warns."""
    sites = LAYOUTS["scattered"][:25]
    size = diameter(sites)
    values = {"range": 0.04 * size * aspect**2, "angle": angle, "aspect": aspect, "smoothness": 1}
    field = SpdeField(sites, size, make_field(sites)[1], likely_angle=0)
    field.correlation(values | {"angle": 0, "aspect": 1})  # the analysis must survive entries that were zero
    assert np.abs(field.correlation(values) - MaternField(sites, size, 0).correlation(values)).max() < 0.03


def test_error_falls_as_the_mesh_is_refined():
    sites = LAYOUTS["scattered"]
    coarse, fine = (largest_error(make_field(sites, edge)[0], sites, 0.05) for edge in (0.08, 0.01))
    assert coarse > 0.03 > fine


@pytest.mark.parametrize("layout", LAYOUTS)
def test_mesh_is_fine_at_the_sites_coarse_outside_and_never_thin(layout):
    sites = LAYOUTS[layout]
    _, mesh = make_field(sites)
    points = mesh.triangulation.p.T
    corners = points[mesh.triangulation.t]
    a, b, c = np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=2), axis=0)
    assert np.degrees(np.arccos((b**2 + c**2 - a**2) / (2 * b * c))).min() > 44.9
    assert a[mesh.triangulation.element_finder()(*sites.T)].max() < 1.01 * mesh.edge
    assert a.max() > 20 * mesh.edge
    assert min(*(sites - points.min(axis=0)).ravel(), *(points.max(axis=0) - sites).ravel()) > 0.999 * mesh.extension


def test_without_scikit_sparse_it_falls_back_and_says_so(monkeypatch):
    monkeypatch.setattr(cholesky, "_cholmod", lambda: None)
    monkeypatch.delenv("HPCGSM_CHOLESKY", raising=False)
    assert cholesky.backend() == "scipy"
    assert "install SuiteSparse" in cholesky.describe_backend()
    monkeypatch.setenv("HPCGSM_CHOLESKY", "cholmod")
    with pytest.raises(InputError, match="cannot be imported"):
        cholesky.backend()
