import numpy as np
import pytest
from problems import LAWS, small_problem
from scipy import stats

from hpcgsm.model.fields import spde
from hpcgsm.model.mixtures.catalogue import look_up
from hpcgsm.model.mixtures.interpolated import InterpolatedProbabilities
from hpcgsm.model.persistence import Drivers, Persistence, Region

VALUES = {"range": 0.3, "ratio": 0.8, "smoothness": 1.0}
FIELDS = {
    "matern": {"kind": "matern"},
    "vecchia": {"kind": "vecchia"},
    "spde": {"kind": "spde", "mesh_edge": 0.1},
    "sparse spde": {"kind": "spde", "mesh_edge": 0.1},
    "powered-exponential": {"kind": "powered-exponential"},
}
STORMY = Persistence(0.7, 0.2, 1.6, 0.1)


@pytest.fixture(params=FIELDS)
def field(request, monkeypatch):
    if request.param == "sparse spde":
        monkeypatch.setattr(spde, "MOST_DENSE_SITES", 0)
    return small_problem(sites=40, field=FIELDS[request.param]).model.field


def test_a_fields_product_is_that_of_its_matrix(field, rng):
    vector = rng.standard_normal(field.sites)
    expected = field.whole_correlation(VALUES) @ vector
    np.testing.assert_allclose(field.times_correlation(VALUES)(vector), expected, atol=1e-5)


def test_a_day_keeps_its_law_and_the_lags_have_the_stated_correlations(field, rng):
    days, region = 60_000, Region(field, field.coordinates)
    latents, z = Drivers(region, 2, VALUES, np.arange(days), rng).days(STORMY)
    regional, whole = np.outer(*[region.part(VALUES).loadings] * 2), field.whole_correlation(VALUES)
    # Bartlett's formula bounds the variance of a covariance by twice the sum of the squared correlations.
    tolerance = 4.5 * np.sqrt(4 * np.sum(STORMY.correlation(0.7, np.arange(300)) ** 2) / days)
    for lag in (0, 1, 2, 10):
        first, second = (0.9 * own ** (lag**1.6) + 0.1 * np.exp(-lag / 30) for own in (0.7, 0.2))
        np.testing.assert_allclose(
            z[lag:].T @ z[: days - lag] / days, first * regional + second * (whole - regional), atol=tolerance
        )
        np.testing.assert_allclose(latents[lag:].T @ latents[: days - lag] / days, first * np.eye(2), atol=tolerance)


def test_a_site_has_the_same_regional_part_in_any_company():
    field = small_problem(sites=40).model.field
    smooth = 0.8 * field.correlation(VALUES)
    expected = smooth.mean(axis=1) / np.sqrt(smooth.mean())
    for sites in (np.arange(40), np.array([3, 17])):
        part = Region(field.at(field.coordinates[sites]), field.coordinates).part(VALUES)
        np.testing.assert_allclose(part.loadings, expected[sites], atol=3e-3)


@pytest.mark.parametrize(
    "persistence", [Persistence(0, 0), Persistence(0.99, 0.99, 2, 0), Persistence(0.99, 0, 0.5, 0.9)]
)
def test_the_variance_is_1_at_the_limits_too(persistence):
    for length in (180, 4000):
        assert np.fft.irfft(persistence.gain(persistence.regional, length)[:, 0] ** 2)[0] == pytest.approx(1)


def test_a_gap_weakens_the_correlation_by_its_length(rng):
    field, steps = small_problem().model.field, np.cumsum(np.tile([1, 3, 200], 2000))
    latents, _ = Drivers(Region(field, field.coordinates), 10, VALUES, steps, rng).days(Persistence(0.7, 0.7))
    first, second, third = latents[0::3], latents[1::3], latents[2::3]
    found = [np.mean(third[:-1] * first[1:]), np.mean(first * second), np.mean(second * third)]
    np.testing.assert_allclose(found, [0.7, 0.7**3, 0], atol=4.5 * np.sqrt(1.5 / first.size))


@pytest.mark.parametrize("name", [*LAWS, "shot"])
def test_interpolated_probabilities_are_the_laws_own(name):
    mixture = (
        small_problem(model={"name": name}, margins={"kind": "ranks"}).model.mixture
        if look_up(name).has_knots
        else look_up(name)()
    )
    marginal = mixture.marginal({"gamma": 2.5, "beta": 0.0, "radius": 2.0} if name == "shot" else LAWS[name])
    above = np.outer(stats.norm.sf(np.linspace(-5, 6, 997)), np.ones(6))
    found = InterpolatedProbabilities(marginal, 6)(marginal.upper_quantile(above))
    np.testing.assert_allclose(found, [1 - above, above], rtol=2e-3)
