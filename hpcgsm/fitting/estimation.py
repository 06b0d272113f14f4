"""Rank 0's loop for the likelihood estimators.

The search is deterministic. A checkpoint holds every value of the likelihood so far, and a resumed search runs
through them again at no cost. So it ends exactly where an unbroken one does.
"""

import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.errors import InputError
from hpcgsm.base.formatting import count
from hpcgsm.estimators.estimator import BETA_ZERO, NULL_FREE, NULL_HELD, REPLICATE, Estimator, Refit, RefitTask, Worker
from hpcgsm.estimators.findings import Findings
from hpcgsm.estimators.influence import block_influence
from hpcgsm.estimators.nugget import doubt_of_field
from hpcgsm.estimators.objective import GROUPS, Objective, add_tiles
from hpcgsm.estimators.search import Optimum
from hpcgsm.fitting.interruption import watch
from hpcgsm.fitting.progress import Reporter
from hpcgsm.fitting.request import Request
from hpcgsm.fitting.review import review
from hpcgsm.fitting.supervisor import Supervisor
from hpcgsm.parallel.team import Team
from hpcgsm.problem.build import Problem
from hpcgsm.robust.replicates import score_plan
from hpcgsm.store.checkpoints import list_checkpoints, read_chain, read_tally
from hpcgsm.store.directory import withdraw_exports
from hpcgsm.store.estimates import Estimates, export_estimates, write_estimates
from hpcgsm.store.lock import Lock
from hpcgsm.store.names import SEARCH, from_stored, to_stored
from hpcgsm.store.robust import Evidence, read_evidence, with_robust_columns, write_evidence
from hpcgsm.store.run import Run
from hpcgsm.store.seals import DamagedError


def make_estimator(problem: Problem) -> Estimator:
    return Estimator(problem.config.inference, problem.model, problem.censored.observed, problem.config.threshold)


class Estimation(Supervisor):
    def __init__(self, team: Team, problem: Problem, lock: Lock, reporter: Reporter, request: Request) -> None:
        super().__init__(team, problem, lock, reporter, request)
        self._estimator = make_estimator(problem)
        self._names = self._estimator.space.names
        self._kinds = [REPLICATE, *self._names, NULL_FREE, NULL_HELD]  # a checkpoint holds their places
        self._terms: dict[tuple[float, ...], Array] = {}
        self._refits: dict[Refit, Optimum] = {}
        self._refits_made = self._refits_wanted = 0
        by_rank = [(self._estimator, rank, team.size, problem.blocks.of_day) for rank in range(team.size)]
        self._workers = team.create_workers(Worker, by_rank)
        for path in list_checkpoints(self._directory):
            try:
                tally, arrays = read_tally(path), from_stored(SEARCH, read_chain(path, 0))
            except DamagedError as error:
                reporter.warn(f"{error} The work that it held is done again.")
                continue
            self._take_up(path, tally)
            self._restore(arrays)
            break

    def _export(self) -> Iterable[Iterable[dict[str, Array]]]:
        kinds, size = self._kinds, len(self._names)
        refits = [
            [kinds.index(refit.name), refit.value, own.log_likelihood, own.converged, *map(own.values.get, self._names)]
            for refit, own in self._refits.items()
        ]
        arrays = {
            "points": np.reshape(list(self._terms), (-1, size)),
            "terms": np.reshape(list(self._terms.values()), (-1, GROUPS)),
            "refits": np.array(refits, dtype=float).reshape(-1, size + 4),
        }
        yield [to_stored(SEARCH, arrays)]

    def _restore(self, arrays: dict[str, Array]) -> None:
        self._terms = dict(zip(map(tuple, arrays["points"].tolist()), arrays["terms"], strict=True))
        for kind, value, height, converged, *values in arrays["refits"].tolist():
            refit = Refit(self._kinds[int(kind)], value)
            self._refits[refit] = Optimum(dict(zip(self._names, values, strict=True)), height, bool(converged))

    def _progress(self, state: str) -> dict[str, Any]:
        wanted, left, pace = self._refits_wanted, self._refits_wanted - self._refits_made, self._pace
        stage = count(len(self._terms), "evaluation") + " of the likelihood"
        if wanted:
            stage = f"refit {self._refits_made}/{wanted}"
        return {
            "stage": stage,
            "iterations_planned": self._tally.iterations_done + left if wanted or state == "finished" else None,
            "seconds_left": pace * -(-left // self._team.size) if pace and left and state == "running" else None,
        }

    def _note_step(self, iterations: int, began: float) -> None:
        self._tally.iterations_done += iterations
        self._poll_ranks()
        self._durations.append(time.monotonic() - began)
        self._after_step()

    def _objective(self, values: Values) -> Array:
        point = tuple(float(values[name]) for name in self._names)
        if point not in self._terms:
            self._stop_if_asked()
            began = time.monotonic()
            self._terms[point] = add_tiles(self._workers.call(Worker.by_tile, values))
            self._note_step(1, began)
        return self._terms[point]

    def _find(self) -> Findings:
        optimum = self._estimator.estimate(self._objective)
        if not np.isfinite(optimum.log_likelihood):
            raise InputError(
                "The likelihood cannot be computed at any starting value. If sites lie very close together, "
                'add "ratio" to model.estimate. Check too that the data and [fixed] suit the margins.'
            )
        error = None
        if self._estimator.settings.method == "censored":
            error = float(np.sqrt(add_tiles(self._workers.call(Worker.error_variances, optimum.values))))
        covariance = self._estimator.covariance(self._objective, optimum.values)
        doubt = doubt_of_field(self._at_any_ratio(), self._problem.model, self._problem.config, optimum)
        return Findings(self._estimator, optimum, covariance, error, self._refits, doubt)

    def _at_any_ratio(self) -> Objective:
        """A checkpoint knows a point by its free parameters alone, so it cannot keep these evaluations."""

        @cache
        def evaluate(*values: tuple[str, float]) -> Array:
            self._stop_if_asked()
            began = time.monotonic()
            terms = add_tiles(self._workers.call(Worker.by_tile, {**self._problem.model.fixed, **dict(values)}))
            self._note_step(0, began)
            return terms

        names = dict.fromkeys([*self._names, "ratio"])
        return lambda values: evaluate(*((name, values[name]) for name in names))

    def _by_block(self, values: Values, shifts: tuple[float, ...]) -> Array:
        self._stop_if_asked()
        began = time.monotonic()
        terms = add_tiles(self._workers.call(Worker.by_block, values, shifts))
        self._note_step(0, began)
        return terms

    def _evidence(self, findings: Findings) -> Evidence:
        """An earlier turn may have found it already."""
        plan, blocks = score_plan(self._problem), self._problem.blocks
        with suppress(DamagedError):
            if (found := read_evidence(self._directory)) and found.plan.matches(plan):
                return found._replace(review=None)
        values, covariance = findings.optimum.values, findings.covariance
        return Evidence(plan, influence=block_influence(self._estimator, values, covariance, self._by_block, blocks))

    def _refit(self, wanted: Iterable[Refit], values: Values) -> None:
        """Each rank takes one at a time, and gives it up if the fit has to stop."""
        self._durations.clear()
        left, size = (refit for refit in wanted if refit not in self._refits), self._team.size
        given_up: list[Refit] = []
        while some := given_up or list(islice(left, size)):
            self._stop_if_asked()
            began = time.monotonic()
            watching = partial(watch, self._deadline, began, self._checkpoint_seconds)
            tasks = [RefitTask(own, values, watching) for own in [*some, *[None] * size][:size]]
            found = self._workers.call_each(Worker.refit, tasks)
            made = {refit: own for refit, own in zip(some, found, strict=False) if own}
            self._refits.update(made)
            self._refits_made += len(made)
            if given_up := [refit for refit in some if refit not in made]:
                self._reporter.warn(
                    "A refit was cut short, and starts again when the fit resumes. "
                    "If every attempt ends at the same refit, allow the fit more time."
                )
            self._note_step(len(made), began)

    def _write(self, findings: Findings, evidence: Evidence, is_final: bool) -> None:
        """Until the refits are done, only what the answers need is written."""
        self._save()
        self._prepare_export()
        summary, draws, profiles = findings.summary(), findings.draws(), findings.profiles()
        estimates = Estimates(summary, draws, profiles, findings.criteria(), findings.warnings())
        found = (
            review(self._problem, self.setup, evidence, summary, draws, np.arange(0), self._spread)
            if is_final
            else None
        )
        write_evidence(self._directory, evidence._replace(review=found))
        write_estimates(self._directory, estimates)
        withdraw_exports(self._directory)
        if is_final:
            export_estimates(
                self._directory, self.setup, estimates._replace(summary=with_robust_columns(summary, found))
            )

    def run(self) -> None:
        self._reporter.begin(self._problem, self._status("running"))
        findings = self._find()
        evidence = self._evidence(findings)
        self._refits_made, self._refits_wanted = findings.count_refits()
        if self._refits_made < self._refits_wanted:
            self._write(findings, evidence, is_final=False)
            self._refit(findings.wanted(), findings.optimum.values)
        if self._refits_made < self._refits_wanted:
            self._refit(findings.wanted_at_null(), findings.optimum.values | self._refits[BETA_ZERO].values)
        self._write(findings, evidence, is_final=True)
        self._poll_ranks()
        self._reporter.end(Run(self._directory), self._status("finished"))
