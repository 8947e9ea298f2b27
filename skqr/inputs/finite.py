"""Finding NaN and infinity, at the cost of one product where there are none."""

from collections.abc import Callable, Hashable

import numpy as np

from skqr.inputs.problems import Problem, infinite_values, missing_values, refuse
from skqr.stats.arrays import Array, Matrix


def non_finite(name: Hashable, values: Array) -> list[Problem]:
    n_missing, n_infinite = int(np.isnan(values).sum()), int(np.isinf(values).sum())
    return missing_values(name, n_missing) + infinite_values(name, n_infinite)


def _counts(X: Matrix, mask: Array) -> list[int]:
    """For each column, how many of its stored values the mask has."""
    if isinstance(X, np.ndarray):
        return mask.sum(axis=0).tolist()
    return np.bincount(X.indices[mask], minlength=X.shape[1]).tolist()


def checked_squares(X: Matrix, names: Callable[[], list[str]]) -> float:
    """The sum of squares, or an error that names each column that is not finite."""
    values = X if isinstance(X, np.ndarray) else X.data
    if values.flags.forc:
        flat = values.ravel("K")
        squares = float(np.vdot(flat, flat))
    else:
        squares = float(np.einsum("ij,ij->", values, values))
    if squares < np.inf:
        return squares
    problems = []
    counts = _counts(X, np.isnan(values)), _counts(X, np.isinf(values))
    for name, n_missing, n_infinite in zip(names(), *counts, strict=True):
        problems += missing_values(name, n_missing) + infinite_values(name, n_infinite)
    refuse(problems)
    return np.inf
