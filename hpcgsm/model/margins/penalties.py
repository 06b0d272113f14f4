"""Chooses how strongly each spline and each set of site effects is shrunk. Every array of deviations is (terms,)."""

from collections.abc import Sequence

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.model.margins.design import CoefficientCovariance, SurfaceDesign, from_sites

LARGEST_STEP = 3  # as a factor of a deviation
PROBES, MATCHING_STEPS, MATCHED = 16, 25, 0.01
INFLATION_LIMITS = (0.05, 100)


def reml_step(penalised: Sequence[slice], offset: Array, variance: Array, sd: Array, least: Array) -> Array:
    """Takes one generalised Fellner-Schall step (Wood and Fasiolo 2017) towards the REML penalties' deviations.

    `offset` is the estimate less the prior's mean. It takes the values to be independent.
    """
    sd = sd.copy()
    for span in penalised:
        freedom, now = np.sum(1 - variance[span] / sd[span] ** 2), sd[span.start]
        wanted = np.sqrt(offset[span] @ offset[span] / max(freedom, 1e-9))
        sd[span] = max(np.clip(wanted, now / LARGEST_STEP, now * LARGEST_STEP), least[span.start])
    return sd


def match_blocks(
    designs: Sequence[SurfaceDesign],
    penalised: Sequence[slice],
    by_site: Array,
    offset: Array,
    gradient: Array,
    scores: Array,
    start: tuple[Array, Array],
    likely: Array,
) -> tuple[Array, Array]:
    """Gives the true coefficients' deviations and the penalties', by a method of moments that allows for dependence.

    One storm reaches many sites, so its noise looks like a smooth pattern, which REML would keep. Here each part's sum
    of squares is matched to what the true pattern would leave in it, plus the noise that the centred `scores` (blocks,
    terms) show. The penalty is then stiffened by the ratio of that noise to the noise of independent values. A weak
    prior, which is largest at the `likely` deviations, keeps the spread from 0 (Chung et al. 2013). The likelihood is
    taken as quadratic, with the information `by_site` and this `gradient` at this `offset` from the prior's mean.
    """

    def information_times(vectors: Array) -> Array:
        surfaces = np.array([own.at_sites(vectors) for own in designs])
        return from_sites(designs, np.einsum("sab,b...s->a...s", by_site, surfaces))

    (spread, sd), rng = (own.copy() for own in start), np.random.default_rng(0)
    patterns = np.zeros((PROBES, len(sd)))
    for span in penalised:
        patterns[:, span] = rng.choice([-1.0, 1.0], patterns[:, span].shape) / np.sqrt(PROBES)
    values, vectors = np.linalg.eigh(by_site)
    white = np.sqrt(np.abs(values) / PROBES) * rng.standard_normal((PROBES, *values.shape))
    independent = from_sites(designs, np.einsum("sab,psb->aps", vectors, white))
    pull = (gradient + information_times(offset))[None]
    for _ in range(MATCHING_STEPS):
        covariance, before = CoefficientCovariance.of(designs, by_site, sd), sd.copy()
        parts = pull, information_times(patterns * spread), scores, independent
        squares = np.array([np.square(covariance.times(own)).sum(axis=0) for own in parts])
        for span in penalised:
            (found, of_pattern, noise, nominal), now = squares[:, span].sum(axis=1), spread[span.start]
            factor = np.clip(
                np.sqrt((found + now**2) / (of_pattern + noise + now**4 / likely[span.start] ** 2)),
                1 / LARGEST_STEP,
                LARGEST_STEP,
            )
            spread[span] = now * factor
            sd[span] = now * factor / np.sqrt(np.clip(noise / nominal, *INFLATION_LIMITS))
        if np.abs(np.log(sd / before)).max() < MATCHED:
            break
    return spread, sd
