"""The SPDE approximation to the Matern field of smoothness 1 (Lindgren, Rue and Lindstrom 2011).

It is a Gaussian Markov random field on a mesh, as in Hazra, Huser and Bolin (2023, section 2.2.2). The matrices below
are (vertices, vertices), and a projection (sites, vertices) interpolates the field at the sites.

With lumped masses D and stiffness G1, SHOT's precision (eq. 7) is proportional to K D^-1 K, where
K = D / range^2 + G1. Only K is factorised: it is sparser and far better conditioned than the
precision. The constant is not needed, since the field is rescaled to unit variance at each site.
Anisotropy puts HOT's matrix Omega between the gradients in G1.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import k1
from skfem import Basis, BilinearForm, ElementTriP1
from skfem.models.poisson import mass, unit_load

from hpcgsm.base.arrays import Array, Values
from hpcgsm.data.dataset import MOST_SQUARED_SITES
from hpcgsm.model.fields.base import Field
from hpcgsm.model.fields.cholesky import SparseCholesky
from hpcgsm.model.fields.dense import MaternField
from hpcgsm.model.fields.mesh import Mesh, build_mesh
from hpcgsm.model.fields.vecchia import nearest_neighbour_form

VARIANCE_STEP = 3e-4  # relative; it leaves an error of 1e-7
SIMULATED_DAYS = 64  # at once
MOST_DENSE_SITES = 1500  # beyond them simulation solves on the mesh


def _diffusion(angle: float, aspect: float) -> dict[str, Array]:
    """Gives the xx, xy and yy entries of HOT's Omega and of its derivatives, each as (3,)."""
    cosine, sine = np.cos(2 * angle), np.sin(2 * angle)
    across = np.array([1 - cosine, -sine, 1 + cosine]) / 2
    return {
        "value": np.array([1, 0, 1]) + (aspect**-2 - 1) * across,
        "aspect": -2 * aspect**-3 * across,
        "angle": (aspect**-2 - 1) * np.array([sine, -cosine, -sine]),
    }


def _directional_stiffness(basis: Basis) -> tuple[sparse.csc_matrix, Array]:
    """Gives the pattern of vertices that share a triangle, and the stiffness's xx, xy and yy parts (3, entries)."""
    pattern = sparse.csc_matrix(mass.assemble(basis))
    nonzeros = pattern.tocoo()
    parts = [
        sparse.csr_matrix(BilinearForm(lambda u, v, _, i=i, j=j: u.grad[i] * v.grad[j]).assemble(basis))
        for i, j in ((0, 0), (0, 1), (1, 1))
    ]
    parts[1] = parts[1] + parts[1].T
    return pattern, np.array([np.asarray(part[nonzeros.row, nonzeros.col]).ravel() for part in parts])


class SpdeField(Field):
    is_dense = False
    is_costly = True
    is_matern = True

    def __init__(self, sites: Array, diameter: float, mesh: Mesh, likely_angle: float | None = None) -> None:
        super().__init__(sites, diameter, likely_angle)
        basis = Basis(mesh.triangulation, ElementTriP1())
        self.mass = unit_load.assemble(basis)
        self._pattern, self._parts = _directional_stiffness(basis)
        nonzeros = self._pattern.tocoo()
        self._diagonal = np.where(nonzeros.row == nonzeros.col, self.mass[nonzeros.row], 0)
        self._scaling = (self.mass[nonzeros.row] * self.mass[nonzeros.col]) ** -0.5
        self.corners, self.corner_weights = mesh.barycentric_weights(sites)
        parts = self.corner_weights.ravel(), self.corners.ravel(), np.arange(0, self.corners.size + 1, 3)
        self.projection = sparse.csr_array(parts, (len(sites), len(self.mass)))
        self.scaled_weights = self.corner_weights / np.sqrt(self.mass[self.corners])
        """These are the rows of the projection times D^-1/2, as (sites, 3)."""
        self._cholesky, self._mesh_lengths = SparseCholesky(), (mesh.edge, mesh.extension)

    def at(self, coordinates: Array, is_rough: bool = False) -> Field:
        """Builds a new mesh, as fine at these coordinates as it was at the sites. The rough field is the Matern."""
        angle = 0.0 if self.is_anisotropic else None
        if is_rough:
            return MaternField(coordinates, self.diameter, angle)
        return SpdeField(coordinates, self.diameter, build_mesh(coordinates, *self._mesh_lengths), angle)

    @cached_property
    def _nearest_neighbour_form(self) -> Field:
        return nearest_neighbour_form(self)

    @property
    def for_answers(self) -> Field:
        return self._nearest_neighbour_form if self.sites > MOST_SQUARED_SITES else self

    def _operator(self, values: Values, name: str = "value") -> sparse.csc_matrix:
        """Gives K, or its derivative in a parameter. Its pattern never changes, so neither does CHOLMOD's analysis."""
        length = values["range"]
        entries = {"value": length**-2, "range": -2 * length**-3}.get(name, 0.0) * self._diagonal
        if name != "range":
            shape = (values["angle"], values["aspect"]) if self.is_anisotropic else (0.0, 1.0)
            entries += _diffusion(*shape)[name] @ self._parts
        return sparse.csc_matrix((entries, self._pattern.indices, self._pattern.indptr), self._pattern.shape)

    def scaled_operator(self, values: Values, name: str = "value") -> sparse.csc_matrix:
        """Gives D^-1/2 K D^-1/2, or its derivative. No entry of the first is quite 0, which SuperLU would drop."""
        operator = self._operator(values, name)
        operator.data = operator.data * self._scaling
        if name == "value":
            operator.data[operator.data == 0] = -1e-20 * values["range"] ** -2
        return operator

    def log_variances(self, values: Values) -> Array:
        """Gives the logarithm of the mesh's own variance at each site, by selected inversion.

        The square of the scaled operator's inverse is minus the inverse's derivative in the shift, 1 / range^2.
        """
        from hpcgsm.model.fields.selected_inverse import quadratic_forms  # numba is slow to import

        shift, forms = values["range"] ** -2, []
        for sign in (-1, 1):
            operator = self.scaled_operator({**values, "range": (shift * (1 + sign * VARIANCE_STEP)) ** -0.5})
            forms.append(quadratic_forms(self._cholesky.factor(operator), self.corners, self.scaled_weights))
        return np.log((forms[0] - forms[1]) / (2 * VARIANCE_STEP * shift))

    def profile(self, scaled: Array, values: Values) -> Array:
        return np.maximum(scaled, 1e-20) * k1(np.maximum(scaled, 1e-20))

    def simulate(self, values: Values, days: int, rng: np.random.Generator) -> Array:
        if self.sites <= MOST_DENSE_SITES:
            return super().simulate(values, days, rng)
        scale = np.sqrt(values["ratio"] * np.exp(-self.log_variances(values)))
        solve, z = self._cholesky.solver(self._operator(values)), rng.standard_normal((days, self.sites))
        z *= np.sqrt(1 - values["ratio"])
        for some in np.array_split(z, -(-days // SIMULATED_DAYS)):
            white = np.sqrt(self.mass) * rng.standard_normal((len(some), len(self.mass)))
            some += scale * (self.projection @ solve(white.T)).T
        return z

    def times_correlation(self, values: Values) -> Callable[[Array], Array]:
        if self.sites <= MOST_DENSE_SITES:
            return super().times_correlation(values)
        scale = np.sqrt(values["ratio"] * np.exp(-self.log_variances(values)))
        solve = self._cholesky.solver(self._operator(values))

        def times(vector: Array) -> Array:
            on_mesh = solve(self.mass[:, None] * solve(self.projection.T @ (scale * vector)[:, None]))
            return scale * (self.projection @ on_mesh)[:, 0] + (1 - values["ratio"]) * vector

        return times

    def _loadings(self, values: Values) -> tuple[Callable[[Array], Array], Array]:
        """Gives a solver for K, and K^-1 times the projection as (vertices, sites), scaled to unit variances."""
        solve = self._cholesky.solver(self._operator(values))
        loadings = solve(self.projection.T.toarray())
        return solve, loadings / np.sqrt(self.mass @ loadings**2)

    def correlation(self, values: Values) -> Array:
        loadings = self._loadings(values)[1] * np.sqrt(self.mass)[:, None]
        return loadings.T @ loadings

    def correlation_jacobian(self, values: Values, names: list[str]) -> list[Array]:
        solve, loadings = self._loadings(values)
        weighted = self.mass[:, None] * loadings
        correlation, again = weighted.T @ loadings, solve(weighted)
        halves = [-(again.T @ (self._operator(values, name) @ loadings)) for name in names]
        return [half + half.T - correlation * np.add.outer(np.diag(half), np.diag(half)) for half in halves]
