"""A sum of curves, pairs and levels' effects, such as the location or the log scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skqr.models.additive.axes import ONE, Features
from skqr.models.additive.rows import Rows
from skqr.stats.arrays import Array

_ROWS_AT_ONCE, _ROWS_OF_PAIRS = 16_384, 1024


def in_blocks(n_rows: int, length: int = _ROWS_AT_ONCE) -> list[slice]:
    return [slice(first, first + length) for first in range(0, n_rows, length)]


def weighted_sums(coef: Array, columns: Array) -> Array:
    """`coef @ columns`. Unlike BLAS it rounds equal rows alike, so a flat curve is flat."""
    return np.einsum("...k,kn->...n", coef, columns)


@dataclass
class Index:
    """A sum of curves, pairs and the effects of wide factors."""

    factors: Array
    coef: Array
    degrees: Array  # of freedom, in each column
    levels: dict[int, Array]  # by variable; each ends in a 0 for an unseen level
    level_degrees: dict[int, float]
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def add_levels(self, variable: int, effects: Array, degrees: float, rows: Rows) -> None:
        """The effects' mean on the rows goes to the intercept, which an unseen level then gets."""
        mean = rows.mean(effects[rows.features.codes(variable)])
        self.levels[variable], self.level_degrees[variable] = np.append(effects - mean, 0), degrees
        self.coef[0] += mean

    def at(self, features: Features) -> Array:
        return evaluate_together([self], features)[0]

    def terms(self, owners: Array, by_first: bool = False) -> dict[tuple[int, ...], "Index"]:
        """Its parts, by their variables or by the first of them. The intercept has none."""
        found: dict[tuple[int, ...], Index] = {}
        keys = owners[self.factors[:, :1] if by_first else self.factors]
        pairs, term = np.unique(keys, axis=0, return_inverse=True)
        for k, pair in enumerate(pairs.tolist()):
            own = term.ravel() == k
            part = Index(self.factors[own], self.coef[own], self.degrees[own], {}, {})
            found[tuple(variable for variable in pair if variable >= 0)] = part
        none = self.factors[:0], self.coef[:0], self.degrees[:0]
        for variable, effects in self.levels.items():
            found[variable,] = Index(
                *none, {variable: effects}, {variable: self.level_degrees[variable]}
            )
        return found

    @property
    def total_degrees(self) -> float:
        return float(self.degrees.sum() + sum(self.level_degrees.values()))


def evaluate_together(indices: Sequence[Index], features: Features) -> Array:
    """A row for each of some indices that have the same columns, which are made only once."""
    factors, coef = indices[0].factors, np.array([index.coef for index in indices])
    found = np.zeros((len(indices), features.n_rows))
    is_pair, owners = factors[:, 1] != ONE, features.owners[factors[:, 0]]
    for j in np.unique(owners[~is_pair]).tolist():
        own = ~is_pair & (owners == j)
        if j < 0:
            found += coef[:, own]
        else:
            curves = coef[:, own] @ features.table(j, factors[own, 0])
            found += features.places[j].interpolate(curves)
    pairs, coef = factors[is_pair], coef[:, is_pair]
    for rows in in_blocks(features.n_rows, _ROWS_OF_PAIRS) if len(pairs) else ():
        found[:, rows] += weighted_sums(coef, features.products(pairs, rows))
    for index, values in zip(indices, found, strict=True):
        for variable, effects in index.levels.items():
            values += effects[features.codes(variable)]
        values.clip(*index.bounds, out=values)
    return found
