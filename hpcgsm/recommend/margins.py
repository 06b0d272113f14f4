"""What the data say of their margins: which covariates explain them, and whether the sites share one shape."""

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError
from hpcgsm.data.blocks import Blocks
from hpcgsm.data.observations import Observations
from hpcgsm.data.sites import Sites
from hpcgsm.model.margins.independence import IndependenceLikelihood
from hpcgsm.model.margins.parametric import COEFFICIENTS, ParametricMargins

MOST_COVARIATES = 2
LEAST_SHARE = 0.2  # of what the map leaves unexplained, that a covariate must explain
LEAST_NOVELTY = 0.02  # of a covariate's variance, that the map must leave unexplained
FEWEST_LEVELS = 8  # a column with fewer distinct values is taken for a label
SIGN_FLIPS = 999


def _unexplained(design: Array, response: Array) -> Array:
    return np.square(response - design @ np.linalg.lstsq(design, response)[0]).sum(axis=0)


def _numeric_columns(sites: Sites) -> dict[str, Array]:
    found = {}
    for name in map(str, sites.table.columns):
        try:
            column = sites.design([name])[:, 1]
        except InputError:
            continue
        if len(np.unique(column)) >= FEWEST_LEVELS:
            found[name] = column
    return found


def useful_covariates(sites: Sites, observed: Observations) -> dict[str, float]:
    """Gives columns of the sites' table, each with the share that it explains of the thresholds or the mean excesses.

    They are chosen one at a time, beyond a quadratic surface in the coordinates, and must also lower the BIC.
    """
    level = observed.reference_level()
    excess = np.nanmean(np.where(observed.values >= level, observed.values - level, np.nan), axis=0)
    responses, count = np.column_stack([level, np.log(np.maximum(excess, 1e-3 * excess.mean()))]), len(level)
    east, north = ((sites.coordinates - sites.coordinates.mean(axis=0)) / sites.diameter).T
    design = np.column_stack([np.ones(count), east, north, east**2, east * north, north**2])
    columns, chosen = _numeric_columns(sites), dict[str, float]()
    while len(chosen) < MOST_COVARIATES and (freedom := count - design.shape[1] - 1) >= FEWEST_LEVELS:
        left = _unexplained(design, responses) + 1e-12 * np.square(responses).sum(axis=0)
        shares = {
            name: float(
                np.max(
                    (_unexplained(design, responses) - _unexplained(np.column_stack([design, own]), responses)) / left
                )
            )
            for name, own in columns.items()
            if _unexplained(design, own) > LEAST_NOVELTY * count
        }
        best = max(shares, key=shares.__getitem__, default=None)
        if best is None or shares[best] < max(LEAST_SHARE, 1 - count ** (-2 / freedom)):
            break
        chosen[best], design = shares[best], np.column_stack([design, columns.pop(best)])
    return chosen


@np.errstate(all="ignore")
def one_shape_p_value(margins: ParametricMargins, observed: Observations, blocks: Blocks) -> float:
    """Tests margins that were fitted with one shape against a shape of each site's own.

    The statistic is the sum of the squares of the sites' efficient scores for the shape. Its law comes from changing
    the signs of whole blocks, which keeps the dependence between sites and between days.
    """
    names = list(margins.designs)
    likelihood = IndependenceLikelihood(margins.family, observed, names)
    scores = likelihood.block_scores(margins.surfaces({COEFFICIENTS: margins.estimate}), blocks)
    scores = scores / (np.sqrt(np.square(scores).mean(axis=1, keepdims=True)) + 1e-300)
    others = np.delete(scores, names.index("shape"), axis=0).reshape(len(names) - 1, -1).T
    of_shape = scores[names.index("shape")]
    efficient = of_shape - (others @ np.linalg.lstsq(others, of_shape.ravel())[0]).reshape(of_shape.shape)
    efficient -= efficient.mean(axis=1, keepdims=True)
    products = efficient @ efficient.T
    signs = np.random.default_rng(0).choice([-1, 1], (SIGN_FLIPS, len(blocks)))
    return float(1 + np.sum(np.vecdot(signs @ products, signs) >= products.sum())) / (1 + SIGN_FLIPS)
