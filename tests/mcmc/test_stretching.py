"""The map that the knots' latents follow."""

from dataclasses import replace

import numpy as np

from hpcgsm.mcmc.adaptation.latent_maps import LatentMapOptions, learn_days
from hpcgsm.mcmc.latent_maps.stretch import TERMS, StretchMap

rng = np.random.default_rng(0)
LATENTS = rng.normal(0.5, 1.5, (7, 5))
# A step is the amounts themselves, and its first two entries also shift each day.
STRETCH = StretchMap(rng.random((7, 5)), np.eye(TERMS), 0.75, rng.normal(0, 0.3, (7, 2, 5)), np.zeros((7, 2)))


def test_the_opposite_step_undoes_it():
    amounts = rng.normal(0, 0.5, TERMS)
    moved, forward = STRETCH.apply(LATENTS, amounts)
    back, backward = STRETCH.apply(moved, -amounts)
    assert np.abs(moved - LATENTS).min() > 1e-3
    np.testing.assert_allclose(back, LATENTS, atol=1e-14)
    np.testing.assert_allclose(forward, -backward, atol=1e-13)


def test_jacobian_against_finite_differences():
    amounts = rng.normal(0, 0.5, TERMS)
    up, down = (STRETCH.apply(LATENTS + nudge, amounts)[0] for nudge in (1e-6, -1e-6))
    np.testing.assert_allclose(STRETCH.apply(LATENTS, amounts)[1], np.log((up - down) / 2e-6).sum(), atol=1e-7)


def test_pullback_against_finite_differences():
    def log_density(amounts):
        moved, log_jacobian = STRETCH.apply(LATENTS, amounts)
        return np.sin(moved).sum() + log_jacobian

    expected = [(log_density(1e-6 * unit) - log_density(-1e-6 * unit)) / 2e-6 for unit in np.eye(TERMS)]
    np.testing.assert_allclose(STRETCH.pullback(LATENTS, np.cos(LATENTS)), expected, atol=1e-7)


def test_the_days_own_shifts_learn_to_cancel_the_noise_of_their_scores():
    """With normal latents and a score that is linear in them, the shift that leaves no noise is known."""
    curvature, slopes = rng.uniform(1, 5, (7, 5)), rng.standard_normal((7, 2, 5))
    stretch = replace(STRETCH, own_shifts=np.zeros(slopes.shape))
    for latents in rng.standard_normal((1500, 7, 5)) / np.sqrt(1 + curvature):
        gradient = -(1 + curvature) * latents
        scores = 3 + np.einsum("dpk,dk->dp", slopes, latents) + stretch.through_own_shifts(gradient)
        stretch = learn_days(stretch, scores, gradient, curvature, 0.4, LatentMapOptions())
    np.testing.assert_allclose(stretch.own_shifts, slopes / (1 + curvature[:, None]), atol=1e-6)
