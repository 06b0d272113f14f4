"""What a fit is asked to do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hpcgsm.config.load import ConfigSource

if TYPE_CHECKING:
    from hpcgsm.mcmc.options import SamplerOptions


@dataclass(frozen=True)
class Request:
    source: ConfigSource
    overrides: Sequence[str]
    quiet: bool
    restart: bool
    started: float
    """The moment, by `time.monotonic`, from which the walltime counts."""
    constants: "SamplerOptions | None" = None
    """A test or a study can give the sampler other constants, or other kernels."""
