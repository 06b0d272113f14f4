"""The posterior of the shared parameters given one chain's latents."""

from hpcgsm.base.arrays import Array
from hpcgsm.mcmc.distributed import DistributedLikelihood
from hpcgsm.mcmc.state import ChainPoint
from hpcgsm.model.prior import UnconstrainedPrior


class ConditionalPosterior:
    """This is the `Target` of the parameters' kernels. The leader computes the prior, and every rank the likelihood."""

    def __init__(self, prior: UnconstrainedPrior, likelihood: DistributedLikelihood) -> None:
        self._prior, self._likelihood = prior, likelihood
        self._proposals = 0
        self.nonfinite_proposals = 0

    def propose(self, position: Array, start: ChainPoint | None) -> ChainPoint | None:
        """The latents follow the step from `start`, where the chain stands. With None they stay as they are."""
        if (prior := self._prior.at(position)) is None:
            return None
        self._proposals += 1
        sums = self._likelihood.propose(self._proposals, prior.values, position - start.position if start else None)
        if sums is None:
            self.nonfinite_proposals += 1
            return None
        return ChainPoint(prior, sums, self._proposals)
