"""The robust columns of a run's summary."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.mcmc.diagnostics import components
from hpcgsm.robust.intervals import robust_reach
from hpcgsm.robust.replicates import Replicates
from hpcgsm.store.names import ROBUST_COLUMNS
from hpcgsm.store.results import label_draws


@np.errstate(all="ignore")
def robust_columns(replicates: Replicates, setup: xr.Dataset, count: int) -> pd.DataFrame:
    """Gives each parameter's standard deviation and 95% interval, from that many replicates.

    One that an estimator left on a limit has none.
    """
    model, rng, of_parameters = replicates.model, np.random.default_rng(0), replace(replicates, first_stage={})
    reports = [model.report(of_parameters.draw(number, count), rng) for number in range(count)]
    labelled = label_draws({name: np.array([[own[name] for own in reports]]) for name in reports[0]}, setup)
    names, columns = zip(*components(labelled["posterior"]), strict=True)
    draws = np.vstack(columns).T
    ends = np.median(draws, axis=0) + robust_reach(replicates, draws)
    table = pd.DataFrame(np.transpose([draws.std(axis=0, ddof=1), *ends]), list(names), list(ROBUST_COLUMNS))
    for parameter in model.scalars:
        table.loc[parameter.name, list(ROBUST_COLUMNS[1:])] = np.clip(
            ends[:, names.index(parameter.name)], *parameter.support
        )
    table.loc[np.ptp(draws, axis=0) == 0] = np.nan
    return table
