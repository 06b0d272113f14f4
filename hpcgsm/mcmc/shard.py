"""One chain's tiles on one rank. A reply has one entry for each tile, so that the master adds them in a fixed order."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hpcgsm.base.arrays import Array, Indices, Singles, Values
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.process import Process
from hpcgsm.likelihood.records import Evaluation, Latents
from hpcgsm.likelihood.tile import TileLikelihood
from hpcgsm.likelihood.tiles import rows_among
from hpcgsm.mcmc.adaptation.latent_maps import learn_days, learn_shear
from hpcgsm.mcmc.adaptation.metric import running_mean
from hpcgsm.mcmc.kernels.latent_ghmc import LatentPoint
from hpcgsm.mcmc.kernels.rounding import PlacedTile, placed
from hpcgsm.mcmc.latent_maps.shear import ShearMap
from hpcgsm.mcmc.latent_maps.stretch import StretchMap
from hpcgsm.mcmc.rank_data import RankData
from hpcgsm.mcmc.stages import WarmupStage
from hpcgsm.mcmc.state import LikelihoodSums, State
from hpcgsm.mcmc.streams import stream
from hpcgsm.mcmc.tile_state import TileState
from hpcgsm.model.prior import PriorPoint


class TileScores(NamedTuple):
    blocks: Indices
    """These are the blocks in which the tile has days."""
    by_block: Array
    """Each of those has its gradient in the values, and then its log-likelihood's rise at each nudged value."""
    in_odds: Array


@dataclass(frozen=True)
class _Evaluated:
    likelihood: TileLikelihood
    latents: Latents
    evaluation: Evaluation
    log_jacobian: float = 0.0
    """This is the log-Jacobian of the move that a proposal of the parameters made to the latents."""

    @property
    def mixing_gradient(self) -> Array:
        """This is the log-posterior's gradient (days, latents) in the mixing latents."""
        return self.evaluation.d_mixing_latents - self.latents.mixing_latents


def _rows(by_tile: dict[int, LikelihoodSums]) -> Array:
    return np.array([own.row() for own in by_tile.values()])


class Shard:
    """An iteration starts with `begin`. Unless the evaluations have been kept, `propose` and `commit` come next."""

    def __init__(self, data: RankData, chain: int) -> None:
        self._data, self._chain, self._options = data, chain, data.options
        self._states: dict[int, TileState] = {}
        self._rngs: dict[int, np.random.Generator] = {}
        self._plans: dict[int, Any] = {}
        self._observed: dict[int, Observations] = {}
        """These are the tiles' values, with any rounded ones at this chain's places."""
        self._current: dict[int, _Evaluated] = {}
        self._current_sums: dict[int, LikelihoodSums] = {}
        self._latest: tuple[int, dict[int, _Evaluated], dict[int, LikelihoodSums]] | None = None
        self._arriving: dict[int, dict[str, Array]] = {}

    def draw_latents(self) -> None:
        data, kernel = self._data, self._options.latent_kernel
        for index, tile in data.tiles.items():
            rng = stream(self._options.seed, self._chain, 0, index)
            first = kernel.initial(len(tile.days), data.layouts[index].widths, data.model.mixture.latents, rng)
            places = self._options.rounding_kernel.initial(tile.observed)
            self._states[index] = TileState(*first, data.initial_maps[index], places)
            self._observed[index] = placed(tile.observed, places.latents)

    def begin(self, iteration: int, stage: WarmupStage, reference: Values) -> None:
        """`reference` has values of the field's parameters that are near the chain's."""
        self._data.trim(iteration)
        for index, state in self._states.items():
            self._rngs[index] = rng = stream(self._options.seed, self._chain, iteration, index)
            self._states[index] = state._replace(memory=self._options.latent_kernel.begin(state.memory, stage, rng))
            self._plans[index] = self._data.layouts[index].plan(reference)

    def end(self, keeps_evaluations: bool) -> None:
        """Frees what the other chains' turns need the memory for."""
        self._latest = None
        if not keeps_evaluations:
            self._current = {}
        if not self._data.algebra.keeps_plans:
            self._plans = {}

    def _sums(self, index: int, evaluated: _Evaluated) -> LikelihoodSums:
        latent_map, latents = self._states[index].latent_map, evaluated.latents.mixing_latents
        log_likelihood = evaluated.evaluation.value.sum()
        if latent_map.moves_latents:
            log_likelihood -= np.vdot(latents, latents) / 2
        gradient = evaluated.likelihood.gradient(evaluated.evaluation, by_day=False)
        through_latents = latent_map.pullback(latents, evaluated.mixing_gradient)
        return LikelihoodSums(float(log_likelihood), gradient, through_latents, evaluated.log_jacobian)

    def sums(self) -> Array:
        self._current_sums = {index: self._sums(index, current) for index, current in self._current.items()}
        return _rows(self._current_sums)

    def _likelihood(self, index: int, process: Process[Any]) -> TileLikelihood:
        return TileLikelihood(process, self._observed[index], self._data.layouts[index].widths, self._plans[index])

    def propose(
        self, number: int, values: Values, step: Array | None, portions: tuple[Array, ...] = ()
    ) -> Array | None:
        """Gives the sums at these parameters, whose position is `step` from the chain's, or None if they fail.

        It changes nothing that the chain depends on.
        """
        data, proposed, self._latest = self._data, {}, None
        try:
            process = Process(data.algebra, values, portions)
            for index, state in self._states.items():
                latents, log_jacobian = state.latents, 0.0
                if step is not None:
                    moved, log_jacobian = state.latent_map.apply(latents.mixing_latents, step)
                    latents = latents._replace(mixing_latents=moved)
                likelihood = self._likelihood(index, process)
                proposed[index] = _Evaluated(likelihood, latents, likelihood(latents), log_jacobian)
        except (np.linalg.LinAlgError, ArithmeticError):
            return None
        sums = {index: self._sums(index, own) for index, own in proposed.items()}
        self._latest = number, proposed, sums
        return _rows(sums)

    def commit(self, number: int) -> None:
        """Moves to a proposal, which must be the latest, with no move of the latents since."""
        if self._latest is None or self._latest[0] != number:
            raise RuntimeError(f"Proposal {number} cannot be committed, since it is not the latest.")
        (_, self._current, self._current_sums), self._latest = self._latest, None
        for index, current in self._current.items():
            self._states[index] = self._states[index]._replace(latents=current.latents)

    def lift_latents(self) -> None:
        """It leaves the sums out of date, so a move of the latents must follow."""
        self._latest = None
        for index, current in self._current.items():
            latents = self._options.latent_kernel.lifted(current.latents, current.likelihood)
            self._states[index] = self._states[index]._replace(latents=latents)
            self._current[index] = _Evaluated(current.likelihood, latents, current.likelihood(latents))

    def move_latents(self, stage: WarmupStage, forgets: bool, dry_days_rest: bool = False) -> Array:
        """Takes one step of the latents' kernel, and adapts it. With `forgets`, the next has a new momentum.

        Each tile's sums are followed by the days that moved, their acceptance probabilities' sum, and their failures.
        """
        options, moves, self._latest = self._options, [], None
        for index, current in self._current.items():
            if dry_days_rest and self._data.tiles[index].is_dry:
                moves.append(self._current_sums[index].row(0, 0, 0))
                continue
            state = self._states[index]
            start = State(LatentPoint(current.latents, current.evaluation), state.memory)
            (point, memory), info = options.latent_kernel.step(
                start, current.likelihood, state.tuning, self._rngs[index]
            )
            tuning = options.latent_adaptation(state.tuning, info, stage) if stage.step_rate else state.tuning
            memory = memory._replace(persists=False) if forgets else memory
            self._states[index] = state._replace(latents=point.latents, memory=memory, tuning=tuning)
            self._current[index] = current = replace(current, latents=point.latents, evaluation=point.evaluation)
            self._current_sums[index] = sums = self._sums(index, current)
            acceptances = info.acceptance_probability
            moves.append(sums.row(len(acceptances), acceptances.sum(), info.nonfinite_proposals))
        return np.array(moves)

    def move_places(self, stage: WarmupStage) -> None:
        """Takes one step of the rounded values within their intervals, and adapts it."""
        self._latest = None
        for index, current in self._current.items():
            state, recorded = self._states[index], self._data.tiles[index].observed
            if state.places.latents.size:
                start = PlacedTile(state.places, current.likelihood, current.evaluation)
                end = self._options.rounding_kernel.step(start, recorded, current.latents, stage, self._rngs[index])
                self._states[index], self._observed[index] = state._replace(places=end.places), end.likelihood.observed
                self._current[index] = replace(current, likelihood=end.likelihood, evaluation=end.evaluation)

    def scores(self, nudged: list[Values]) -> dict[int, TileScores] | None:
        """`nudged` has the values after a step in each parameter that has no gradient. It gives None if those fail."""
        data, replies = self._data, {}
        assert data.plan is not None
        try:
            processes = [Process(data.algebra, values) for values in nudged]
        except (np.linalg.LinAlgError, ArithmeticError):
            return None
        for index, current in self._current.items():
            likelihood, evaluation = current.likelihood, current.evaluation
            rises = [self._likelihood(index, own)(current.latents).value - evaluation.value for own in processes]
            by_day = np.column_stack([likelihood.gradient(evaluation, by_day=True), *rises])
            blocks, of_day = np.unique(data.plan.block_of_day[data.tiles[index].days], return_inverse=True)
            by_block = sparse.csr_array((np.ones(len(of_day)), (of_day, np.arange(len(of_day))))) @ by_day
            replies[index] = TileScores(blocks, by_block, likelihood.gradient_in_odds(evaluation, data.plan.odds))
        return replies

    def _prior_at(self, position: Array) -> PriorPoint:
        point = self._data.prior.at(position)
        assert point is not None, "the chain stands there"
        return point

    def learn_curvature(self, position: Array, weight: float) -> dict[int, Singles]:
        """Samples the curvature. That in the latents tunes their steps, and that in the position is the reply.

        Each tile's reply is (days, dimension).
        """
        samples, point = {}, self._prior_at(position)
        for index, current in self._current.items():
            state, rng = self._states[index], self._rngs[index]
            of_values, of_latents = current.likelihood.curvature_sample(current.latents, rng)
            curvature = running_mean(state.tuning.curvature, np.square(of_latents), weight)
            self._states[index] = state._replace(tuning=state.tuning._replace(curvature=curvature))
            of_position = state.latent_map.curvature_sample(point.pullback(of_values), of_latents, rng)
            samples[index] = of_position.astype(np.float32)
        return samples

    def _learned_shear(self, index: int, point: PriorPoint, weight: float) -> ShearMap:
        state, likelihood = self._states[index], self._current[index].likelihood
        assert isinstance(state.latent_map, ShearMap)

        def gradients(nudge: Array) -> Array:
            evaluation = likelihood(state.latents._replace(mixing_latents=state.latents.mixing_latents + nudge))
            return np.hstack(
                [evaluation.d_mixing_latents, point.pullback(likelihood.gradient(evaluation, by_day=True))]
            )

        return learn_shear(state.latent_map, gradients, state.tuning.curvature, weight, self._options.latent_maps)

    def learn_shears(self, position: Array, weight: float) -> Array:
        """Gives the sums, which a new shear changes."""
        point = self._prior_at(position)
        for index, state in self._states.items():
            self._states[index] = state._replace(latent_map=self._learned_shear(index, point, weight))
        return self.sums()

    def _stretch(self, index: int) -> StretchMap:
        latent_map = self._states[index].latent_map
        assert isinstance(latent_map, StretchMap)
        return latent_map

    def learn_days(self, position: Array, rate: float, dry_days_rest: bool) -> Array:
        """Gives the sums, which a new stretch changes."""
        point, scalars = self._prior_at(position), len(self._data.model.scalars)
        for index, current in self._current.items():
            if dry_days_rest and self._data.tiles[index].is_dry:
                continue
            state, stretch, gradient = self._states[index], self._stretch(index), current.mixing_gradient
            scores = point.pullback(current.likelihood.gradient(current.evaluation, by_day=True))[:, :scalars]
            in_amounts = stretch.gradient_in_amounts(current.latents.mixing_latents, gradient)
            scores += in_amounts @ stretch.coefficients[:, :scalars] + stretch.through_own_shifts(gradient)
            learned = learn_days(stretch, scores, gradient, state.tuning.curvature, rate, self._options.latent_maps)
            self._states[index] = state._replace(latent_map=learned)
            self._current_sums[index] = self._sums(index, current)
        return _rows(self._current_sums)

    def stretch_moments(self, position: Array) -> dict[int, Array]:
        """Gives each tile's part of what `stretch_coefficients` takes."""
        moments, point = {}, self._prior_at(position)
        for index, current in self._current.items():
            stretch, gradient = self._stretch(index), current.mixing_gradient
            own = stretch.gradient_in_amounts(current.latents.mixing_latents, gradient)
            cross = point.pullback(own.T @ current.likelihood.gradient(current.evaluation, by_day=True))
            cross[:, : stretch.own_shifts.shape[1]] += own.T @ stretch.through_own_shifts(gradient)
            moments[index] = np.hstack([own.T @ own, cross])
        return moments

    def set_stretch(self, coefficients: Array) -> None:
        for index, state in self._states.items():
            self._states[index] = state._replace(latent_map=replace(self._stretch(index), coefficients=coefficients))

    def export(self, days: range) -> dict[int, dict[str, Array]]:
        """Gives each tile's rows for those of its days that lie in the range."""
        parts = {}
        for index, state in self._states.items():
            rows = rows_among(self._data.tiles[index].days, days)
            parts[index] = {name: own[rows] for name, own in state.arrays(self._data.model.dimension).items()}
        return parts

    def receive(self, piece: tuple[range, dict[int, dict[str, Array]]]) -> None:
        """Takes what `export` gave for those days. Once every day has come, `restore` must follow."""
        days, by_tile = piece
        for index, part in by_tile.items():
            own_days = self._data.tiles[index].days
            if days.start == 0:
                self._states.pop(index, None)
                self._arriving[index] = {
                    name: np.empty((len(own_days), *own.shape[1:]), own.dtype) for name, own in part.items()
                }
            for name, own in part.items():
                self._arriving[index][name][rows_among(own_days, days)] = own

    def restore(self) -> None:
        self._states = {i: TileState.of(self._arriving.pop(i), own) for i, own in self._data.initial_maps.items()}
        self._observed = {
            i: placed(self._data.tiles[i].observed, own.places.latents) for i, own in self._states.items()
        }
        self.end(keeps_evaluations=False)
