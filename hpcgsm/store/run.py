"""A run directory, as its readers see it."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hpcgsm.base.formatting import html_table
from hpcgsm.mcmc.diagnostics import components, convergence_warning, summarize, unconverged
from hpcgsm.store.doubts import doubt_of_collapse, doubts
from hpcgsm.store.draws import Draws, count_draws, join_draws, read_stretches
from hpcgsm.store.estimates import Estimates, read_estimates
from hpcgsm.store.manifest import read_manifest
from hpcgsm.store.names import DRAWS, STATUS
from hpcgsm.store.results import label_draws, read_setup
from hpcgsm.store.robust import Review, read_evidence, with_robust_columns
from hpcgsm.store.seals import DamagedError
from hpcgsm.store.status import read_status


class Run:
    """A fit, finished or not. It only reads, so it cannot disturb a live one.

    The draws are those saved when they are first asked for. Open the run again to see later ones.
    `directory` is its path, and `config` has every setting, defaults included.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory = Path(directory).absolute()
        self._manifest = read_manifest(self.directory)
        self.config: dict[str, Any] = self._manifest.config

    def __repr__(self) -> str:
        return f"Run({str(self.directory)!r})"

    def _repr_html_(self) -> str:
        config, state = self.config, self.status()["state"]
        model = (
            f"{config['model']['name']} with {config['margins']['kind']} margins at {self._setup.sizes['site']:,} sites"
        )
        verdict = f"Its state is {state}, and it has {'converged' if self.converged else 'not converged'}."
        scalars = self.summary[~self.summary.index.astype(str).str.endswith("]")].dropna(axis=1, how="all")
        return html_table(f"{self.directory.name}: {model}", scalars.reset_index(), [verdict, *self.warnings])

    def status(self) -> dict[str, Any]:
        """The state (`running`, `stopped`, `finished` or `failed`), the progress and the CPU time, as of now."""
        return read_status(self.directory)

    @cached_property
    def _setup(self) -> xr.Dataset:
        return read_setup(self.directory, self._manifest)

    @cached_property
    def _estimates(self) -> Estimates | None:
        if self.config["inference"]["method"] == "mcmc":
            return None
        found = read_estimates(self.directory)
        if found.criteria.get("converged") and (text := doubt_of_collapse(found.summary, self._manifest, self._setup)):
            return found._replace(criteria=found.criteria | {"converged": False}, warnings=[text, *found.warnings])
        return found

    @cached_property
    def _review(self) -> Review | None:
        return evidence.review if (evidence := read_evidence(self.directory)) else None

    def _saved_draws(self) -> Draws:
        """Only the status can tell that a finished run's last file of draws has gone."""
        status = self.status() if (self.directory / STATUS).exists() else {}
        draws = join_draws(list(read_stretches(self.directory)))
        count = count_draws(draws) if draws else 0
        if status.get("state") == "finished" and count < (made := status["iterations_done"] - status["warmup"]):
            raise DamagedError(f"{self.directory / DRAWS} holds {count:,} of the run's {made:,} draws. Restore it.")
        return draws

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The draws by `chain` and `draw`. Empty during warm-up. docs/estimators.md has those of the other methods."""
        return label_draws(self._estimates.draws if self._estimates else self._saved_draws(), self._setup)["posterior"]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The table of `summary.csv`, indexed by parameter. It gains its robust columns when the fit finishes."""
        table = self._estimates.summary if self._estimates else summarize(components(self.posterior))
        return with_robust_columns(table, self._review)

    @property
    def criteria(self) -> dict[str, Any]:
        """The log-likelihood, AIC and the like of a likelihood estimator. Empty for MCMC."""
        return self._estimates.criteria if self._estimates else {}

    @property
    def converged(self) -> bool:
        """Whether the chains meet the default limits of R-hat and ESS, or the search found a sound maximum."""
        if self._estimates:
            return self.criteria.get("converged", False)
        return not self.summary.empty and not unconverged(self.summary)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the estimates."""
        if self.summary.empty:
            return []
        of_method = self._estimates.warnings if self._estimates else [convergence_warning(self.summary)]
        of_review = self._review.warnings if self._review else []
        return [*filter(None, of_method), *doubts(self.summary, self._manifest, self._setup), *of_review]


def open_run(directory: str | os.PathLike[str]) -> Run:
    """Open a run directory, live or finished.

    Args:
        directory: Its path.
    """
    return Run(directory)
