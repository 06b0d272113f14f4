"""The tail of SHOT's X at a site, by quadrature over the Pareto effects themselves. It shares nothing with hpcgsm."""

from functools import reduce

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import log_ndtr, logsumexp

REACH = 60  # the rules end where a Pareto's tail is exp(-REACH)


def pareto_rule(gamma, reach=REACH, points=10):
    """Gives the values of P and the logarithms of their weights, by Gauss's rule on panels in log P."""
    edges = np.linspace(0, reach, int(reach / min(3, 0.7 * gamma)) + 2)
    nodes, weights = np.polynomial.legendre.leggauss(points)
    exponential = (edges[:-1, None] + edges[1] * (nodes + 1) / 2).ravel()
    return np.exp(exponential / gamma), np.tile(np.log(weights * edges[1] / 2), len(edges) - 1) - exponential


def log_tail_given(total, x, beta):
    return log_ndtr(-x / ((1 + beta * np.log(total)) ** (1 / beta) if beta else total))


def tail_by_product_rule(x, basis, gamma, beta):
    """Gives P(X > x), for up to three knots and a tail above 1e-9."""
    values, log_weights = pareto_rule(gamma, reach=39, points=8)
    total = reduce(np.add.outer, [own ** (1 / gamma) * values for own in basis])
    return np.exp(log_tail_given(total, x, beta) + reduce(np.add.outer, [log_weights] * len(basis))).sum()


def tail_by_recursion(x, basis, gamma, beta):
    """Gives P(X > x) for any number of knots. It integrates them out in turn, with a spline in the sum of the rest."""
    weights = np.asarray(basis) ** (1 / gamma)
    values, log_weights = pareto_rule(gamma)
    top = 2 + REACH / gamma
    grid = np.linspace(0, top, int(top / min(0.05, 0.25 / gamma, 0.25 / len(basis))))
    total = weights.sum() * np.exp(grid)
    log_tail = logsumexp(log_tail_given(total[:, None] + weights[0] * (values - 1), x, beta) + log_weights, axis=1)
    for weight in weights[1:]:
        moved = np.minimum(np.log((total[:, None] + weight * (values - 1)) / weights.sum()), top)
        log_tail = logsumexp(make_interp_spline(grid, log_tail, 7)(moved) + log_weights, axis=1)
    return np.exp(log_tail[0])
