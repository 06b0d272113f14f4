"""Square roots of a field's correlation, which turn white noise into the field at the sites.

Only the correlation between distinct sites has to come from the root. Whatever it leaves of the
unit variance joins the nugget, which the sampler integrates out exactly.
"""

import numpy as np

from hpcgsm.arrays import Array, Values
from hpcgsm.fields.base import Field

JITTER = 1e-7  # on the diagonal, where the nugget takes it back; sites in one triangle make a singular matrix
SOFT_MAXIMUM_POWER = 16
LOCAL_SHARE = 0.9


def _jittered(correlation: Array) -> Array:
    return correlation + JITTER * np.eye(len(correlation))


def root_with_slopes(field: Field, values: Values, names: list[str]) -> list[Array]:
    """The symmetric root, then its derivative in each named parameter."""
    eigenvalues, vectors = np.linalg.eigh(_jittered(field.correlation(values)))
    roots = np.sqrt(eigenvalues)
    layers = [vectors * roots @ vectors.T]
    for slope in field.slopes(values, names) if names else ():
        # dC = dS S + S dS, which is elementwise in the eigenvectors.
        rotated = vectors.T @ slope @ vectors
        layers.append(vectors @ (rotated / np.add.outer(roots, roots)) @ vectors.T)
    return layers


def softened_root(field: Field, values: Values) -> Array:
    """The symmetric root, after taking off the diagonal most of what each site does not share with others.

    A larger nugget softens the censoring bounds, and lets the sampler take longer steps. Each site gives
    up the same share of its conditional variance. That share is a smooth lower bound on the most that
    keeps the matrix positive definite, so the root stays smooth in the parameters.
    """
    correlation = _jittered(field.correlation(values))
    precision = np.linalg.inv(correlation)
    conditional_sd = np.diag(precision) ** -0.5
    spectrum = np.linalg.eigvalsh(precision * np.outer(conditional_sd, conditional_sd))
    share = LOCAL_SHARE / np.linalg.norm(spectrum, SOFT_MAXIMUM_POWER)
    eigenvalues, vectors = np.linalg.eigh(correlation - np.diag(share * conditional_sd**2))
    return vectors * np.sqrt(eigenvalues) @ vectors.T
