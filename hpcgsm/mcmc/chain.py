"""The chains, one iteration at a time. docs/sampler.md describes the scheme."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.errors import HpcgsmError
from hpcgsm.data.observations import Observations
from hpcgsm.mcmc.adaptation.curvature import make_curvature
from hpcgsm.mcmc.distributed import Days
from hpcgsm.mcmc.initial_values import starting_values
from hpcgsm.mcmc.kernels.parameter_ghmc import FIRST_LOG_STEP, Location, SharedKernel, SharedState, locate
from hpcgsm.mcmc.kernels.random_walk import RandomWalk
from hpcgsm.mcmc.latent_maps import stretch as stretching
from hpcgsm.mcmc.metric import Metric, slow_axes
from hpcgsm.mcmc.stages import EARLY, SETTLING_MOVES, Settings, Tuning
from hpcgsm.mcmc.streams import SHARED, START, stream
from hpcgsm.model.model import Model
from hpcgsm.model.prior import Target
from hpcgsm.parallel.team import Team

SETTLING_KEY = 2**31  # stands for an iteration in the random streams
CYCLES_PER_PROBE = 4
DAYS_PER_PARAMETER = 5  # with fewer, a probe says so little that every cycle takes one
ITERATIONS_PER_RESPONSE = 2
FIRST_MISSING = 0.5
MISSING_WEIGHT = 0.015
DAYS = "days."


@dataclass(frozen=True)
class Draw:
    parameters: dict[str, Any]
    statistics: dict[str, float]


class Sampler:
    def __init__(self, team: Team, model: Model, observed: Observations, settings: Settings) -> None:
        self._model = model
        self._observed = observed
        self._settings = settings
        self._target = Target(model)
        self._days = Days(team, model, observed, settings)
        self._walk = RandomWalk(self._target, self._days)
        self._curvature = make_curvature(model)
        self._axes = slow_axes(model)
        has_days = len(observed.values) >= DAYS_PER_PARAMETER * math.sqrt(math.prod(self._curvature.shape))
        self._probe_spacing = CYCLES_PER_PROBE if has_days else 1
        self._states: dict[int, SharedState] = {}
        self.cycles_done = 0
        # These follow from the states, and are kept only to save time.
        self._locations: dict[int, Location] = {}
        self._metrics: dict[int, Metric] = {}

    @property
    def tile_count(self) -> int:
        return self._days.tile_count

    def warm_up_until(self, iteration: int) -> None:
        self._settings = replace(self._settings, extension=iteration - self._settings.warmup)

    def _begin(self, chain: int, iteration: int, tuning: Tuning) -> Location:
        names = (parameter.name for parameter in self._model.field.parameters)
        self._days.begin(chain, iteration, tuning, dict(zip(names, self._states[chain].reference, strict=True)))
        if self._days.stretched:
            self._days.set_stretch(self._states[chain].stretch_moments)
        if chain in self._locations:
            return self._locations[chain]
        location = locate(self._target, self._days, self._states[chain].position, None)
        if location is None:
            place = "starts" if iteration == SETTLING_KEY else f"stands at iteration {iteration}"
            raise HpcgsmError(
                f"The posterior cannot be computed where chain {chain} {place}. "
                "Check that the data have no wild values, and that [fixed] and [priors] suit their units."
            )
        self._days.accept()
        return location

    def _reference(self, values: Values) -> Array:
        return np.array([values[parameter.name] for parameter in self._model.field.parameters], dtype=float)

    def _metric(self, state: SharedState) -> Metric:
        return Metric(self._curvature.whitening(state.information), self._axes, state.missing, state.secants)

    def _learn_curvature(self, state: SharedState, location: Location, weight: float, rng: np.random.Generator) -> None:
        estimate = self._curvature.estimate(location.point, self._days.probe(location.point.position, weight), rng)
        state.information += weight * (estimate - state.information)

    def _learn_responses(self, location: Location, weight: float) -> Location:
        if not (weight and self._days.centred):
            return location
        return Location(location.point, self._days.learn_responses(location.point.position, weight))

    def _learn_stretch(self, state: SharedState, location: Location, weight: float) -> Location:
        if not (weight and self._days.stretched):
            return location
        state.stretch_moments += weight * (self._days.stretch_moments(location.point.position) - state.stretch_moments)
        self._days.set_stretch(state.stretch_moments)
        return Location(location.point, self._days.totals())

    def start(self) -> None:
        """Put each chain at its own starting values."""
        rngs = [stream(self._settings.seed, chain, 0, START) for chain in range(self._settings.chains)]
        for chain, values in enumerate(starting_values(self._model, self._observed, rngs)):
            self.start_chain(chain, values, rngs[chain])

    def start_chain(self, chain: int, values: Values, rng: np.random.Generator) -> None:
        terms = stretching.TERMS * self._days.stretched
        self._states[chain] = state = SharedState(
            position=self._target.position_of(values),
            momentum=rng.standard_normal(self._curvature.momenta),
            log_step=FIRST_LOG_STEP,
            information=np.zeros(self._curvature.shape),
            missing=FIRST_MISSING * np.eye(len(self._axes)),
            secants=np.zeros((2, len(self._axes) + 1, len(self._axes) + 1)),
            stretch_moments=np.zeros((terms, terms + self._model.dimension)),
            walk_shape=self._walk.first_shape(),
            reference=self._reference(values),
        )
        self._days.draw_latents(chain)
        if not self._settings.settling:
            self._settle(state, self._begin(chain, SETTLING_KEY, EARLY), range(SETTLING_MOVES), rng)

    def _settle(self, state: SharedState, location: Location, moves: range, rng: np.random.Generator) -> None:
        """Move the latents alone, which start far from their posterior."""
        for done in moves:
            self._learn_curvature(state, location, 2 / (done + 2), rng)  # the first probes must fade fast
            self._days.move()
            self._days.forget()
        if self._days.centred and moves.stop == SETTLING_MOVES:
            self._learn_responses(location, 1.0)
            for done in range(SETTLING_MOVES):
                self._learn_curvature(state, location, 1 / (done + 1), rng)

    def advance(self, chain: int, iteration: int) -> Draw:
        """Iterations count from 1. The result depends only on the chain's state, the seed and these two numbers."""
        if iteration > self._settings.settling:
            return self._sample(chain, iteration)
        moves = range(iteration - 1, iteration)
        rng = stream(self._settings.seed, chain, iteration, SHARED)
        self._settle(self._states[chain], self._begin(chain, iteration, EARLY), moves, rng)
        return Draw({}, self._failures())

    def _failures(self) -> dict[str, float]:
        names = "nonfinite_proposals", "nonfinite_day_proposals"
        return {name: getattr(self._days, name) for name in names}

    def _sample(self, chain: int, iteration: int) -> Draw:
        model, state = self._model, self._states[chain]
        tuning = self._settings.tuning(iteration)
        rng = stream(self._settings.seed, chain, iteration, SHARED)
        location = self._begin(chain, iteration, tuning)
        kernel = SharedKernel(self._target, self._days, state, rng, tuning)
        # A fixed length could bring some direction back to where it began.
        spread = self._settings.cycles // 2
        chances = np.zeros((self._settings.cycles + rng.integers(-spread, spread + 1), 2))
        metric = self._metrics.pop(chain, None) or self._metric(state)
        for cycle in range(len(chances)):
            totals, chances[cycle, 0] = self._days.move()
            before, location = location, Location(location.point, totals)
            if tuning.probe_weight:
                change = location.gradient - before.gradient
                state.missing += MISSING_WEIGHT * (metric.missing(change) - state.missing)
            if cycle == 0 and iteration % ITERATIONS_PER_RESPONSE == 0:
                location = self._learn_responses(location, tuning.response_weight)
            if cycle == 0 and not tuning.is_early:
                location = self._learn_stretch(state, location, tuning.probe_weight)
            if tuning.probe_weight and cycle % self._probe_spacing == 0:
                self._learn_curvature(
                    state, location, tuning.probe_weight * self._probe_spacing / CYCLES_PER_PROBE, rng
                )
                metric = self._metric(state)
            location, chances[cycle, 1] = kernel.move(location, metric)
            if self._walk.coordinates:
                location, state.walk_shape = self._walk.move(location, state.walk_shape, rng, tuning)
        state.position = location.point.position
        self.cycles_done += len(chances)
        if tuning.probe_weight:
            state.reference = self._reference(location.point.values)
        if self._days.keeps_evaluations:
            self._locations[chain] = location
        if not tuning.probe_weight:
            self._metrics[chain] = metric

        of_days, of_shared = chances.mean(axis=0)
        statistics = {"acceptance_rate": of_shared, "day_acceptance_rate": of_days, "step_size": np.exp(state.log_step)}
        return Draw(model.report(location.point.values, rng), statistics | self._failures())

    def export(self, chain: int) -> dict[str, Array]:
        shared = {name: np.asarray(value) for name, value in asdict(self._states[chain]).items()}
        return shared | {DAYS + name: array for name, array in self._days.export(chain).items()}

    def restore(self, chain: int, arrays: dict[str, Array]) -> None:
        shared: dict[str, Any] = {name: array[()].copy() for name, array in arrays.items() if not name.startswith(DAYS)}
        self._states[chain] = SharedState(**shared)
        self._locations.pop(chain, None)
        self._metrics.pop(chain, None)
        self._days.restore(chain, {name.removeprefix(DAYS): arrays[name] for name in arrays.keys() - shared.keys()})
