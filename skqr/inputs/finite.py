"""Finding NaN and infinity, at the cost of one product where there are none."""

from collections.abc import Callable, Hashable

import numpy as np

from skqr.inputs.problems import Problem, infinite_values, missing_values, refuse
from skqr.parallel import map_in_threads, split
from skqr.stats.arrays import Array, Matrix

_PART = 1 << 22  # values that repay a thread


def non_finite(name: Hashable, values: Array) -> list[Problem]:
    n_missing, n_infinite = int(np.isnan(values).sum()), int(np.isinf(values).sum())
    return missing_values(name, n_missing) + infinite_values(name, n_infinite)


def _counts(X: Matrix, mask: Array) -> list[int]:
    """For each column, how many of its stored values the mask has."""
    if isinstance(X, np.ndarray):
        return mask.sum(axis=0).tolist()
    return np.bincount(X.indices[mask], minlength=X.shape[1]).tolist()


def _squares(flat: Array) -> float:
    return float(np.vdot(flat, flat))


def _sum_of_squares(values: Array, n_jobs: int | None) -> float:
    if not values.flags.forc:
        return float(np.einsum("ij,ij->", values, values))
    flat = values.ravel("K")
    # Stored models hold this sum, and in float32 it would change if it were taken in parts.
    if len(flat) <= _PART or flat.dtype != np.float64:
        return _squares(flat)
    parts = [flat[run.start : run.stop] for run in split(len(flat), _PART)]
    return sum(map_in_threads(_squares, parts, n_jobs))


def checked_squares(X: Matrix, names: Callable[[], list[str]], n_jobs: int | None = 1) -> float:
    """The sum of squares, or an error that names each column that is not finite."""
    values = X if isinstance(X, np.ndarray) else X.data
    if (squares := _sum_of_squares(values, n_jobs)) < np.inf:
        return squares
    problems = []
    counts = _counts(X, np.isnan(values)), _counts(X, np.isinf(values))
    for name, n_missing, n_infinite in zip(names(), *counts, strict=True):
        problems += missing_values(name, n_missing) + infinite_values(name, n_infinite)
    refuse(problems)
    return np.inf
