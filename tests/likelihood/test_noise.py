import numpy as np
from scipy import stats

from hpcgsm.likelihood.noise import refreshed


def xoshiro(state, count):
    """Blackman and Vigna's xoshiro256++, with one generator a column."""

    def turn(word, by):
        return word << np.uint64(by) | word >> np.uint64(64 - by)

    a, b, c, d = state
    for _ in range(count):
        yield turn(a + d, 23) + a
        a, b, c, d = a ^ d ^ b, b ^ c ^ a, c ^ a ^ (b << np.uint64(17)), turn(d ^ b, 45)


def test_noise_is_the_box_muller_transform_of_the_generators_bits(every_instruction_set):
    momentum = np.zeros((800, 2, 128), dtype=np.float32)
    momentum = refreshed(momentum, 0, np.random.default_rng(0))
    seed = np.random.default_rng(0).bit_generator.random_raw((4, 8))
    radial, angular = np.array(list(xoshiro(seed, 16 * 800))).view(np.int32).reshape(momentum.shape).swapaxes(0, 1)
    radius_squared = -2 * np.log(np.abs(radial + 0.5) / 2**31)
    found = momentum[:, 0] + 1j * momentum[:, 1].astype(complex)
    np.testing.assert_allclose(np.abs(found) ** 2, radius_squared, rtol=2e-6, atol=2e-7)
    np.testing.assert_allclose(found, np.abs(found) * np.exp(2j * np.pi * angular / 2**32), rtol=2e-6)


def test_refreshing_keeps_the_law_and_the_share_asked_for(rng):
    before = rng.standard_normal((1001, 999), dtype=np.float32)
    after = refreshed(before, 0.7, rng)
    noise = ((after - 0.7 * before) / np.sqrt(1 - 0.7**2)).ravel()
    assert stats.kstest(noise, "norm").pvalue > 1e-3
    for other in (before.ravel(), np.roll(noise, 1), np.roll(noise, 2), np.roll(noise, 16), np.roll(noise, 128)):
        assert abs(np.mean(noise * other)) < 4 / np.sqrt(noise.size)
    assert after[-1, -1] != before[-1, -1]
