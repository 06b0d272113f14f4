"""What one rank does with its tiles of days. Results are keyed by tile, so that rank 0 can add them in order."""

from dataclasses import dataclass

import numpy as np

from hpcgsm import _native
from hpcgsm.arrays import Array, Values
from hpcgsm.fields.covariance import CovarianceFamily
from hpcgsm.mcmc.day_kernel import DayKernel, DayState
from hpcgsm.mcmc.likelihood import Evaluation, Process, TileLikelihood
from hpcgsm.mcmc.machine import prepare_process
from hpcgsm.mcmc.streams import stream
from hpcgsm.mcmc.tiles import Tile
from hpcgsm.mcmc.tuning import Settings, Tuning
from hpcgsm.model import Model


@dataclass
class _Evaluated:
    likelihood: TileLikelihood
    evaluation: Evaluation


class Block:
    """Keeps every chain's latents, and works on one chain at a time: the one named to `begin`."""

    def __init__(self, model: Model, tiles: list[Tile], settings: Settings) -> None:
        prepare_process()
        self._model = model
        self._settings = settings
        self._tiles = {tile.index: tile for tile in tiles}
        self._layouts = {tile.index: _native.Layout(tile.observed.censored, tile.observed.exceeds) for tile in tiles}
        self._family = CovarianceFamily(model.field, len(model.margins.reference), model.fixed)
        self._states: dict[int, dict[int, DayState]] = {}
        self._rngs: dict[int, np.random.Generator] = {}
        self._kernels: dict[int, DayKernel] = {}
        self._current: dict[int, _Evaluated] = {}
        self._proposed: dict[int, _Evaluated] = {}

    def _first_state(self, index: int) -> DayState:
        days, sites = self._tiles[index].observed.values.shape
        widths = (sites, self._layouts[index].most_exceedances, self._model.mixture.latents)
        return DayState.from_prior(widths, days, self._rngs[index])

    def _totals(self, evaluated: _Evaluated) -> Array:
        scores = evaluated.likelihood.scores(evaluated.evaluation, np.add.reduce)
        return np.append(self._model.flatten(scores), evaluated.evaluation.value.sum())

    def begin(self, chain: int, iteration: int, tuning: Tuning) -> None:
        """Iteration 0 draws the chain's first latents. Follow this with `propose` and `accept`."""
        self._rngs = {index: stream(self._settings.seed, chain, iteration, index) for index in self._tiles}
        if iteration == 0:
            self._states[chain] = {index: self._first_state(index) for index in self._tiles}
        self._kernels = {
            index: DayKernel(state, self._rngs[index], self._settings.leapfrog_steps, tuning)
            for index, state in self._states[chain].items()
        }
        self._current = {}

    def propose(self, values: Values) -> dict[int, Array]:
        """The scores, then the log-likelihood, at these parameters with the latents as they are."""
        self._proposed = {}
        try:
            process = Process(self._model, values, self._family(values))
        except np.linalg.LinAlgError:
            return {index: np.full(self._model.dimension + 1, np.nan) for index in self._tiles}
        for index, tile in self._tiles.items():
            likelihood = TileLikelihood(process, tile.observed, self._layouts[index])
            self._proposed[index] = _Evaluated(likelihood, likelihood(self._kernels[index].state.latents))
        return {index: self._totals(proposed) for index, proposed in self._proposed.items()}

    def accept(self) -> None:
        self._current = self._proposed

    def forget(self) -> None:
        for kernel in self._kernels.values():
            kernel.forget()

    def move(self) -> dict[int, Array]:
        """Update the latents. Gives what `propose` does, then the sum of the days' chances of acceptance."""
        totals = {}
        for index, current in self._current.items():
            current.evaluation, chance = self._kernels[index].move(current.likelihood, current.evaluation)
            totals[index] = np.append(self._totals(current), chance.sum())
        return totals

    def probe(self, weight: float) -> dict[int, Array]:
        """Learn the days' curvature. Gives one row a day, whose outer products estimate the parameters'."""
        rows = {}
        for index, current in self._current.items():
            kernel = self._kernels[index]
            scores, of_latents = current.likelihood.probe(kernel.state.latents, self._rngs[index])
            kernel.learn_curvature(of_latents, weight)
            rows[index] = self._model.flatten(scores, (len(of_latents),))
        return rows

    def export(self, chain: int) -> dict[int, dict[str, Array]]:
        return {index: state.arrays() for index, state in self._states[chain].items()}

    def restore(self, chain: int, arrays: dict[int, dict[str, Array]]) -> None:
        self._states[chain] = {index: DayState.from_arrays(arrays[index]) for index in self._tiles}
