"""The stages of warm-up, and which one each iteration is in."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WarmupStage:
    """It sets how fast each thing is learned. With every rate at 0 the chain is Markov, and its draws are kept."""

    step_rate: float = 0.0
    """This is the learning rate of the step sizes' Robbins-Monro updates."""
    curvature_weight: float = 0.0
    """This is the share of a new sample in the running means of the curvature."""
    shear_weight: float = 0.0
    """This is the same share for the sensitivity of the latents' mode to the parameters."""
    is_early: bool = False
    """Far from the posterior the energy falls steeply. A slice level or momentum must not store the fall."""


SAMPLING = WarmupStage()


@dataclass(frozen=True)
class WarmupSchedule:
    """Iterations count from 1. A few settle the latents, half of the rest are early, and the others are late."""

    length: int | None = None
    """With None the warm-up lasts until the chains agree."""
    shortest: int = 85
    growth: float = 1.5
    longest: int = 1000
    settled_rhat: float = 1.2
    """An open warm-up ends when every scalar's R-hat over its later half is below this."""
    settling_moves: int = 10
    """The latents take this many moves alone, before the parameters' first."""
    early: WarmupStage = WarmupStage(step_rate=0.5, curvature_weight=0.15, shear_weight=0.4, is_early=True)
    late: WarmupStage = WarmupStage(step_rate=0.1, curvature_weight=0.04, shear_weight=0.1)

    @property
    def limits(self) -> tuple[int, int]:
        """These are the shortest and the longest that the warm-up can be."""
        return (self.shortest, self.longest) if self.length is None else (self.length, self.length)

    @property
    def settling_iterations(self) -> int:
        """Each has one of the settling moves. With too short a warm-up there are none, and the moves come before it."""
        return self.settling_moves if self.limits[0] >= 4 * self.settling_moves else 0

    def stage(self, iteration: int, length: int) -> WarmupStage:
        """`length` is the warm-up's, as it stands. Iterations that are added to it are late ones."""
        if iteration > length:
            return SAMPLING
        return self.early if 2 * iteration <= self.limits[0] + self.settling_iterations else self.late
