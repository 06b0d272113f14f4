import time
from typing import Annotated

import typer

from hpcgsm.cli.options import Config, Overrides, Restart
from hpcgsm.fitting.signals import noting_signals


def fit(
    config: Config,
    overrides: Overrides = None,
    restart: Restart = False,
    grid: Annotated[bool, typer.Option("--grid", help="Fit each cell of slurm.grid in turn, without SLURM.")] = False,
) -> None:
    """Fit a model, or resume what is in the run directory.

    Start it under mpiexec or srun to share the days among ranks.
    """
    started = time.monotonic()
    with noting_signals():  # the imports take seconds
        from hpcgsm.fitting.fit import carry_out, cells_of_grid
        from hpcgsm.fitting.request import Request

        for cell in cells_of_grid(config, overrides or ()) if grid else [[]]:
            carry_out(Request(config, [*(overrides or ()), *cell], quiet=False, restart=restart, started=started))
