"""The sampler's settings, and how hard it adapts at each iteration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    step_rate: float = 0.0
    """The gain of the Robbins-Monro updates of the step sizes."""
    probe_weight: float = 0.0
    """The least share of a new probe in the running averages of curvature."""
    response_weight: float = 0.0
    """The same for the latents' response to the parameters."""
    is_early: bool = False
    """Far from the posterior the energy falls steeply, and a slack or momentum that stored the fall would run wild."""


EARLY = Tuning(step_rate=0.5, probe_weight=0.15, response_weight=0.4, is_early=True)
LATE = Tuning(step_rate=0.1, probe_weight=0.04, response_weight=0.1)
FROZEN = Tuning()
SETTLING_MOVES = 10  # of the latents alone, one an iteration


@dataclass(frozen=True)
class Settings:
    seed: int
    chains: int
    warmup: int
    cycles: int
    leapfrog_steps: int | None
    """None lets each day choose."""
    tiles: int | None = None
    extension: int = 0
    """Iterations added to the warm-up, which adapt as its last ones do."""

    @property
    def settling(self) -> int:
        """The first iterations, in which only the latents move. With too short a warm-up they do so before it."""
        return SETTLING_MOVES if self.warmup >= 4 * SETTLING_MOVES else 0

    def tuning(self, iteration: int) -> Tuning:
        """Iterations count from 1."""
        if iteration > self.warmup + self.extension:
            return FROZEN
        return EARLY if 2 * iteration <= self.warmup + self.settling else LATE
