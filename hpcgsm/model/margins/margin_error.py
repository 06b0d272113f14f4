"""The error of parametric margins that were fitted first: what the blocks of days show of it, and what they cannot."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.data.blocks import Blocks
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.design import CoefficientCovariance, SurfaceDesign, from_sites, made_positive
from hpcgsm.parallel.spread import Spread, in_turn

LEVERAGE_SHARES = (1 - 0.5**0.5) / 2, (1 + 0.5**0.5) / 2  # the nodes of Gauss-Chebyshev quadrature on (0, 1)


def _of_block(designs: Sequence[SurfaceDesign], whole: Array, sd: Array, block: tuple[Array, Array, float]) -> Array:
    (information, residual, size), steps = block, []
    for share in LEVERAGE_SHARES:
        rest = CoefficientCovariance.of(designs, made_positive(whole - share * information), sd)
        # `Blocks.centred` enlarges for the leverage that the block's size alone would give.
        steps.append(rest.times(residual) * (1 - share * size) / len(LEVERAGE_SHARES))
    return np.sum(steps, axis=0)


def leveraged_influence(
    designs: Sequence[SurfaceDesign],
    scores: Array,
    informations: Array,
    sd: Array,
    blocks: Blocks,
    spread: Spread = in_turn,
) -> Array:
    """Gives the Newton step (blocks, terms) of each block's part of the gradient, enlarged for its leverage.

    The block with a site's largest values pulls the fit to itself, and so leaves too small a gradient. The cure is the
    factor (1 - leverage)^(-1/2) of Bell and McCaffrey (2002), which is a mean of the steps that follow from taking out
    shares of the block's own information. `scores` is (surfaces, blocks, sites), and `informations` is (blocks, sites,
    surfaces, surfaces).
    """
    whole, residuals = informations.sum(axis=0), blocks.residuals(from_sites(designs, scores))
    by_block = list(zip(informations, residuals, blocks.sizes / blocks.sizes.sum(), strict=True))
    return np.array(spread(partial(_of_block, designs, whole, sd), by_block))


def hidden_variance(observed: Observations, blocks: Blocks, by_block: Array, nominal: Array) -> Array:
    """Gives the multiple (sites,) of each site's nominal variance that the blocks cannot show.

    A site's terms sum to nothing at the estimate, so a record that lies in one block shows no error at all. The hidden
    share is the sum of the squares of the blocks' shares of the site's record, less what `Blocks.centred` makes up for.
    It is enlarged by the ratio of all the sites' variance between the blocks, from `by_block` (blocks, sites), to the
    `nominal` variance (sites,) of independent values.
    """
    present = blocks.totals(~np.isnan(observed.values))
    own, usual = (np.square(sizes / sizes.sum(axis=0)).sum(axis=0) for sizes in (present, blocks.sizes))
    hidden = np.maximum(own - usual, 0) / (1 - usual)
    return hidden * max(np.square(blocks.centred(by_block)).sum() / (nominal @ (1 - hidden) + 1e-300), 1)


@dataclass(frozen=True)
class HiddenCoefficientError:
    """Draws the bias of smoothing, and the noise of sites whose records lie in few blocks."""

    designs: Sequence[SurfaceDesign]
    covariance: CoefficientCovariance
    pull: Array
    """This is the deviation (terms,) of the penalties' gradient, if the true coefficients come from their prior."""
    roots: Array
    """These are roots (sites, surfaces, surfaces) of the hidden covariance of each site's gradient."""

    def __call__(self, rng: np.random.Generator) -> Array:
        of_sites = np.einsum("sab,sb->as", self.roots, rng.standard_normal(self.roots.shape[:2]))
        gradient = self.pull * rng.standard_normal(len(self.pull)) + from_sites(self.designs, of_sites)
        return self.covariance.times(gradient)


@dataclass(frozen=True)
class IndependentError:
    sd: Array

    def __call__(self, rng: np.random.Generator) -> Array:
        return self.sd * rng.standard_normal(len(self.sd))
