"""The sampler's options for a problem."""

from dataclasses import replace

from hpcgsm.mcmc.options import SamplerOptions, default_options
from hpcgsm.problem.build import Problem


def sampler_options(problem: Problem, constants: SamplerOptions | None = None) -> SamplerOptions:
    """The configuration sets the few that have keys. The rest are those of `constants`, or else the defaults."""
    options = constants or default_options(problem.model.algebra)
    inference, sampler = problem.config.inference, problem.config.sampler
    return replace(
        options,
        seed=inference.seed,
        chains=inference.chains,
        cycles=sampler.cycles,
        warmup=replace(options.warmup, length=inference.warmup),
        latent_kernel=replace(options.latent_kernel, leapfrog_steps=sampler.leapfrog_steps),
        tiles=replace(options.tiles, count=sampler.tiles),
    )
