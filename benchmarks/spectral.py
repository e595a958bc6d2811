"""The paper's ten spectral baselines: k-means++ on k eigenvectors of a signed matrix.

With A = A⁺ - A⁻, D = D⁺ + D⁻ and L± = D± - A±. Every problem is posed as a symmetric one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import eigsh, lobpcg
from sklearn.cluster import KMeans

Array = NDArray[Any]
_DENSE = 500  # Vertices up to which the solver is exact.


class _Parts(NamedTuple):
    a_plus: Any
    a_minus: Any
    d_plus: Any
    d_minus: Any

    @property
    def a(self) -> Any:
        return self.a_plus - self.a_minus

    @property
    def d(self) -> Any:
        return self.d_plus + self.d_minus


def _root_inverse(degrees: Any) -> Any:
    return sparse.diags_array(degrees.diagonal().clip(1) ** -0.5)


def _normalised(matrix: Any, degrees: Any) -> Any:
    return _root_inverse(degrees) @ matrix @ _root_inverse(degrees)


def _bottom(matrix: Any, k: int, mass: Any = None) -> Array:
    size, draw = matrix.shape[0], np.random.default_rng(0)
    if size <= _DENSE:
        return np.array(scipy.linalg.eigh(matrix.toarray(), None if mass is None else mass.toarray())[1][:, :k])
    if mass is None:
        return np.array(eigsh(matrix, k, which="SA", tol=1e-4, ncv=max(4 * k, 60), v0=draw.random(size))[1])
    scaling = sparse.diags_array(1 / matrix.diagonal().clip(1))
    return np.array(lobpcg(matrix, draw.normal(size=(size, k)), mass, scaling, largest=False, tol=1e-4, maxiter=500)[1])


def _random_walk(parts: _Parts, matrix: Any, k: int) -> Array:
    """The eigenvectors of D⁻¹M, through the symmetric matrix that it is similar to."""
    return np.array(_root_inverse(parts.d) @ _bottom(_normalised(matrix, parts.d), k))


def _sponge(p: _Parts, k: int) -> Array:
    ridge = 1e-6 * sparse.eye_array(p.d.shape[0])  # The second matrix is singular on a part with no positive edge.
    return _bottom(p.d - p.a_plus, k, p.d - p.a_minus + ridge)


def _sponge_sym(p: _Parts, k: int) -> Array:
    one = sparse.eye_array(p.d.shape[0])
    return _bottom(
        _normalised(p.d_plus - p.a_plus, p.d_plus) + one, k, _normalised(p.d_minus - p.a_minus, p.d_minus) + one
    )


def _bethe_hessian(p: _Parts, k: int) -> Array:
    degrees = p.d.diagonal()
    r = max((degrees**2).mean() / degrees.mean() - 1, 0) ** 0.5
    return _bottom((r**2 - 1) * sparse.eye_array(len(degrees)) - r * p.a + p.d, k)


BASELINES: dict[str, Callable[[_Parts, int], Array]] = {
    "A_sym": lambda p, k: _bottom(-_normalised(p.a, p.d), k),
    "L_none": lambda p, k: _bottom(p.d - p.a, k),
    "L_sym": lambda p, k: _bottom(_normalised(p.d - p.a, p.d), k),
    "BNC_none": lambda p, k: _bottom(-(p.a + p.d_minus), k),
    "BNC_sym": lambda p, k: _bottom(-_normalised(p.a + p.d_minus, p.d), k),
    "SPONGE_none": _sponge,
    "SPONGE_sym": _sponge_sym,
    "Hessian": _bethe_hessian,
    "sns": lambda p, k: _random_walk(p, p.d_plus - p.d_minus - p.a, k),
    "dns": lambda p, k: _random_walk(p, p.d_plus - p.a, k),
}


def spectral_labels(name: str, size: int, pairs: Array, is_negative: Array, k: int) -> Array:
    halves = (
        sparse.csr_array((np.ones(len(chosen)), chosen.T), shape=(size, size))
        for chosen in (pairs[~is_negative], pairs[is_negative])
    )
    a_plus, a_minus = (half + half.T for half in halves)
    parts = _Parts(a_plus, a_minus, sparse.diags_array(a_plus.sum(axis=1)), sparse.diags_array(a_minus.sum(axis=1)))
    return np.array(KMeans(k, n_init=10, random_state=0).fit_predict(BASELINES[name](parts, k)))
