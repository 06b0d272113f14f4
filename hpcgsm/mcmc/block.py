"""What one rank does with its tiles of days. Results are keyed by tile, so that rank 0 can add them in order."""

from dataclasses import dataclass

import numpy as np

from hpcgsm import _native
from hpcgsm.arrays import Array, Values
from hpcgsm.fields.covariance import CovarianceFamily
from hpcgsm.mcmc.centring import Centring
from hpcgsm.mcmc.day_kernel import DayKernel, DayState
from hpcgsm.mcmc.likelihood import Evaluation, Latents, Process, TileLikelihood
from hpcgsm.mcmc.machine import prepare_process
from hpcgsm.mcmc.streams import stream
from hpcgsm.mcmc.tiles import Tile
from hpcgsm.mcmc.tuning import Settings, Tuning
from hpcgsm.model import Model


@dataclass
class _Evaluated:
    likelihood: TileLikelihood
    evaluation: Evaluation
    mixture: Array
    """The mixture's latents, which a proposal of the parameters may have moved."""


def first_state(model: Model, layout: _native.Layout, days: int, centred: bool, rng: np.random.Generator) -> DayState:
    widths = layout.field_width, layout.noise_width, model.mixture.latents
    centring = Centring.none_yet(days, model.mixture.latents * centred, model.dimension)
    latents = Latents(*(rng.standard_normal((days, width)) for width in widths))
    return DayState.at(latents, rng.standard_normal((days, sum(widths)), dtype=np.float32), centring)


class Block:
    """Keeps every chain's latents, and works on one chain at a time: the one named to `begin`."""

    def __init__(
        self, model: Model, tiles: list[Tile], settings: Settings, has_field: bool, centred: bool, keeps: bool
    ) -> None:
        prepare_process()
        self._model = model
        self._settings = settings
        self._centred = centred
        self._keeps = keeps
        self._chain = 0
        self._kept: dict[int, dict[int, _Evaluated]] = {}
        self._tiles = {tile.index: tile for tile in tiles}
        self._layouts = {t.index: _native.Layout(t.observed.censored, t.observed.exceeds, has_field) for t in tiles}
        self._family = CovarianceFamily(model.field, model.fixed)
        self._states: dict[int, dict[int, DayState]] = {}
        self._rngs: dict[int, np.random.Generator] = {}
        self._kernels: dict[int, DayKernel] = {}
        self._current: dict[int, _Evaluated] = {}
        self._proposed: dict[int, _Evaluated] = {}

    def _totals(self, index: int, evaluated: _Evaluated) -> Array:
        """The scores in the values, those in the position that come through the latents, and the log-density."""
        evaluation, centring = evaluated.evaluation, self._kernels[index].state.centring
        log_density, of_latents = evaluation.value.sum(), np.zeros(self._model.dimension)
        if centring:
            log_density -= np.vdot(evaluated.mixture, evaluated.mixture) / 2
            of_latents = centring.scores(evaluation.d_mixture - evaluated.mixture, by_day=False)
        return np.concatenate([evaluated.likelihood.scores(evaluation, by_day=False), of_latents, [log_density]])

    def begin(self, chain: int, iteration: int, tuning: Tuning) -> None:
        """Iteration 0 draws the chain's first latents. Unless its likelihood was kept, `propose` must follow."""
        self._rngs = {index: stream(self._settings.seed, chain, iteration, index) for index in self._tiles}
        if iteration == 0:
            self._states[chain] = {
                index: first_state(self._model, self._layouts[index], len(tile.days), self._centred, self._rngs[index])
                for index, tile in self._tiles.items()
            }
        self._kernels = {
            index: DayKernel(state, self._rngs[index], self._settings.leapfrog_steps, tuning)
            for index, state in self._states[chain].items()
        }
        if self._keeps:
            self._kept[self._chain] = self._current
        self._chain, self._current, self._proposed = chain, self._kept.get(chain, {}), {}

    def propose(self, values: Values, step: Array | None) -> dict[int, Array]:
        """The totals at these parameters, whose position is `step` from the current one."""
        self._proposed = {}
        try:
            process = Process(self._model, values, self._family(values))
            for index, tile in self._tiles.items():
                state = self._kernels[index].state
                latents = state.latents
                if state.centring and step is not None:
                    latents = latents._replace(mixture=latents.mixture + state.centring.shift(step))
                likelihood = TileLikelihood(process, tile.observed, self._layouts[index])
                self._proposed[index] = _Evaluated(likelihood, likelihood(latents), latents.mixture)
        except (np.linalg.LinAlgError, ArithmeticError):
            return {index: np.full(2 * self._model.dimension + 1, np.nan) for index in self._tiles}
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

    def probe(self, weight: float) -> dict[int, Array]:
        """Learn the days' curvature. Gives the two kinds of scores, side by side, with one row a day.

        Their outer products estimate the curvature in the parameters.
        """
        rows = {}
        for index, current in self._current.items():
            kernel, rng = self._kernels[index], self._rngs[index]
            scores, of_latents = current.likelihood.probe(kernel.state.latents, rng)
            kernel.learn_curvature(of_latents, weight)
            centring, through_latents = kernel.state.centring, np.zeros(scores.shape)
            if centring:
                through_latents = centring.scores(of_latents + rng.standard_normal(of_latents.shape), by_day=True)
            rows[index] = np.hstack([scores, through_latents])
        return rows

    def _learn_response(self, index: int, jacobian: Array, weight: float) -> None:
        state, likelihood = self._kernels[index].state, self._current[index].likelihood

        def gradients(nudge: Array) -> tuple[Array, Array]:
            evaluation = likelihood(state.latents._replace(mixture=state.latents.mixture + nudge))
            return evaluation.d_mixture, likelihood.scores(evaluation, by_day=True) @ jacobian

        state.centring.learn(gradients, state.curvature, weight)

    def learn_responses(self, jacobian: Array, weight: float) -> dict[int, Array]:
        """`jacobian` turns scores in the values into scores in the position. Gives the totals, which this changes."""
        for index in self._current:
            self._learn_response(index, jacobian, weight)
        return {index: self._totals(index, current) for index, current in self._current.items()}

    def export(self, chain: int) -> dict[int, dict[str, Array]]:
        return {index: state.arrays() for index, state in self._states[chain].items()}

    def restore(self, chain: int, arrays: dict[int, dict[str, Array]]) -> None:
        self._states[chain] = {index: DayState.from_arrays(arrays[index]) for index in self._tiles}
