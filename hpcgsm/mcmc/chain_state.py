"""All that a chain's leader keeps from one iteration to the next, and its arrays in a checkpoint."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.mcmc.kernels.base import Update
from hpcgsm.mcmc.metric import MetricEstimates
from hpcgsm.model.model import Model

KERNEL = "kernel."


def within(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Gives the arrays whose names start so, by the rest of their names."""
    return {name.removeprefix(prefix): own for name, own in arrays.items() if name.startswith(prefix)}


class ChainState(NamedTuple):
    position: Array
    """Its shape is (dimension,)."""
    memories: tuple[Any, ...]
    tunings: tuple[Any, ...]
    """It and `memories` have one entry for each update of the parameters."""
    estimates: MetricEstimates
    stretch_moments: Array
    """The stretch is learned from this running mean. It has no rows unless the latents are stretched."""
    reference: Array
    """Sparse algebra builds its preconditioner at these values of the field's parameters."""

    def arrays(self, updates: Sequence[Update]) -> dict[str, Array]:
        arrays = {"position": self.position, "stretch_moments": self.stretch_moments, "reference": self.reference}
        for (kernel, _), memory, tuning in zip(updates, self.memories, self.tunings, strict=True):
            of_kernel = kernel.export(memory, tuning).items()
            arrays |= {f"{KERNEL}{kernel.name}.{name}": np.asarray(own) for name, own in of_kernel}
        return arrays | {f"metric.{name}": own for name, own in self.estimates._asdict().items()}

    @classmethod
    def of(cls, arrays: Mapping[str, Array], model: Model, updates: Sequence[Update]) -> Self:
        pairs = [kernel.restore(model, within(f"{KERNEL}{kernel.name}.", arrays)) for kernel, _ in updates]
        memories, tunings = zip(*pairs, strict=True)
        estimates = MetricEstimates(**within("metric.", arrays))
        return cls(arrays["position"], memories, tunings, estimates, arrays["stretch_moments"], arrays["reference"])
