import time

from hpcgsm.cli.options import Config, Overrides
from hpcgsm.fitting.signals import noting_signals


def fit(config: Config, overrides: Overrides = None) -> None:
    """Fit a model, or resume what is in the run directory.

    Start it under mpiexec or srun to share the days among ranks.
    """
    started = time.monotonic()
    with noting_signals():  # the imports take seconds
        from hpcgsm.fitting.fit import fit_with_overrides

        fit_with_overrides(config, overrides or (), quiet=False, started=started)
