"""Rank 0's loop for MCMC: advance every chain, keep the draws, and end when there are enough."""

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, listing
from hpcgsm.fitting.plan import Plan, is_review, next_review
from hpcgsm.fitting.progress import Reporter
from hpcgsm.fitting.request import Request
from hpcgsm.fitting.resume import resume
from hpcgsm.fitting.review import review
from hpcgsm.fitting.supervisor import Supervisor
from hpcgsm.mcmc.adaptation.length import WarmupLength
from hpcgsm.mcmc.chain import Draw
from hpcgsm.mcmc.ensemble import Ensemble
from hpcgsm.mcmc.options import as_record
from hpcgsm.mcmc.scores import ScoreTally
from hpcgsm.parallel.team import Team
from hpcgsm.problem.build import Problem
from hpcgsm.problem.sampler import sampler_options
from hpcgsm.robust.replicates import score_plan, thinning
from hpcgsm.store.directory import withdraw_exports
from hpcgsm.store.draws import read_thinned
from hpcgsm.store.lock import Lock
from hpcgsm.store.names import CHAIN, to_stored
from hpcgsm.store.results import write_summary
from hpcgsm.store.robust import Evidence, Review, with_robust_columns, write_evidence
from hpcgsm.store.run import Run

STRETCH_SECONDS = 1.0  # for which the groups run without hearing from rank 0, and so the delay of a stop
STRETCH_SHARE = 0.1  # of the iterations that have been timed


class Sampling(Supervisor):
    def __init__(self, team: Team, problem: Problem, lock: Lock, reporter: Reporter, request: Request) -> None:
        super().__init__(team, problem, lock, reporter, request)
        options = sampler_options(problem, request.constants)
        self.recorded_options = as_record(options)
        self._scores = ScoreTally(score_plan(problem), options.chains, problem.model.dimension)
        self._chains = Ensemble(team, problem.model, problem.censored.observed, options, self._scores.plan)
        self._warmup = WarmupLength(options.warmup, options.chains, [own.name for own in problem.model.scalars])
        checkpoint, tally, self._trace = resume(
            self._directory, self._chains, self._warmup, self._scores, reporter.warn
        )
        self._take_up(checkpoint, tally)
        self._resumed_after = tally.iterations_done
        self._summarized: tuple[int, pd.DataFrame] | None = None
        wanted, draws = problem.config.inference.draws, len(self._trace)
        if wanted is not None and wanted < draws:
            raise InputError(f"inference.draws is {wanted}, but {self._directory} already holds {draws}.")
        self._plan = Plan(problem.config.inference)
        self._plan.review(draws, self._trace.scalars())

    def _progress(self, state: str) -> dict[str, Any]:
        done, pace = self._tally.iterations_done, self._pace
        planned = done if state == "finished" else max(done, self._warmup.length + self._plan.expected)
        return {
            "iterations_planned": planned,
            "warmup": self._warmup.length,
            "chains": self._chains.chains,
            "groups": [own.ranks for own in self._chains.groups],
            "seconds_per_iteration": pace,
            "seconds_left": pace * (planned - done) if pace and state == "running" else None,
            "diagnostics": self._plan.diagnostics,
        }

    def _stretch(self) -> range:
        """Gives the iterations that the chains take before they next meet. It ends wherever the draws decide something.

        A longer one evens out the groups' differences in speed. Its length changes no draw.
        """
        done, warmup = self._tally.iterations_done, self._warmup.length
        last = warmup if done < warmup else warmup + min(next_review(len(self._trace)), self._plan.most)
        length = 1.0
        if len(self._chains.groups) > 1 and self._pace:
            seconds = min(STRETCH_SECONDS, self._problem.config.run.checkpoint_seconds)
            length = min(seconds / self._pace, STRETCH_SHARE * (done - self._resumed_after))
        return range(done + 1, min(done + max(int(length), 1), last) + 1)

    def _iterate(self) -> None:
        began, iterations = time.monotonic(), self._stretch()
        for iteration, draws in zip(iterations, self._chains.advance(iterations, self._warmup.length), strict=True):
            self._note(iteration, draws)
        self._poll_ranks(is_warmup=iterations[-1] <= self._warmup.length)
        self._durations.extend([(time.monotonic() - began) / len(iterations)] * len(iterations))

    def _note(self, iteration: int, draws: Sequence[Draw]) -> None:
        self._tally.iterations_done = iteration
        for draw in draws:
            self._tally.nonfinite_proposals += int(draw.statistics.nonfinite_proposals)
            self._tally.nonfinite_day_proposals += int(draw.statistics.nonfinite_day_proposals)
        if iteration > self._warmup.length:
            self._scores.note(len(self._trace), [draw.scores for draw in draws])
            self._trace.append(draws)
            if is_review(len(self._trace)):
                self._plan.review(len(self._trace), self._trace.scalars())
        elif unsettled := self._warmup.note(iteration, [draw.parameters for draw in draws]):
            self._reporter.warn(
                f"After {iteration:,} iterations of warm-up the chains still drift or disagree in "
                f"{listing(unsettled)}. Sampling begins all the same. inference.warmup sets a longer one."
            )

    def _save_draws(self) -> None:
        """The scores go first, and replace any review of fewer draws."""
        self._lock.confirm()
        if self._trace.has_unsaved:
            write_evidence(self._directory, Evidence(self._scores.plan, self._scores.total()))
        self._trace.save()

    def _pieces(self, number: int) -> Iterator[dict[str, Array]]:
        of_leader = self._warmup.export(number) | self._scores.export(number)
        return (to_stored(CHAIN, piece | of_leader) for piece in self._chains.export(number))

    def _export(self) -> Iterable[Iterable[dict[str, Array]]]:
        """The draws go first, so that no checkpoint is ever ahead of them."""
        self._save_draws()
        return map(self._pieces, range(self._chains.chains))

    def _summary(self) -> pd.DataFrame:
        if self._summarized is None or self._summarized[0] != len(self._trace):
            self._save_draws()
            self._summarized = len(self._trace), self._trace.summary(self.setup, self._spread)
        return self._summarized[1]

    def _sample(self) -> None:
        while not self._plan.is_complete(len(self._trace), self._summary):
            self._stop_if_asked()
            self._iterate()
            if self._trace.is_full:
                self._save_draws()
            self._after_step()

    def _review(self) -> Review:
        problem, count = self._problem, len(self._trace)
        evidence, stride = Evidence(self._scores.plan, self._scores.total()), thinning(problem, count)
        draws = read_thinned(self._directory, count, [*problem.model.slices, *problem.model.margins.auxiliary], stride)
        found = review(problem, self.setup, evidence, self._summary(), draws, np.arange(0, count, stride), self._spread)
        self._lock.confirm()
        write_evidence(self._directory, evidence._replace(review=found))
        return found

    def run(self) -> None:
        self._reporter.begin(self._problem, self._status("running"))
        if self._team.size > (busy := self._chains.ranks_with_days):
            self._reporter.warn(f"Only {busy} of the {self._team.size} ranks have days. sampler.tiles cuts them finer.")
        self._trace.discard_stale()
        if not self._plan.is_complete(len(self._trace), self._summary):
            withdraw_exports(self._directory)
        if self._checkpoint is None:
            self._chains.start()
        self._poll_ranks(is_warmup=self._tally.iterations_done <= self._warmup.length)
        self._save()  # so that every later checkpoint has one before it, and a full disk shows at once
        self._sample()
        self._save()
        self._chains.dissolve()
        self._plan.review(len(self._trace), self._trace.scalars())
        run = Run(self._directory)
        self._prepare_export()
        run.summary = with_robust_columns(self._summary(), self._review())
        self._trace.write_posterior(self.setup)
        write_summary(self._directory, run.summary)
        self._reporter.end(run, self._status("finished"))
