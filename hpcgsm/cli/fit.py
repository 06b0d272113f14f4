import time

from hpcgsm.cli.options import Config, Overrides, Restart
from hpcgsm.fitting.signals import noting_signals


def fit(config: Config, overrides: Overrides = None, restart: Restart = False) -> None:
    """Fit a model, or resume what is in the run directory.

    Start it under mpiexec or srun to share the days among ranks.
    """
    started = time.monotonic()
    with noting_signals():  # the imports take seconds
        from hpcgsm.fitting.fit import Request, carry_out

        carry_out(Request(config, overrides or (), quiet=False, restart=restart, started=started))
