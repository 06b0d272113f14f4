"""A model with values of its parameters: those of a run, or those that a configuration fixes."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.errors import InputError, warn
from hpcgsm.data import calendar
from hpcgsm.estimators.persistence import PersistenceEstimate
from hpcgsm.model.model import Model
from hpcgsm.model.persistence import PERSISTENCE
from hpcgsm.parallel.spread import Spread, in_turn
from hpcgsm.problem.build import Problem
from hpcgsm.robust.persistence import fit_persistence
from hpcgsm.robust.replicates import Lacking, Replicates, replicates_of, thinning
from hpcgsm.store.destinations import Destinations, files_among, inputs_of_run
from hpcgsm.store.doubts import doubts
from hpcgsm.store.manifest import read_manifest
from hpcgsm.store.problem import stored_problem
from hpcgsm.store.results import read_setup
from hpcgsm.store.robust import read_evidence
from hpcgsm.store.run import Run

RunSource = Run | str | os.PathLike[str]

STATES = {"running": "is still going", "stopped": "is stopped", "failed": "has failed"}
INTERVALS = ("robust", "model")


def as_run(source: RunSource) -> Run:
    return source if isinstance(source, Run) else Run(source)


def destinations_of(runs: Iterable[Run], *others: Any) -> Destinations:
    """Gives the destinations for an answer that reads these runs and those other files."""
    return Destinations(
        [*(own for run in runs for own in inputs_of_run(run.config, run.directory)), *files_among(*others)]
    )


def _draws_of(run: Run) -> dict[str, Array]:
    return {str(name): own.values for name, own in run.posterior.items()}


def _cautions(run: Run, needs_own_spread: bool) -> Iterator[str]:
    if (state := run.status()["state"]) != "finished":
        yield f"The run in {run.directory} {STATES[state]}, so the answers are from what it has saved so far."
    if not run.converged:
        cause = "".join(f" {text}" for text in run.warnings[:1] if run.criteria)
        yield f"The fit in {run.directory} has not converged, so do not rely on what follows from it.{cause}"
    if needs_own_spread and run.criteria.get("uncertainty") == "none":
        yield "The fit has no standard errors, so the answers leave out its uncertainty. Set inference.bootstrap."
    manifest = read_manifest(run.directory)
    yield from doubts(run.summary, manifest, read_setup(run.directory, manifest))


@dataclass(frozen=True)
class Fitted:
    problem: Problem
    parameters: dict[str, Array]
    """It holds the draws (draws, ...) of each that is not fixed. With none, the model has one set of values."""
    directory: Path
    replicates: Replicates | None = None
    """With these, the answers have robust intervals."""
    stored_persistence: PersistenceEstimate | None = None

    @classmethod
    def of_draws(cls, problem: Problem, draws: Mapping[str, Array], directory: Path) -> "Fitted":
        """The draws are (chains, draws, ...)."""
        names = [name for name in (*problem.model.slices, *problem.model.margins.auxiliary) if name in draws]
        return cls(problem, {name: np.concatenate(draws[name]) for name in names}, directory)

    @classmethod
    def of(cls, run: Run, problem: Problem | None = None) -> "Fitted":
        if not run.posterior.sizes.get("draw"):
            raise InputError(f"{run.directory} has no estimates yet. Run fit until it has.")
        fitted = cls.of_draws(problem or stored_problem(run.directory), _draws_of(run), run.directory)
        evidence = read_evidence(run.directory) if run.config["model"]["persistence"] else None
        return (
            replace(fitted, stored_persistence=evidence.review.persistence) if evidence and evidence.review else fitted
        )

    @classmethod
    def open(cls, source: RunSource, intervals: str = "model", spread: Spread = in_turn) -> "Fitted":
        """It warns of whatever the answers should be read with."""
        if intervals not in INTERVALS:
            raise InputError(f'The intervals are "robust" or "model", not {intervals!r}.')
        run = as_run(source)
        fitted, lacks = cls.of(run).made_robust(run, spread) if intervals == "robust" else (cls.of(run), [])
        for text in (*_cautions(run, fitted.replicates is None), *fitted.problem.dataset.warnings, *lacks):
            warn(text)
        return fitted

    def made_robust(self, run: Run, spread: Spread = in_turn) -> tuple["Fitted", list[str]]:
        """Gives it with its replicates, or else as it is with a warning that says why."""
        count = run.posterior.sizes["draw"]
        stride = thinning(self.problem, count)
        draws = {name: own[:, ::stride] for name, own in _draws_of(run).items()}
        estimates = dict(run.summary["estimate"])
        try:
            found = replicates_of(
                self.problem, read_evidence(run.directory), estimates, draws, np.arange(0, count, stride), spread
            )
        except Lacking as lack:
            return self, [
                f"The run in {run.directory} cannot give robust intervals, so these are the model's own, which are "
                f"often too narrow. {lack}"
            ]
        if self.persistence:
            of_persistence = {PERSISTENCE: self.persistence.error(len(found.blocks))}
            found = replace(found, first_stage=found.first_stage | of_persistence)
        return replace(self, replicates=found), []

    @cached_property
    def persistence(self) -> PersistenceEstimate | None:
        """A run that has not finished holds none yet, and so it is estimated here."""
        if not self.problem.config.model.persistence:
            return None
        return self.stored_persistence or fit_persistence(self.problem, self.centre)

    @cached_property
    def centre(self) -> Values:
        """These are the means of the draws."""
        return {**self.problem.model.fixed, **{name: own.mean(axis=0) for name, own in self.parameters.items()}}

    @property
    def intervals(self) -> str:
        return "robust" if self.replicates else "model"

    @property
    def sign(self) -> int:
        return self.problem.config.data.sign

    @property
    def model(self) -> Model:
        return self.problem.model_for_answers

    @property
    def size(self) -> int:
        return min(map(len, self.parameters.values()), default=1)

    def draw(self, index: int) -> Values:
        return {**self.problem.model.fixed, **{name: own[index] for name, own in self.parameters.items()}}

    def spread_draw(self, number: int, count: int) -> Values:
        """Gives one of `count` draws that are spread evenly over the chains. They repeat if there are too few."""
        return self.draw(int((number + 0.5) * self.size / count))

    def uncertain_draw(self, number: int, count: int) -> Values:
        """Gives one of `count` values whose spread is that of the intervals."""
        return self.replicates.draw(number, count) if self.replicates else self.spread_draw(number, count)

    def days_per_year(self, given: float | None = None) -> float:
        return calendar.rows_a_year(self.problem.dataset.dates, self.problem.config.data, given)

    @cached_property
    def season(self) -> str:
        dataset = self.problem.dataset
        return calendar.season(dataset.dates, dataset.months_of_maxima or self.problem.config.data.months)
