"""The day kernels on the simulated study with each instruction set, and their share of the machine's peak.

Only the products with matrices count as flops. The peak is that of multiply-adds which load nothing, and a
double-precision one counts as two.
"""

import timeit
from collections.abc import Callable

import numpy as np

from benchmarks.common.harness import STUDY_CONFIG, processor, require_shared_files
from hpcgsm import _native
from hpcgsm.likelihood.process import Process, make_algebra
from hpcgsm.likelihood.records import Latents, Steps
from hpcgsm.likelihood.tile import TileLikelihood
from hpcgsm.mcmc.initial_values import initial_values
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

DAYS, STEPS = 300, 4


def microseconds(work: Callable[[], object]) -> float:
    """For each day."""
    return min(timeit.repeat(work, number=3, repeat=10)) / 3 / DAYS * 1e6


def main() -> None:
    require_shared_files()
    problem, rng = build_problem(load_config(STUDY_CONFIG, ["field.algebra=dense"])), np.random.default_rng(0)
    model, observed = problem.model, problem.censored.observed.on_days(np.arange(DAYS))
    options = SamplerOptions()
    algebra = make_algebra(model, True, options.vecchia, options.lookahead)
    (values,) = initial_values(model, problem.censored.observed, options.scatter, [rng])
    layout, process = algebra.layout(observed), Process(algebra, values)
    plan, reach = layout.plan(values), options.latent_kernel.force_reach
    widths = layout.widths.field_noise, layout.widths.nugget_noise, model.mixture.latents
    latents = Latents(*(0.7 * rng.standard_normal((DAYS, width)) for width in widths))
    momentum = rng.standard_normal((DAYS, sum(widths)), dtype=np.float32)
    steps = Steps(np.full(DAYS, STEPS), np.full(DAYS, 0.2), np.full(latents.mixing_latents.shape, 0.2))
    likelihood = TileLikelihood(process, observed, layout.widths, plan)
    field, sites, knots = likelihood(latents).field, model.field.sites, model.mixture.latents
    above = observed.exceedances
    flops = 2 * np.mean(3 * sites**2 + 4 * sites * knots + 6 * sites * above + 6 * above**2)

    print(processor())
    for name in _native.instruction_sets():
        _native.use_instruction_set(name)
        peak = max(done / seconds for seconds, done in (_native.time_peak(1_000_000) for _ in range(10)))
        density = microseconds(lambda: likelihood(latents))
        trajectory = microseconds(lambda: likelihood.integrate(latents, field, momentum, steps, reach))
        inverses = microseconds(lambda: TileLikelihood(process, observed, layout.widths, plan))
        print(
            f"{name}: peak {peak / 1e9:.0f} Gflop/s. Microseconds a day: density {density:.1f} "
            f"({flops / density * 1e6 / peak:.0%} of the peak), trajectory {trajectory:.1f}, inverses {inverses:.1f}"
        )


if __name__ == "__main__":
    main()
