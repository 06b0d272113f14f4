"""Replicates of a whole fit, as other years would have given it. They take the posterior's place in the answers.

A replicate gives each block of days a random weight, and moves every estimate by the weighted sum of the blocks'
influences. This is a multiplier bootstrap of one Newton step (Kline and Santos 2012). The margins and the dependence
take the same weights, so their errors go together.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.base.errors import InputError
from hpcgsm.data.blocks import Blocks
from hpcgsm.estimators.space import Space
from hpcgsm.mcmc.scores import ScorePlan, ScoreSums, half_of
from hpcgsm.model.change.change import CHANGE
from hpcgsm.model.margins.base import FirstStage
from hpcgsm.model.margins.distortion import odds_knots
from hpcgsm.model.model import Model
from hpcgsm.model.prior import UnconstrainedPrior
from hpcgsm.parallel.spread import Spread, in_turn
from hpcgsm.problem.build import Problem
from hpcgsm.robust.sandwich import sampled_influence
from hpcgsm.store.robust import Evidence

FEWEST_DRAWS = 2  # in each half
MOST_DRAWS, MOST_NUMBERS = 8000, 5_000_000  # of the posterior's, that are used
SKEWNESS_DRAWS = 100  # with which half of a posterior's skewness is believed
SHORTENINGS = (*0.8 ** np.arange(40), 0.0)


class Lacking(InputError):
    """It says why a run has no robust intervals, and what would give it them."""


def score_plan(problem: Problem) -> ScorePlan:
    return ScorePlan(problem.blocks.of_day, odds_knots(problem.censored.observed))


def thinning(problem: Problem, draws: int) -> int:
    """Gives the stride with which the draws of a chain of that length are used."""
    most = min(MOST_DRAWS, MOST_NUMBERS // max(problem.model.dimension, 1))
    return max(1, -(-draws * problem.config.inference.chains // max(most, 100)))


@lru_cache(4)
def _weights(count: int, rows: int) -> Array:
    """Gives normal weights (count, rows). Where there are enough, their mean and covariance are exactly right."""
    normals = np.random.default_rng([count, rows]).standard_normal((count, rows))
    left, sizes, right = np.linalg.svd(normals - normals.mean(axis=0), full_matrices=False)
    rank = min(count - 1, rows, len(sizes))
    return left[:, :rank] @ right[:rank] * np.sqrt(max(count - 1, rows))


@dataclass(frozen=True)
class Replicates:
    model: Model
    blocks: Blocks
    is_sampled: bool
    centre: Array
    """This is the estimate as a position: the sampler's, or else that of the estimators' `Space`."""
    influence: Array
    """It is (rows, dimension), and its first rows are the blocks'."""
    first_stage: FirstStage
    """Its influence is centred."""
    skewness: Array | float = 0.0
    """Each coordinate of the position keeps this skewness of its posterior."""
    floors: Mapping[str, float] = field(default_factory=dict)
    """No replicate takes these parameters of the law any lower."""

    def block_weights(self, count: int) -> Array:
        """Gives the weight (count, blocks) of each block in each of that many replicates."""
        return _weights(count, len(self.influence))[:, : len(self.blocks)]

    def at(self, position: Array) -> Values | None:
        """Gives None where the prior rules the position out, or the law is too extreme to compute."""
        if self.is_sampled:
            values = point.values if (point := UnconstrainedPrior(self.model).at(position)) else None
        else:
            values = {**self.model.fixed, **Space(self.model.scalars).values(position)}
        return values if values and all(values[name] >= floor for name, floor in self.floors.items()) else None

    def _values(self, shift: Array, rng: np.random.Generator) -> Values:
        """The shift gets its skewness by the Cornish-Fisher expansion, and is cut short if it goes too far."""
        sd, margins = np.sqrt(np.square(self.influence).sum(axis=0)) + 1e-300, self.model.margins
        shift = (shift + self.skewness / 6 * (shift**2 / sd - sd)) / np.sqrt(1 + self.skewness**2 / 18)
        values = next(found for size in SHORTENINGS if (found := self.at(self.centre + size * shift)))
        return {**values, **margins.derived(values, self.model.slices, rng)} if margins.auxiliary else values

    @np.errstate(all="ignore")
    def draw(self, number: int, count: int) -> Values:
        """Gives one of `count` replicates."""
        weights, rng = _weights(count, len(self.influence))[number], np.random.default_rng([number, 2])
        values = dict(self._values(weights @ self.influence, rng))
        for name, (estimate, influence, hidden) in self.first_stage.items():
            values[name] = estimate + weights[: len(self.blocks)] @ influence + hidden(rng)
        return values


def _skewness(positions: Array) -> Array:
    """Gives each coordinate's, shrunk where there are few draws, and no more than keeps the expansion increasing."""
    scaled = (positions - positions.mean(axis=0)) / (positions.std(axis=0) + 1e-300)
    return np.clip(np.mean(scaled**3, axis=0), -1, 1) * len(positions) / (len(positions) + SKEWNESS_DRAWS)


def _floors(model: Model, draws: Mapping[str, Array], estimates: Values) -> dict[str, float]:
    """A law's tail becomes too heavy to tabulate as a positive parameter nears 0. This keeps clear of that."""
    of_law = [own for own in model.mixture.parameters if own.name in model.slices and own.likely[0] > 0]
    return {
        own.name: min(own.likely[0], draws[own.name].min(), estimates[own.name]) / 2
        for own in of_law
        if not own.includes_lower
    }


def _of_draws(
    problem: Problem, draws: Mapping[str, Array], numbers: Indices, sums: ScoreSums, stage: FirstStage
) -> tuple[Array, Array]:
    model, observed, chains = problem.model, problem.censored.observed, problem.config.inference.chains
    halves = half_of(np.arange(chains)[:, None], numbers, chains).ravel()
    if min(sums.draws.min(), np.bincount(halves, minlength=2).min()) < FEWEST_DRAWS:
        raise Lacking("It has too few draws for them. Raise inference.draws, and run the fit again.")
    prior = UnconstrainedPrior(model)
    positions = np.array(
        [
            prior.position_of({**model.fixed, **{name: draws[name][index] for name in model.slices}})
            for index in np.ndindex(chains, len(numbers))
        ]
    )
    shifts = model.margins.odds_influence(observed, problem.blocks, stage, odds_knots(observed))
    return positions, sampled_influence(prior, positions, halves, sums, problem.blocks, shifts)


@np.errstate(all="ignore")
def replicates_of(
    problem: Problem,
    evidence: Evidence | None,
    estimates: Values,
    draws: Mapping[str, Array],
    numbers: Indices,
    spread: Spread = in_turn,
) -> Replicates:
    """`draws` are (chains, draws, ...). MCMC also needs their `numbers` in their chains, and the others `estimates`."""
    model, blocks, is_sampled = problem.model, problem.blocks, problem.config.inference.method == "mcmc"
    if evidence is None or not evidence.plan.matches(score_plan(problem)):
        cure = "Raise inference.draws by 100, and run the fit again" if is_sampled else "Run the same fit again"
        raise Lacking(f"It holds no scores of blocks of days, which an earlier hpcgsm did not keep. {cure}.")
    stage = problem.model_for_answers.margins.first_stage(problem.censored.observed, blocks, model.slices, spread)
    if evidence.sums is not None:
        positions, influence = _of_draws(problem, draws, numbers, evidence.sums, stage)
    elif evidence.influence is not None:
        positions, influence = Space(model.scalars).position(estimates)[None], blocks.centred(evidence.influence)
    else:
        raise Lacking("Its estimate is flat in some direction. Hold a parameter in [fixed], or fit by MCMC.")
    if not np.isfinite(influence).all():
        raise Lacking("The scores of its days are not all finite. Check the data for wild values.")
    stage |= {CHANGE: problem.change.error} if problem.change else {}
    stage = {name: own._replace(influence=blocks.centred(own.influence)) for name, own in stage.items()}
    return Replicates(
        model,
        blocks,
        is_sampled,
        positions.mean(axis=0),
        influence,
        stage,
        _skewness(positions),
        _floors(model, draws, estimates),
    )
