"""What one rank does with its tiles of days. Results are keyed by tile, so that rank 0 can add them in order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcgsm.base.allocator import keep_freed_memory, return_freed_memory
from hpcgsm.base.arrays import Array, Singles, Values
from hpcgsm.likelihood.algebra import Layout, make_algebra
from hpcgsm.likelihood.noise import normals
from hpcgsm.likelihood.tile import Evaluation, Latents, Process, TileLikelihood
from hpcgsm.likelihood.tiles import Tile
from hpcgsm.mcmc.kernels.latent_ghmc import DayKernel, DayState
from hpcgsm.mcmc.latent_maps import stretch as stretching
from hpcgsm.mcmc.latent_maps.shear import Centring
from hpcgsm.mcmc.stages import Settings, Tuning
from hpcgsm.mcmc.streams import stream
from hpcgsm.model.model import Model
from hpcgsm.model.prior import Point, Target

ITERATIONS_PER_TRIM = 8
FIRST_SPREAD = 0.3  # of the mixture's latents; a storm that starts with a tiny R drags the parameters far away


@dataclass
class _Evaluated:
    likelihood: TileLikelihood
    evaluation: Evaluation
    mixture: Array
    """The mixture's latents, which a proposal of the parameters may have moved."""
    log_jacobian: float = 0.0
    """Of that move."""


def first_state(model: Model, layout: Layout, days: int, centred: bool, rng: np.random.Generator) -> DayState:
    widths = layout.field_width, layout.noise_width, model.mixture.latents
    centring = Centring.none_yet(days, model.mixture.latents * centred, model.dimension)
    latents = Latents(*(rng.standard_normal((days, width)) for width in widths))
    latents.mixture[:] *= FIRST_SPREAD
    return DayState.at(latents, normals(days, sum(widths), rng), centring)


class Block:
    """Keeps every chain's latents, and works on one chain at a time: the one named to `begin`."""

    def __init__(
        self, model: Model, tiles: list[Tile], settings: Settings, has_field: bool, centred: bool, keeps: bool
    ) -> None:
        keep_freed_memory()
        self._model = model
        self._settings = settings
        self._centred = centred
        self._keeps = keeps
        self._chain = 0
        self._stretch = np.zeros((0, model.dimension))
        self._kept: dict[int, dict[int, _Evaluated]] = {}
        self._tiles = {tile.index: tile for tile in tiles}
        self._target = Target(model)
        self._algebra = make_algebra(model, has_field)
        self._layouts = {tile.index: self._algebra.layout(tile.observed) for tile in tiles}
        self._guided: dict[int, Layout] = {}
        self._states: dict[int, dict[int, DayState]] = {}
        self._rngs: dict[int, np.random.Generator] = {}
        self._kernels: dict[int, DayKernel] = {}
        self._current: dict[int, _Evaluated] = {}
        self._proposed: dict[int, _Evaluated] = {}

    def _totals(self, index: int, evaluated: _Evaluated) -> Array:
        """`days.Totals`, flat."""
        evaluation, centring = evaluated.evaluation, self._kernels[index].state.centring
        log_density, of_latents = evaluation.value.sum(), np.zeros(self._model.dimension)
        if centring or self._stretch.size:
            log_density -= np.vdot(evaluated.mixture, evaluated.mixture) / 2
        if centring:
            of_latents = centring.scores(evaluation.d_mixture - evaluated.mixture, by_day=False)
        elif self._stretch.any():
            of_latents = self._stretch_slopes(index, evaluated).sum(axis=0) @ self._stretch
        scores = evaluated.likelihood.scores(evaluation, by_day=False)
        return np.concatenate([scores, of_latents, [evaluated.log_jacobian, log_density]])

    @cached_property
    def _firmness(self) -> dict[int, Array]:
        return {index: stretching.firmness_of(self._model, tile.observed) for index, tile in self._tiles.items()}

    def _stretch_slopes(self, index: int, evaluated: _Evaluated) -> Array:
        gradient = evaluated.evaluation.d_mixture - evaluated.mixture
        return stretching.slopes(evaluated.mixture, self._firmness[index], gradient)

    def set_stretch(self, coefficients: Array) -> None:
        self._stretch = coefficients

    def totals(self) -> dict[int, Array]:
        return {index: self._totals(index, current) for index, current in self._current.items()}

    def _followed(self, index: int, step: Array | None) -> tuple[Array, float]:
        """The mixture's latents after that step of the position, and the logarithm of the Jacobian."""
        state = self._kernels[index].state
        if step is not None and state.centring:
            return state.latents.mixture + state.centring.shift(step), 0.0
        if step is not None and self._stretch.any():
            return stretching.stretch(state.latents.mixture, self._firmness[index], self._stretch @ step)
        return state.latents.mixture, 0.0

    def draw_latents(self, chain: int) -> None:
        self._states[chain] = {}
        for index, tile in self._tiles.items():
            rng = stream(self._settings.seed, chain, 0, index)
            self._states[chain][index] = first_state(
                self._model, self._layouts[index], len(tile.days), self._centred, rng
            )

    def begin(self, chain: int, iteration: int, tuning: Tuning, reference: Values) -> None:
        """Unless the chain's likelihood was kept, `propose` must follow."""
        if chain == 0 and iteration % ITERATIONS_PER_TRIM == 0:
            return_freed_memory()
        self._rngs = {index: stream(self._settings.seed, chain, iteration, index) for index in self._tiles}
        self._kernels = {
            index: DayKernel(state, self._rngs[index], self._settings.leapfrog_steps, tuning)
            for index, state in self._states[chain].items()
        }
        if self._keeps:
            self._kept[self._chain] = self._current
        self._chain, self._current, self._proposed = chain, self._kept.get(chain, {}), {}
        self._guided.clear()
        self._guided.update(zip(self._layouts, self._algebra.guided([*self._layouts.values()], reference), strict=True))

    def propose(self, values: Values, step: Array | None) -> dict[int, Array]:
        """The totals at these parameters, whose position is `step` from the current one."""
        self._proposed = {}
        try:
            process = Process(self._algebra, values)
            for index, tile in self._tiles.items():
                state = self._kernels[index].state
                mixture, log_jacobian = self._followed(index, step)
                likelihood = TileLikelihood(process, tile.observed, self._guided[index])
                evaluation = likelihood(state.latents._replace(mixture=mixture))
                self._proposed[index] = _Evaluated(likelihood, evaluation, mixture, log_jacobian)
        except (np.linalg.LinAlgError, ArithmeticError):
            return {index: np.full(2 * self._model.dimension + 2, np.nan) for index in self._tiles}
        return {index: self._totals(index, proposed) for index, proposed in self._proposed.items()}

    def accept(self) -> None:
        self._current = self._proposed
        for index, current in self._current.items():
            state = self._kernels[index].state
            state.latents = state.latents._replace(mixture=current.mixture)

    def forget(self) -> None:
        for kernel in self._kernels.values():
            kernel.forget()

    def move(self) -> dict[int, Array]:
        """Update the latents. Gives what `propose` does, then the days' summed chances, and the failures."""
        totals = {}
        for index, current in self._current.items():
            current.evaluation, chance, failed = self._kernels[index].move(current.likelihood, current.evaluation)
            current.mixture = self._kernels[index].state.latents.mixture
            totals[index] = np.append(self._totals(index, current), [chance.sum(), failed])
        return totals

    def _point(self, position: Array) -> Point:
        point = self._target.at(position)
        assert point is not None, "the chain stands there"
        return point

    def probe(self, position: Array, weight: float) -> dict[int, Singles]:
        """Learn the days' curvature. Gives one row a day, whose outer products estimate that in the position."""
        rows, point = {}, self._point(position)
        for index, current in self._current.items():
            kernel, rng = self._kernels[index], self._rngs[index]
            scores, of_latents = current.likelihood.probe(kernel.state.latents, rng)
            kernel.learn_curvature(of_latents, weight)
            own, centring = point.pull_back(scores), kernel.state.centring
            if centring:
                own += centring.scores(of_latents + rng.standard_normal(of_latents.shape), by_day=True)
            rows[index] = own.astype(np.float32)
        return rows

    def _learn_response(self, index: int, point: Point, weight: float) -> None:
        state, likelihood = self._kernels[index].state, self._current[index].likelihood

        def gradients(nudge: Array) -> tuple[Array, Array]:
            evaluation = likelihood(state.latents._replace(mixture=state.latents.mixture + nudge))
            return evaluation.d_mixture, point.pull_back(likelihood.scores(evaluation, by_day=True))

        state.centring.learn(gradients, state.curvature, weight)

    def learn_responses(self, position: Array, weight: float) -> dict[int, Array]:
        """Gives the totals, which this changes."""
        point = self._point(position)
        for index in self._current:
            self._learn_response(index, point, weight)
        return self.totals()

    def stretch_moments(self, position: Array) -> dict[int, Array]:
        """As `stretching.coefficients` takes them."""
        moments, point = {}, self._point(position)
        for index, current in self._current.items():
            slopes = self._stretch_slopes(index, current)
            scores = point.pull_back(slopes.T @ current.likelihood.scores(current.evaluation, by_day=True))
            moments[index] = np.hstack([slopes.T @ slopes, scores])
        return moments

    def export(self, chain: int) -> dict[int, dict[str, Array]]:
        return {index: state.arrays() for index, state in self._states[chain].items()}

    def restore(self, chain: int, arrays: dict[int, dict[str, Array]]) -> None:
        self._states[chain] = {index: DayState.from_arrays(arrays[index]) for index in self._tiles}
