"""What every kernel of the shared parameters provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.mcmc.metric import Drift, Metric
from hpcgsm.mcmc.stages import WarmupStage
from hpcgsm.mcmc.state import ChainPoint, Memory, State, Target
from hpcgsm.model.model import Model


@dataclass(frozen=True)
class StepInfo:
    """This is what a kernel tells of one step. A kernel that has more to tell gives a subclass."""

    acceptance_probability: float
    drift: Drift | None = None
    """This is a move that was made with the metric. Warm-up corrects the metric from it."""
    energy_error: float = field(default=math.inf, kw_only=True)
    has_bounced: bool = field(default=False, kw_only=True)


Tuning = TypeVar("Tuning")
Info = TypeVar("Info", bound=StepInfo)


class Kernel(ABC, Generic[Memory, Tuning, Info]):
    """A kernel is a transition that leaves the posterior of the shared parameters unchanged, given the latents.

    It is a frozen dataclass of its constants, and is shared by all the chains. What it keeps from step to step
    is its memory, and what warm-up learns for it is its tuning. Either can be None.
    """

    name: ClassVar[str]
    """A checkpoint keeps its arrays under this name."""

    @abstractmethod
    def initial(self, model: Model, momenta: int, rng: np.random.Generator) -> tuple[Memory, Tuning]:
        """`momenta` is the length of the metric's momentum."""

    def begin(self, memory: Memory, stage: WarmupStage, rng: np.random.Generator) -> Memory:
        """Draws whatever lasts for one iteration, and so needs no place in a checkpoint."""
        return memory

    @abstractmethod
    def step(
        self, state: State[ChainPoint, Memory], target: Target, metric: Metric, tuning: Tuning, rng: np.random.Generator
    ) -> tuple[State[ChainPoint, Memory], Info]:
        """The new state's point is either the old one or the latest that `target.propose` gave."""

    def step_size(self, tuning: Tuning) -> float:
        """A run reports that of its first kernel."""
        return math.nan

    @abstractmethod
    def export(self, memory: Memory, tuning: Tuning) -> dict[str, Array]:
        """Gives all that the next iteration depends on."""

    @abstractmethod
    def restore(self, model: Model, arrays: Mapping[str, Array]) -> tuple[Memory, Tuning]:
        """Takes what `export` gave."""


class Update(NamedTuple):
    """An update is a kernel, with the rule by which warm-up changes its tuning after each step."""

    kernel: Kernel[Any, Any, Any]
    adapt: Callable[[Any, Any, WarmupStage], Any] | None = None
    """Takes the tuning, the step's record and the stage, and gives the new tuning."""
