"""The Matern field of smoothness 1 as a Markov field on a mesh (SHOT section 2.2.2).

With lumped masses D and stiffness G1, SHOT's precision (eq. 7) is proportional to K D^-1 K, where
K = D / range^2 + G1. Only K is factorised: it is sparser and far better conditioned than the
precision. The constant is not needed, since the field is rescaled to unit variance at each site.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from skfem import Basis, ElementTriP1
from skfem.models.poisson import laplace, unit_load

from hpcgsm.arrays import Array, Values
from hpcgsm.fields.base import Field
from hpcgsm.fields.cholesky import SparseCholesky
from hpcgsm.fields.mesh import Mesh


class SpdeField(Field):
    def __init__(self, sites: Array, diameter: float, mesh: Mesh) -> None:
        super().__init__(diameter)
        basis = Basis(mesh.triangulation, ElementTriP1())
        self.mass = unit_load.assemble(basis)
        self.stiffness = laplace.assemble(basis)
        self.projection = basis.probes(sites.T).tocsr()  # (sites, vertices)
        self._cholesky = SparseCholesky()

    def _solver(self, length: float) -> Callable[[Array], Array]:
        return self._cholesky.solver(sparse.csc_matrix(self.stiffness + sparse.diags(self.mass / length**2)))

    def correlation(self, values: Values) -> Array:
        response = self._solver(values["range"])(self.projection.T.toarray(order="F"))
        response *= np.sqrt(self.mass)[:, None]
        response /= np.linalg.norm(response, axis=0)
        return response.T @ response

    def slope(self, values: Values, name: str) -> Array:
        solve = self._solver(values["range"])
        response = solve(self.projection.T.toarray(order="F"))
        weighted = self.mass[:, None] * response
        covariance = weighted.T @ response
        change = 4 / values["range"] ** 3 * weighted.T @ solve(weighted)
        sd = np.sqrt(np.diag(covariance))
        growth = np.diag(change) / (2 * sd**2)
        return (change - covariance * np.add.outer(growth, growth)) / np.outer(sd, sd)
