"""Square roots of a field's correlation, which turn white noise into the field at the sites.

Only the correlation between distinct sites has to come from the root. Whatever it leaves of the
unit variance joins the nugget, which the sampler integrates out exactly.

That split is this project's own. The root itself is the symmetric one, from the eigendecomposition.
"""

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.fields.base import Field

JITTER = 1e-7  # on the diagonal, where the nugget takes it back; sites in one triangle make a singular matrix
SOFT_MAXIMUM_POWER = 16
LOCAL_SHARE = 0.9


def _given_up(correlation: Array, jacobian: list[Array]) -> list[Array]:
    """Gives the variance that each site moves to its nugget, and then its derivatives. Each is (sites,).

    A larger nugget softens the censoring bounds, and lets the sampler take longer steps. Each site gives
    up the same share of its conditional variance. That share is a smooth lower bound on the most that
    keeps the matrix positive definite, so the root stays smooth in the parameters.
    """
    precision = np.linalg.inv(correlation)
    variance = 1 / np.diag(precision)
    scales = np.sqrt(np.outer(variance, variance))
    scaled = precision * scales
    power = np.linalg.matrix_power(scaled, SOFT_MAXIMUM_POWER - 1)
    by_site = np.vecdot(power, scaled)
    given = LOCAL_SHARE * by_site.sum() ** (-1 / SOFT_MAXIMUM_POWER) * variance
    layers = [given]
    for derivative in jacobian:
        fall = precision @ derivative @ precision
        growth = np.diag(fall) * variance  # of the logarithm of each variance
        layers.append(given * (growth - (by_site @ growth - np.vdot(power, fall * scales)) / by_site.sum()))
    return layers


def root_with_jacobian(field: Field, values: Values, names: list[str]) -> list[Array]:
    """Gives the symmetric root (sites, sites) of what the sites share, then its derivative in each named parameter."""
    correlation = field.correlation(values) + JITTER * np.eye(field.sites)
    jacobian = field.correlation_jacobian(values, names) if names else []
    given, *changes = _given_up(correlation, jacobian)
    eigenvalues, vectors = np.linalg.eigh(correlation - np.diag(given))
    roots = np.sqrt(eigenvalues)
    layers = [vectors * roots @ vectors.T]
    for derivative, change in zip(jacobian, changes, strict=True):
        # dC = dS S + S dS, which is elementwise in the eigenvectors.
        rotated = vectors.T @ (derivative - np.diag(change)) @ vectors
        layers.append(vectors @ (rotated / np.add.outer(roots, roots)) @ vectors.T)
    return layers


def softened_root(field: Field, values: Values) -> Array:
    return root_with_jacobian(field, values, [])[0]
