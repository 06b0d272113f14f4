"""Maximises a log-likelihood, and finds its curvature.

A position is (parameters,). The gain of a step is the rise that it brings to the log-likelihood.
"""

import itertools
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from hpcgsm.base.arrays import Array, Values
from hpcgsm.estimators.objective import Objective
from hpcgsm.estimators.space import Space

NUDGE = 1e-6
WANTED_GAIN, ALLOWED_GAIN = 1e-5, 1e-2  # what a further Newton step would add to the log-likelihood
RESTARTS, ITERATIONS = 6, 25
CURVATURE_STEP = 0.05  # of a parameter's standard deviation given the others


class Optimum(NamedTuple):
    values: dict[str, float]
    """It holds all the parameters, the fixed ones too."""
    log_likelihood: float
    converged: bool


class _Arrived(Exception):
    pass


class Restriction:
    """This is the objective as a function of a position in the space, with the other parameters held."""

    def __init__(self, objective: Objective, space: Space, held: Values) -> None:
        self.space = space
        self._terms = lru_cache(None)(lambda *position: objective({**held, **space.values(np.array(position))}))

    def height(self, position: Array) -> float:
        total = self._terms(*position).sum()
        return float(total) if np.isfinite(total) else -np.inf

    def derivatives(self, position: Array) -> tuple[Array, Array]:
        """Gives the gradient by finite differences, and an estimate (parameters, parameters) of the information.

        That is the outer product of the groups' gradients (Berndt, Hall, Hall and Hausman 1974).
        """
        nudges = np.where(position + NUDGE > self.space.upper, -NUDGE, NUDGE)
        moved = np.array([self._terms(*(position + nudge)) for nudge in np.diag(nudges)])
        gradients = np.nan_to_num((moved - self._terms(*position)) / nudges[:, None], posinf=0, neginf=0)
        centred = gradients - gradients.mean(axis=1, keepdims=True)
        return gradients.sum(axis=1), centred @ centred.T + 1e-2 * np.eye(len(position))

    def gain(self, position: Array) -> float:
        """Gives the gain that a Newton step predicts, in the parameters that no limit holds back."""
        gradient, information = self.derivatives(position)
        free = self.space.snapped(position) != np.where(gradient > 0, self.space.upper, self.space.lower)
        return float(gradient[free] @ np.linalg.solve(information[np.ix_(free, free)], gradient[free])) / 2


def _climb(restriction: Restriction, start: Array) -> Array:
    """Takes quasi-Newton steps by SciPy's SLSQP (Kraft 1988).

    Its coordinates whiten the curvature at the start, so that the first step is at most 1 long.
    """
    space, (gradient, information) = restriction.space, restriction.derivatives(start)
    root = np.linalg.inv(np.linalg.cholesky(information + np.linalg.norm(gradient) * np.eye(len(start)))).T
    best = [start]

    def position_at(step: Array) -> Array:
        return space.snapped(start + root @ step)

    def depth(step: Array) -> float:
        best[0] = max(best[0], position_at(step), key=restriction.height)
        return min(restriction.height(start) - restriction.height(position_at(step)), 1e12)

    def gradient_at(step: Array) -> Array:
        if restriction.gain(position_at(step)) < WANTED_GAIN:
            raise _Arrived
        return -restriction.derivatives(position_at(step))[0] @ root

    box = LinearConstraint(root, space.lower - start, space.upper - start)
    with suppress(_Arrived):
        options = {"maxiter": ITERATIONS, "ftol": WANTED_GAIN / 10}
        minimize(depth, 0 * start, jac=gradient_at, method="SLSQP", constraints=box, options=options)
    return best[0]


def maximise(objective: Objective, space: Space, start: Values) -> Optimum:
    """Finds the maximum-likelihood estimate. `start` has every parameter, and those outside the space are held."""
    restriction, position = Restriction(objective, space, start), space.snapped(space.position(start))
    is_sound = np.isfinite(restriction.height(position))
    for _ in range(RESTARTS if is_sound and len(position) else 0):
        before, position = position, _climb(restriction, position)
        if (
            restriction.gain(position) < WANTED_GAIN
            or restriction.height(position) - restriction.height(before) < WANTED_GAIN
        ):
            break
    converged = is_sound and (not len(position) or restriction.gain(position) < ALLOWED_GAIN)
    return Optimum({**start, **space.values(position)}, restriction.height(position), bool(converged))


def covariance(objective: Objective, space: Space, values: Values) -> Array:
    """Gives the position's covariance (parameters, parameters), as the inverse of the observed information.

    The information is by central differences, and a parameter on a limit gets zeros. The result is all NaN unless the
    likelihood curves down in every other direction.
    """
    restriction, position = Restriction(objective, space, values), space.position(values)
    result, free = np.zeros((len(position),) * 2), np.flatnonzero(~space.on_limit(position))
    if not len(free):
        return result
    room = np.minimum(position - space.lower, space.upper - position)
    sizes = np.minimum(CURVATURE_STEP / np.sqrt(1 + np.diag(restriction.derivatives(position)[1])), room)[free]
    steps = np.eye(len(position))[free] * sizes[:, None]

    def fall(step: Array) -> float:
        return (
            2 * restriction.height(position) - restriction.height(position + step) - restriction.height(position - step)
        )

    information = np.diag([fall(step) for step in steps])
    for i, j in itertools.combinations(range(len(free)), 2):
        information[i, j] = information[j, i] = (fall(steps[i] + steps[j]) - information[i, i] - information[j, j]) / 2
    if not (np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0):
        return result * np.nan
    result[np.ix_(free, free)] = np.linalg.inv(information) * np.outer(sizes, sizes)
    return result
