"""The sampler's options for a configuration."""

from dataclasses import replace

from hpcgsm.config.schema import Config
from hpcgsm.mcmc.options import SamplerOptions


def sampler_options(config: Config, constants: SamplerOptions | None = None) -> SamplerOptions:
    """The configuration sets the few that have keys. The rest are those of `constants`, or else the defaults."""
    options, inference, sampler = constants or SamplerOptions(), config.inference, config.sampler
    return replace(
        options,
        seed=inference.seed,
        chains=inference.chains,
        cycles=sampler.cycles,
        warmup=replace(options.warmup, length=inference.warmup),
        latent_kernel=replace(options.latent_kernel, leapfrog_steps=sampler.leapfrog_steps),
        tiles=replace(options.tiles, count=sampler.tiles),
    )
