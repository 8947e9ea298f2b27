"""A design's weighted Gram matrix, dense or sparse, and solving with it."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from skqr.stats.arrays import Array, Matrix, cross_product, dense, row_blocks, scale_rows
from skqr.stats.equations import invert_jacobian

Solver = Callable[[Array], Array]

_LEAST_PIVOT = 1e-12  # as a share of its diagonal entry


def gram_of(design: Matrix, weights: Array) -> Matrix:
    """design' diag(weights) design, which is sparse if the design is."""
    if sparse.issparse(design):
        return sparse.csc_array(scale_rows(design, weights).T @ design)
    return cross_product(design, weights, design)


def solver_of(gram: Matrix) -> Solver:
    """Raises LinAlgError if the matrix is singular."""
    if not sparse.issparse(gram):
        return invert_jacobian(gram).dot
    # A sparse design's coordinates start with a factor's levels, so their order is the best one.
    try:
        factors = splu(gram, "NATURAL", 0.0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise linalg.LinAlgError(str(error)) from None
    if not (factors.U.diagonal()[factors.perm_c] > _LEAST_PIVOT * gram.diagonal()).all():
        raise linalg.LinAlgError("The Gram matrix is singular.")
    return factors.solve


def quadratic_forms(design: Matrix, middle: Array) -> Array:
    """z' middle z, for each row z."""
    blocks = (design[rows] for rows in row_blocks(*design.shape))
    return np.concatenate([np.einsum("ij,ij->i", part @ middle, dense(part)) for part in blocks])


def exact_leverages(design: Matrix, weights: Array, squares: Array | None = None) -> Array:
    """z' gram⁻¹ z for each row z. With `squares`, their Gram matrix lies between two inverses."""
    middle = solver_of(gram_of(design, weights))(np.eye(design.shape[1]))
    if squares is not None:
        middle = middle @ gram_of(design, squares) @ middle
    return quadratic_forms(design, middle)


def leverages(design: Matrix, weights: Array, squares: Array | None = None) -> Array:
    """The same, but quicker for a sparse design, whose columns are taken as orthogonal."""
    if isinstance(design, np.ndarray):
        return exact_leverages(design, weights, squares)
    entries = design.multiply(design)
    inverse = 1 / (entries.T @ weights)
    return entries @ (inverse if squares is None else inverse**2 * (entries.T @ squares))
