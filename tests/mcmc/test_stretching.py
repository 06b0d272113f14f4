"""The map that the knots' latents follow."""

import numpy as np

from hpcgsm.mcmc.latent_maps.stretch import TERMS, StretchMap

rng = np.random.default_rng(0)
LATENTS = rng.normal(0.5, 1.5, (7, 5))
STRETCH = StretchMap(rng.random((7, 5)), np.eye(TERMS), pivot=0.75)  # a step is then the amounts themselves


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
