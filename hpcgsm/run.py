"""A run directory, as its readers see it."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hpcgsm.analysis.summary import components, convergence_warning, summarize, unconverged
from hpcgsm.store.draws import join_draws, read_stretches
from hpcgsm.store.estimates import Estimates, read_estimates
from hpcgsm.store.manifest import read_manifest
from hpcgsm.store.results import label_draws, read_setup
from hpcgsm.store.status import read_status

MOST_ASPECT = 3  # that a mesh resolves


class Run:
    """A fit, finished or not. It only reads, so it cannot disturb a live one.

    The draws are those saved when they are first asked for. Open the run again to see later ones.
    `directory` is its path, and `config` has every setting, defaults included.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory = Path(directory).absolute()
        self.config: dict[str, Any] = read_manifest(self.directory)["config"]

    def __repr__(self) -> str:
        return f"Run({str(self.directory)!r})"

    def status(self) -> dict[str, Any]:
        """The state (`running`, `stopped`, `finished` or `failed`), the progress and the CPU time, as of now."""
        return read_status(self.directory)

    @cached_property
    def _estimates(self) -> Estimates | None:
        return None if self.config["inference"]["method"] == "mcmc" else read_estimates(self.directory)

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The draws by `chain` and `draw`. Empty during warm-up. docs/estimators.md has those of the other methods."""
        if self._estimates:
            return self._estimates.draws
        return label_draws(join_draws(list(read_stretches(self.directory))), read_setup(self.directory))["posterior"]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The table of `summary.csv`, indexed by parameter."""
        return self._estimates.summary if self._estimates else summarize(components(self.posterior))

    @property
    def criteria(self) -> dict[str, Any]:
        """The log-likelihood, AIC and the like of a likelihood estimator. Empty for MCMC."""
        return self._estimates.criteria if self._estimates else {}

    @property
    def converged(self) -> bool:
        """Whether the chains meet the default limits of R-hat and ESS, or the search found a maximum."""
        if self._estimates:
            return self.criteria.get("converged", False)
        return not self.summary.empty and not unconverged(self.summary)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the estimates."""
        if self.summary.empty:
            return []
        of_method = self._estimates.warnings if self._estimates else [convergence_warning(self.summary)]
        return [warning for warning in (*of_method, self._mesh_warning()) if warning]

    def _mesh_warning(self) -> str | None:
        setup = read_setup(self.directory).attrs
        if "resolved_ranges" not in setup:
            return None
        shortest, longest = setup["resolved_ranges"]
        estimates = {**self.summary["estimate"], **self.config["fixed"]}
        length, stretch = estimates["range"], max(estimates.get("aspect", 1.0), 1 / estimates.get("aspect", 1.0))
        if stretch > MOST_ASPECT:
            return (
                f"The field is {stretch:.3g} times as long as it is wide, and above {MOST_ASPECT} the mesh does not "
                'keep it close to a Matern one. Set field.kind = "matern".'
            )
        shortest *= stretch**2
        if shortest <= length <= longest:
            return None
        remedy = "Lower field.mesh_edge" if length < shortest else "Raise field.mesh_extension"
        return (
            f"The range, {length:.3g}, is outside what the mesh resolves ({shortest:.3g} to {longest:.3g}), so the "
            f'field is no longer close to a Matern one. {remedy}, or set field.kind = "matern".'
        )


def open_run(directory: str | os.PathLike[str]) -> Run:
    """Open a run directory, live or finished."""
    return Run(directory)
