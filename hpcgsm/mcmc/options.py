"""Every constant of the sampler, in one value. None of them changes the posterior, and a run records them all."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any

from hpcgsm.config.schema import AlgebraName
from hpcgsm.likelihood.options import LookaheadOptions, TileOptions, VecchiaOptions
from hpcgsm.mcmc.adaptation.latent_maps import LatentMapOptions
from hpcgsm.mcmc.adaptation.metric import MetricAdaptationOptions
from hpcgsm.mcmc.adaptation.step_size import LatentStepAdaptation, ParameterStepAdaptation, RobustAdaptiveMetropolis
from hpcgsm.mcmc.kernels.base import Update
from hpcgsm.mcmc.kernels.latent_ghmc import LatentGHMC
from hpcgsm.mcmc.kernels.parameter_ghmc import ParameterGHMC
from hpcgsm.mcmc.kernels.random_walk import RandomWalk
from hpcgsm.mcmc.kernels.rounding import RoundingKernel
from hpcgsm.mcmc.metric import MetricOptions
from hpcgsm.mcmc.stages import WarmupSchedule


@dataclass(frozen=True)
class SamplerOptions:
    seed: int = 1
    chains: int = 4
    cycles: int = 4
    """An iteration has this many cycles on average. A cycle moves the latents, and then takes each of the updates."""
    keeps_step: bool = False
    """If so, all chains take the same number of cycles in an iteration, so that none waits for another."""
    latent_kernel: LatentGHMC = LatentGHMC()
    latent_adaptation: LatentStepAdaptation = LatentStepAdaptation()
    rounding_kernel: RoundingKernel = RoundingKernel()
    updates: tuple[Update, ...] = (
        Update(ParameterGHMC(), ParameterStepAdaptation()),
        Update(RandomWalk(), RobustAdaptiveMetropolis()),
    )
    """These are the updates of the shared parameters."""
    warmup: WarmupSchedule = WarmupSchedule()
    metric: MetricOptions = MetricOptions()
    metric_adaptation: MetricAdaptationOptions = MetricAdaptationOptions()
    latent_maps: LatentMapOptions = LatentMapOptions()
    tiles: TileOptions = TileOptions()
    vecchia: VecchiaOptions = VecchiaOptions()
    lookahead: LookaheadOptions = LookaheadOptions()
    has_walls: bool = False
    """If so, the field's parameters move on their natural scale, and bounce off their bounds."""
    scatter: float = 0.15
    """This is the standard deviation of the chains' starting values, on a log or logit scale."""
    most_kept_values: float = 4e6
    """Up to this many values of the data, times the chains, a chain's evaluations outlast the other chains' turns."""


_SEQUENTIAL = SamplerOptions(
    latent_kernel=LatentGHMC(
        storm_steps=20,
        storm_caution=0.45,
        shared_curvature=0.25,
        dry_spacing=4,
        lone_step=0.9,
        fewest_refreshed=1,
        first_log_step=-1.2,
        first_lifts=(0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6),
    ),
    latent_adaptation=LatentStepAdaptation(target_acceptance=0.9),
    rounding_kernel=RoundingKernel(falloff=2),
    updates=(
        Update(ParameterGHMC(0.4, hottest=2), ParameterStepAdaptation(0.95, 2, largest_step=1.2, recovery=0.4)),
        Update(RandomWalk(), RobustAdaptiveMetropolis()),
    ),
    metric=MetricOptions(stiffness_limits=(0.2, 4.0)),
    has_walls=True,
    keeps_step=True,
    warmup=WarmupSchedule(shortest=56),
    latent_maps=LatentMapOptions(learns_days=True),
)


def default_options(algebra: AlgebraName) -> SamplerOptions:
    return _SEQUENTIAL if algebra == "sequential" else SamplerOptions()


def as_record(options: Any) -> Any:
    """Gives the options in JSON's types, each group with the name of its class."""
    if is_dataclass(options):
        return {"kind": type(options).__name__} | {
            own.name: as_record(getattr(options, own.name)) for own in fields(options)
        }
    if isinstance(options, tuple):
        return [as_record(own) for own in options]
    is_plain = options is None or isinstance(options, bool | int | float | str)
    return options if is_plain else getattr(options, "__name__", type(options).__name__)
