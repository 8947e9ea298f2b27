"""Linear restrictions on parameters named by level and term, and their Wald test."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, stats

from skqr.exceptions import IdentificationWarning, warn
from skqr.inputs.levels import find_level
from skqr.inputs.parameters import check_levels, check_number
from skqr.inputs.terms import find_terms
from skqr.lp.design.rank import find_rank
from skqr.metrics.hypothesis import HypothesisTest
from skqr.stats.arrays import Array
from skqr.types import Levels, Shaped

#: A term at every level, or (level, term).
_Key: TypeAlias = str | tuple[float, str]
#: One parameter or more, or a linear combination of them.
_Named: TypeAlias = _Key | Mapping[str, float] | Mapping[tuple[float, str], float]
#: One of those, a list of them, or a matrix.
Restrictions: TypeAlias = _Named | Sequence[object] | Shaped

TEST_FEWER = "Test fewer: name the terms, and leave out rare levels and the clusters' own dummies."
_FEWEST_SPARE = 3


def chi_square(statistic: float, df: int) -> HypothesisTest:
    return HypothesisTest(float(statistic), int(df), float(stats.chi2.sf(statistic, df)))


def hotelling(
    statistic: float, df: int, covariance_df: float, is_sandwich: bool = False
) -> HypothesisTest:
    """For a statistic whose covariance is as noisy as one from `covariance_df` + 1 samples.

    A sandwich's noise is only roughly that, and its test hardly ever rejects once the restrictions
    use up half of those degrees of freedom.
    """
    if covariance_df == np.inf:
        return chi_square(statistic, df)
    spare = max(covariance_df - df + 1, 1.0)
    if df > 1 and spare < max(_FEWEST_SPARE, is_sandwich * (df + 1)):
        warn(
            f"The covariance has only about {covariance_df:.0f} degrees of freedom for {df} "
            "restrictions, so this test is rough and has little power. Test fewer, or use more "
            "clusters or draws.",
            IdentificationWarning,
        )
    p_value = stats.f.sf(statistic * spare / (df * covariance_df), df, spare)
    return HypothesisTest(float(statistic), int(df), float(p_value), float(spare))


def find_levels(levels: Array, quantile: Levels | None) -> list[int]:
    if quantile is None:
        return list(range(len(levels)))
    found = []
    for tau in check_levels(quantile).tolist():
        nearest = int(np.abs(levels - tau).argmin())
        place = nearest if abs(levels[nearest] - tau) <= 1e-9 else find_level(levels, tau)
        if place is None:
            raise ValueError(f"The model has no quantile {tau:g}; it has {levels.tolist()}.")
        found.append(place)
    return found


def _rows_of(
    restriction: _Named, levels: Array, names: list[str], chosen: list[int]
) -> list[Array]:
    def cell(level: int, term: int) -> Array:
        row = np.zeros((len(levels), len(names)))
        row[level, term] = 1
        return row.ravel()

    def cells(key: _Key) -> list[Array]:
        if isinstance(key, tuple):
            at, term = find_levels(levels, key[0]), key[1]
        else:
            at, term = chosen, key
        return [cell(level, j) for level in at for j in find_terms(names, term)]

    if not isinstance(restriction, Mapping):
        return cells(restriction)
    parts = [
        check_number(factor, "Each multiplier") * np.array(cells(key))
        for key, factor in restriction.items()
    ]
    if len({len(part) for part in parts}) != 1:
        raise ValueError("In one restriction, give every key as a term, or as (quantile, term).")
    return list(np.sum(parts, axis=0))


def restriction_matrix(
    restrictions: Restrictions, levels: Array, names: list[str], quantile: Levels | None
) -> Array:
    """One row a restriction, one column for each parameter, level after level."""
    listed = _listed(restrictions)
    if not listed:
        raise ValueError("No restrictions were given. Name at least one term.")
    chosen = find_levels(levels, quantile)
    if _is_named(listed[0]):
        return np.array([row for one in listed for row in _rows_of(one, levels, names, chosen)])
    matrix = np.atleast_2d(np.asarray(listed, np.float64))
    if matrix.shape[1] == len(names):
        return np.kron(np.eye(len(levels))[chosen], matrix)
    if matrix.shape[1] != len(levels) * len(names) or quantile is not None:
        raise ValueError(
            f"A restriction matrix needs a column for each of {len(names)} terms or, without "
            f"quantile, for each of {len(levels) * len(names)} parameters; got {matrix.shape[1]}."
        )
    return matrix


def _listed(restrictions: Any) -> list[Any]:
    """Named restrictions, or the rows of a matrix, or the numbers of its one row."""
    if _is_named(restrictions):
        return [restrictions]
    return list(np.asarray(restrictions) if hasattr(restrictions, "shape") else restrictions)


def _is_named(restriction: object) -> bool:
    """Whether this is one term, one (quantile, term), or a mapping of them."""
    match restriction:
        case str() | Mapping() | (float(), str()):
            return True
    return False


def symmetry_contrasts(levels: Array) -> Array:
    """Under symmetry the mean of the fits at τ and 1 - τ is the same for every τ."""
    mirrored = np.abs(levels[:, None] + levels - 1) < 1e-9
    means = ((np.eye(len(levels)) + mirrored) / 2)[mirrored.any(axis=1) & (levels < 0.5 + 1e-9)]
    if len(means) < 2:
        raise ValueError(
            "symmetry_test needs levels that mirror each other about 0.5, as in "
            f"quantile=[0.25, 0.5, 0.75]; the model has {levels.tolist()}."
        )
    return np.diff(means, axis=0)


def read_value(value: ArrayLike, count: int) -> Array:
    if np.size(value) not in (1, count):
        raise ValueError(f"value needs one number, or one for each of {count} restrictions.")
    return np.broadcast_to(np.ravel(value), count)


def wald_statistic(misses: Array, spread: Array) -> float:
    """`spread` times its transpose is the covariance of the misses."""
    if not spread.any():
        raise ValueError(
            "These restrictions have a singular covariance, of 0: they do not vary. The model "
            "may impose them, as TransformedNormalRegressor does equal slopes."
        )
    if len(find_rank(np.ascontiguousarray(spread.T), False).kept) < len(misses):
        raise ValueError(
            f"These {len(misses)} restrictions have a singular covariance: one repeats others, or "
            f"there are too few clusters or draws for so many. {TEST_FEWER}"
        )
    triangle = linalg.qr(spread.T, mode="r")[0][: len(misses)]
    return float(np.square(linalg.solve_triangular(triangle, misses, trans="T")).sum())
