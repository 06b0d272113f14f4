"""One Markov chain: Metropolis within Gibbs (Tierney 1994) over the days' latents and the shared parameters.

An iteration is a random number of cycles. A cycle moves the latents, and then takes each update of the parameters.
In warm-up every step is followed by its adaptation. docs/sampler.md describes the scheme.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.errors import HpcgsmError
from hpcgsm.data.observations import Observations
from hpcgsm.mcmc.adaptation.metric import MetricAdaptation, running_mean
from hpcgsm.mcmc.chain_state import ChainState, within
from hpcgsm.mcmc.distributed import DistributedData, DistributedLikelihood
from hpcgsm.mcmc.initial_values import initial_values
from hpcgsm.mcmc.latent_maps.stretch import TERMS
from hpcgsm.mcmc.metric import Metric
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.mcmc.scores import ScorePlan, Scores
from hpcgsm.mcmc.stages import WarmupStage
from hpcgsm.mcmc.state import ChainPoint, State
from hpcgsm.mcmc.streams import ALL_CHAINS, SETTLING, SHARED, START, stream
from hpcgsm.mcmc.target import ConditionalPosterior
from hpcgsm.model.model import Model
from hpcgsm.model.prior import UnconstrainedPrior
from hpcgsm.parallel.node_memory import Address
from hpcgsm.parallel.team import Team

DAYS = "days."
EARLY_SCORES = 20


class Statistics(NamedTuple):
    """These describe one iteration. The first and the third are those of the first update of the parameters."""

    acceptance_rate: float
    day_acceptance_rate: float
    step_size: float
    nonfinite_proposals: float
    nonfinite_day_proposals: float


class Draw(NamedTuple):
    parameters: dict[str, Any]
    """It is empty while the latents settle."""
    statistics: Statistics
    cycles: int
    scores: Scores | None = None
    """Only kept draws have them."""


class _Walker(NamedTuple):
    """This is a chain's state within an iteration, with two things that follow from it and take time to compute."""

    state: ChainState
    point: ChainPoint
    metric: Metric


class Chain:
    """It owns its state and its shards, and shares only the data with other chains. Call `start` or `restore` first."""

    def __init__(self, number: int, data: DistributedData, metric_adaptation: MetricAdaptation) -> None:
        self._number, self._data, self._metric_adaptation = number, data, metric_adaptation
        self._model, self._options = data.model, data.options
        self._prior = UnconstrainedPrior(data.model, data.options.has_walls)
        self._likelihood = DistributedLikelihood(data, number)
        self._target = ConditionalPosterior(self._prior, self._likelihood)
        self._state: ChainState
        # These follow from the state, and are kept only to save time.
        self._point: ChainPoint | None = None
        self._metric: Metric | None = None

    def _rng(self, iteration: int, owner: int) -> np.random.Generator:
        return stream(self._options.seed, self._number, iteration, owner)

    def _named(self, reference: Array) -> Values:
        return dict(zip((parameter.name for parameter in self._model.field.parameters), reference, strict=True))

    def _reference(self, values: Values, old: Array | None = None) -> Array:
        if chart := self._data.chart:
            values = chart.reference(values, None if old is None else self._named(old))
        return np.array([values[parameter.name] for parameter in self._model.field.parameters], dtype=float)

    def start(self, values: Values, rng: np.random.Generator) -> None:
        """Puts the chain at these values of the parameters, with new latents."""
        model, adaptation, schedule = self._model, self._metric_adaptation, self._options.warmup
        pairs = [kernel.initial(model, adaptation.momenta, rng) for kernel, _ in self._options.updates]
        memories, tunings = zip(*pairs, strict=True)
        terms = TERMS if self._data.map_kind == "stretch" else 0
        position, moments = self._prior.position_of(values), np.zeros((terms, terms + model.dimension))
        self._state = ChainState(position, memories, tunings, adaptation.initial(), moments, self._reference(values))
        self._point = self._metric = None
        self._likelihood.draw_latents()
        if not schedule.settling_iterations:
            self._settle(SETTLING, range(schedule.settling_moves), rng)

    def export(self, days: range | None = None) -> dict[str, Array]:
        """Gives all that the next iteration depends on. Nothing in it depends on the ranks.

        With `days`, the arrays that have a row for each day hold only those days' rows.
        """
        of_days = {DAYS + name: own for name, own in self._likelihood.export(days or range(self._data.days)).items()}
        return self._state.arrays(self._options.updates) | of_days

    def restore(self, arrays: Mapping[str, Array], days: range | None = None) -> None:
        """With `days`, it must be called for each range in turn."""
        days = days or range(self._data.days)
        self._state = ChainState.of(arrays, self._model, self._options.updates)
        self._point = self._metric = None
        self._likelihood.restore(within(DAYS, arrays), days)
        if self._data.map_kind == "stretch" and days.stop == self._data.days:
            self._likelihood.set_stretch(self._state.stretch_moments)

    def advance(self, iteration: int, warmup: int) -> Draw:
        """Takes one iteration, counted from 1, in a run whose warm-up has that length.

        The result depends only on the chain's state, the options and these two numbers.
        """
        schedule, rng = self._options.warmup, self._rng(iteration, SHARED)
        self._target.nonfinite_proposals = 0
        if iteration > schedule.settling_iterations:
            return self._sample(iteration, iteration - warmup, schedule.stage(iteration, warmup), rng)
        nonfinite = self._settle(iteration, range(iteration - 1, iteration), rng)
        return Draw({}, Statistics(np.nan, np.nan, np.nan, 0, nonfinite), 0)

    def _begin(self, iteration: int, stage: WarmupStage) -> ChainPoint:
        self._likelihood.begin(iteration, stage, self._named(self._state.reference))
        if self._point:
            return self._point
        if (point := self._target.propose(self._state.position, None)) is None:
            where = "starts" if iteration in (1, SETTLING) else f"stands at iteration {iteration}"
            raise HpcgsmError(
                f"The posterior cannot be computed where chain {self._number} {where}. "
                "Check that the data have no wild values, and that [fixed] and [priors] suit their units."
            )
        self._likelihood.commit(point.proposal)
        return point

    def _with_curvature(
        self,
        state: ChainState,
        point: ChainPoint,
        weight: float,
        rng: np.random.Generator,
        metric: Metric | None = None,
    ) -> ChainState:
        samples = self._likelihood.learn_curvature(point.position, weight)
        if metric and self._prior.walls:
            samples.append(metric.wall_curvature(point.position, point.gradient))
        estimates = self._metric_adaptation.with_curvature(state.estimates, point.prior, samples, weight, rng)
        return state._replace(estimates=estimates)

    def _settle(self, iteration: int, moves: range, rng: np.random.Generator) -> int:
        """Moves the latents alone, which start far from their posterior. Gives the proposals that were not finite."""
        schedule, state, nonfinite = self._options.warmup, self._state, 0
        point = self._begin(iteration, schedule.early)
        if moves.start == 0 and self._options.latent_kernel.first_lifts:
            self._likelihood.lift_latents()
        for done in moves:
            state = self._with_curvature(state, point, 2 / (done + 2), rng)  # the first samples must fade fast
            nonfinite += self._likelihood.move_latents(schedule.early, forgets=True).nonfinite_proposals
        if self._data.map_kind == "shear" and moves.stop == schedule.settling_moves:
            self._likelihood.learn_shears(point.position, 1.0)
            for done in range(schedule.settling_moves):
                state = self._with_curvature(state, point, 1 / (done + 1), rng)
        self._state = state
        self._likelihood.end(keeps_evaluations=False)
        return nonfinite

    def _adapt_latent_map(self, walker: _Walker, iteration: int, stage: WarmupStage) -> _Walker:
        """A new map changes the gradient, so the point gets new sums."""
        (state, point, _), kind = walker, self._data.map_kind
        if kind == "shear" and stage.shear_weight and iteration % self._options.latent_maps.iterations_per_shear == 0:
            sums = self._likelihood.learn_shears(point.position, stage.shear_weight)
            return walker._replace(point=replace(point, sums=sums))
        if kind == "stretch" and (self._options.latent_maps.learns_days or not stage.is_early):
            latest = self._likelihood.stretch_moments(point.position)
            state = state._replace(stretch_moments=running_mean(state.stretch_moments, latest, stage.curvature_weight))
            self._likelihood.set_stretch(state.stretch_moments)
            return walker._replace(state=state, point=replace(point, sums=self._likelihood.sums()))
        return walker

    def _adapt_geometry(
        self, walker: _Walker, before: ChainPoint, when: tuple[int, int], stage: WarmupStage, rng: np.random.Generator
    ) -> _Walker:
        """Learns the metric and the latents' map, after a move of the latents in that iteration and cycle."""
        (state, point, metric), (iteration, cycle), adaptation = walker, when, self._metric_adaptation
        estimates = adaptation.with_latent_move(state.estimates, metric, point.gradient - before.gradient)
        walker = walker._replace(state=state._replace(estimates=estimates))
        if cycle == 0:
            walker = self._adapt_latent_map(walker, iteration, stage)
        if self._data.map_kind == "stretch" and self._options.latent_maps.learns_days:
            sums = self._likelihood.learn_days(point.position, stage.shear_weight, cycle)
            walker = walker._replace(point=replace(point, sums=sums))
        if weight := adaptation.sample_weight(cycle, stage.curvature_weight):
            state = self._with_curvature(walker.state, walker.point, weight, rng, metric)
            walker = _Walker(state, walker.point, adaptation.metric(state.estimates))
        return walker

    def _update_parameters(
        self, walker: _Walker, stage: WarmupStage, rng: np.random.Generator
    ) -> tuple[_Walker, float]:
        """Takes each update in turn. Also gives the first one's acceptance probability."""
        (state, point, metric), results = walker, []
        estimates = state.estimates
        for (kernel, adapt), memory, tuning in zip(self._options.updates, state.memories, state.tunings, strict=True):
            (moved, memory), info = kernel.step(State(point, memory), self._target, metric, tuning, rng)
            if moved is not point:
                self._likelihood.commit(moved.proposal)
            if adapt and stage.step_rate:
                tuning = adapt(tuning, info, stage)
            if info.drift and stage.curvature_weight:
                estimates = self._metric_adaptation.with_drift(estimates, metric, info.drift)
            point = moved
            results.append((memory, tuning, info.acceptance_probability))
        memories, tunings, acceptances = zip(*results, strict=True)
        state = state._replace(position=point.position, memories=memories, tunings=tunings, estimates=estimates)
        return _Walker(state, point, metric), acceptances[0]

    def _sample(self, iteration: int, number: int, stage: WarmupStage, rng: np.random.Generator) -> Draw:
        """`number` is the draw's, counted from 1. In warm-up it is less."""
        options, state, point = self._options, self._state, self._begin(iteration, stage)
        pairs = zip(options.updates, state.memories, strict=True)
        state = state._replace(memories=tuple(kernel.begin(memory, stage, rng) for (kernel, _), memory in pairs))
        walker = _Walker(state, point, self._metric or self._metric_adaptation.metric(state.estimates))
        # A fixed number of cycles could bring some direction back to where it began.
        spread = options.cycles // 2
        pacing = stream(options.seed, ALL_CHAINS, iteration, SHARED) if options.keeps_step else rng
        acceptances, nonfinite = np.zeros((options.cycles + pacing.integers(-spread, spread + 1), 2)), 0
        for cycle in range(len(acceptances)):
            if self._data.rounding_frequency and pacing.random() < self._data.rounding_frequency:
                self._likelihood.move_places(stage)
            before, sweep = walker.point, self._likelihood.move_latents(stage, cycle=cycle)
            walker = walker._replace(point=replace(before, sums=sweep.sums))
            if stage.curvature_weight:
                walker = self._adapt_geometry(walker, before, (iteration, cycle), stage, rng)
            walker, acceptance = self._update_parameters(walker, stage, rng)
            acceptances[cycle], nonfinite = (acceptance, sweep.acceptance_rate), nonfinite + sweep.nonfinite_proposals
        scores = self._scores(walker.point, number)
        self._end(walker, stage)

        step_size = options.updates[0].kernel.step_size(walker.state.tunings[0])
        of_parameters, of_days = acceptances.mean(axis=0)
        statistics = Statistics(of_parameters, of_days, step_size, self._target.nonfinite_proposals, nonfinite)
        return Draw(self._model.report(walker.point.prior.values, rng), statistics, len(acceptances), scores)

    def _scores(self, point: ChainPoint, number: int) -> Scores | None:
        """Each parameter with no gradient costs an evaluation, so those space the scores out after the first few."""
        plan, spacing = self._data.plan, 1 + np.count_nonzero(~self._model.has_gradient)
        if plan is None or number < 1 or (number > EARLY_SCORES and number % spacing):
            return None
        if not self._prior.walls:
            return self._likelihood.scores(self._prior, point.prior, plan)
        free = UnconstrainedPrior(self._model)  # the robust intervals need a position that has no bounds
        same = free.at(free.position_of(point.prior.values))
        return self._likelihood.scores(free, same, plan) if same else None

    def _end(self, walker: _Walker, stage: WarmupStage) -> None:
        self._state, self._metric, keeps = walker.state, walker.metric, self._data.keeps_evaluations
        if stage.curvature_weight:
            reference = self._reference(walker.point.prior.values, self._state.reference)
            keeps &= not self._data.chart or np.array_equal(reference, self._state.reference)
            self._state, self._metric = self._state._replace(reference=reference), None
        self._point = walker.point if keeps else None
        self._likelihood.end(keeps)


def create_chains(
    team: Team,
    model: Model,
    observed: Observations,
    options: SamplerOptions,
    plan: ScorePlan | None = None,
    numbers: Sequence[int] = (),
    addresses: Sequence[Address | None] = (),
) -> list[Chain]:
    """Gives those with these numbers, or else all. They take turns on the team. With a `plan`, draws have scores."""
    data = DistributedData(team, model, observed, options, plan, addresses)
    walls = UnconstrainedPrior(model, options.has_walls).walls
    adaptation = MetricAdaptation(model, len(observed.values), options.metric_adaptation, options.metric, walls)
    return [Chain(number, data, adaptation) for number in numbers or range(options.chains)]


def starts(model: Model, observed: Observations, options: SamplerOptions) -> list[tuple[Values, np.random.Generator]]:
    """Gives what each chain's `start` takes."""
    rngs = [stream(options.seed, number, 0, START) for number in range(options.chains)]
    return list(zip(initial_values(model, observed, options.scatter, rngs), rngs, strict=True))


def start_chains(chains: list[Chain], model: Model, observed: Observations, options: SamplerOptions) -> None:
    """Puts each at its own starting values."""
    for chain, start in zip(chains, starts(model, observed, options), strict=False):
        chain.start(*start)
