import numpy as np
from scipy import stats

from hpcgsm.mcmc.momentum import refresh


def test_noise_is_the_box_muller_transform_of_the_generators_bits():
    momentum = np.zeros(200_000, dtype=np.float32)
    refresh(momentum, 0, np.random.default_rng(0))
    radial, angular = np.random.default_rng(0).bit_generator.random_raw(100_000).view(np.int32).reshape(2, -1)
    radius_squared = -2 * np.log(np.abs(radial + 0.5) / 2**31)
    found = momentum[:100_000] + 1j * momentum[100_000:].astype(complex)
    np.testing.assert_allclose(np.abs(found) ** 2, radius_squared, rtol=2e-6, atol=2e-7)
    np.testing.assert_allclose(found, np.abs(found) * np.exp(2j * np.pi * angular / 2**32), rtol=2e-6)


def test_refreshing_keeps_the_law_and_the_share_asked_for(rng):
    before = rng.standard_normal((1001, 999), dtype=np.float32)
    after = before.copy()
    refresh(after, 0.7, rng)
    noise = ((after - 0.7 * before) / np.sqrt(1 - 0.7**2)).ravel()
    assert stats.kstest(noise, "norm").pvalue > 1e-3
    assert abs(np.mean(noise * before.ravel())) < 4 / np.sqrt(noise.size)
    assert after[-1, -1] != before[-1, -1]
