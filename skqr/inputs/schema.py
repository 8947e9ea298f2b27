"""How any X becomes a matrix of terms, at `fit` and afterwards."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqr.inputs import dummies
from skqr.inputs.catalogue import Catalogue
from skqr.inputs.columns import Column, frame_names, is_frame, read_columns
from skqr.inputs.dummies import Factor, Part
from skqr.inputs.factors import AS_TRAINING, count_levels, read_factor
from skqr.inputs.finite import checked_squares, non_finite
from skqr.inputs.indexes import index_column, index_names
from skqr.inputs.labels import warn_of_doubtful_labels
from skqr.inputs.names import check_distinct, check_names
from skqr.inputs.problems import Problem, missing_values, refuse, some
from skqr.inputs.tables import as_csr, as_table, is_sparse
from skqr.inputs.text import warn_if_mostly_distinct, warn_of_gaps
from skqr.stats.arrays import Array, Matrix, dense
from skqr.types import ColumnKey, Shaped, Table

_MOST_DUMMY_VALUES = 2_000_000_000


@dataclass(slots=True)
class Features:
    """X as terms, and the columns that a model set aside, by role."""

    X: Matrix
    aside: dict[str, Column]
    checksum: float = 0.0  # the sum of squares, which the search for NaN yields for free
    codes: dict[int, Array] | None = None  # of the categorical columns, from `Schema.learn`


class Reading(NamedTuple):
    """How a fitted model reads rows."""

    handle_unknown: str = "warn"  # or `factors.AS_TRAINING`
    unused: Collection[int] = ()  # columns whose values do not matter, which a frame may lack


#: The rows as `fit` read them: every column counts, and no level is new.
TRAINING_ROWS = Reading(AS_TRAINING)
NEW_ROWS = Reading()


class _Parsed(NamedTuple):
    """X's columns, checked but for NaN and infinity among the numbers."""

    parts: list[Part]
    aside: dict[str, Column]
    n_rows: int


def _is_real(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiu"


def _is_float_matrix(X: Table, n_columns: int) -> bool:
    if type(X) is not np.ndarray or X.dtype.char != "d" or X.ndim != 2:
        return False
    return X.shape[1] == n_columns and X.size > 0 and X.dtype.isnative


@dataclass(slots=True)
class Schema(Catalogue):
    """Reads tables that have these columns."""

    @classmethod
    def learn(
        cls,
        X: Table,
        owner: str,
        aside: Mapping[str, ColumnKey] | None = None,
        takes_sparse: bool = False,
    ) -> tuple["Schema", Features]:
        """`aside` maps a parameter's name to a column that has that role, and is no term."""
        X = as_table(X, owner, takes_sparse)
        schema = cls(X.shape[1], None)
        if type(X) is not np.ndarray and is_frame(X):
            schema.names = frame_names(X)
            check_distinct(schema.names)
        for role, column in (aside or {}).items():
            schema._set_aside(role, column, index_names(X))
        if (features := schema._read_matrix(X)) is not None:
            return schema, features
        parsed, codes = schema._learn_columns(schema._columns(X), X.shape[0])
        features = schema._build(parsed, takes_sparse)
        features.codes = codes
        return schema, features

    def read(
        self, X: Table, owner: str, takes_sparse: bool = False, reading: Reading = NEW_ROWS
    ) -> Features:
        is_bare = self.names is None and not (self.levels or self.aside)
        if is_bare and not reading.unused and _is_float_matrix(X, self.n_columns):
            return self._checked(X, {})  # spares a prediction of one row the checks below
        found = self._parse(X, owner, takes_sparse, reading)
        return found if isinstance(found, Features) else self._build(found, takes_sparse)

    def read_in_blocks(
        self, X: Table, owner: str, takes_sparse: bool, reading: Reading
    ) -> Iterator[Features]:
        """As `read`, in bounded memory: a row of an unseen level has a share of every dummy."""
        found = self._parse(X, owner, takes_sparse, reading)
        if isinstance(found, Features):
            yield found
            return
        blocks = list(dummies.blocks(found.parts, found.n_rows))
        if len(blocks) == 1:
            yield self._build(found, takes_sparse)
            return
        refuse(self._non_finite(dict(zip(self._regressors(), found.parts, strict=True))))
        for rows in blocks:
            aside = {role: column.take(rows) for role, column in found.aside.items()}
            block = _Parsed(dummies.take(found.parts, rows), aside, rows.stop - rows.start)
            yield self._build(block, takes_sparse)

    def _read_matrix(self, X: Shaped) -> Features | None:
        """X as a whole, if it is sparse, or all numbers and all terms."""
        is_plain = not (self.levels or self.aside)
        if is_plain and isinstance(X, pd.DataFrame) and all(map(_is_real, set(X.dtypes))):
            X = X.to_numpy()
        if is_plain and isinstance(X, np.ndarray) and X.dtype.kind in "fiub":
            is_float = X.dtype == np.float64 or X.dtype == np.float32
            return self._checked(X if is_float else X.astype(np.float64), {})
        return self._read_sparse(X) if not isinstance(X, np.ndarray) and is_sparse(X) else None

    def _read_sparse(self, X: Matrix) -> Features:
        if self.levels or self.in_index:
            raise TypeError("The model has categorical columns, so X must be a frame, not sparse.")
        X = as_csr(X)
        aside = {
            role: Column(self.name(j), "numbers", dense(X[:, [j]]).ravel())
            for role, j in self.aside.items()
        }
        return self._checked(X[:, self.term_columns()] if aside else X, aside)

    def _checked(self, X: Matrix, aside: dict[str, Column]) -> Features:
        return Features(X, aside, checked_squares(X, self.term_names))

    def _columns(self, X: Any) -> list[Column]:
        """Of a table that has the fitted layout."""
        return [*read_columns(X), *(index_column(X, name) for name in self.in_index)]

    def _learn_columns(
        self, columns: list[Column], n_rows: int
    ) -> tuple[_Parsed, dict[int, Array]]:
        parts: dict[int, Part] = {}
        problems, codes = [], {}
        for j in self._regressors():
            if columns[j].kind in ("categories", "text"):
                tally = count_levels(columns[j])
                self.levels[j], self.shares[j] = tally.levels, (tally.counts / n_rows).tolist()
                parts[j], codes[j] = Factor(tally.codes, len(tally.levels)), tally.codes
                problems += tally.problems
            elif columns[j].kind == "numbers":
                parts[j] = columns[j].numbers()
            else:
                problems += columns[j].as_numbers_problems()
        parsed = self._accept(parts, problems, dict(enumerate(columns)), n_rows)
        for j, levels in self.levels.items():
            warn_of_doubtful_labels(columns[j], levels)
            if columns[j].kind == "text":
                warn_if_mostly_distinct(columns[j].name, len(levels), n_rows)
                warn_of_gaps(columns[j].name, levels)
        return parsed, codes

    def _accept(
        self,
        parts: dict[int, Part],
        problems: list[Problem],
        columns: Mapping[int, Column],
        n_rows: int,
    ) -> _Parsed:
        aside = {role: columns[j] for role, j in self.aside.items()}
        for column in aside.values():
            problems = problems + missing_values(column.name, column.count_missing())
        if problems:
            refuse(problems + self._non_finite(parts))
        return _Parsed(list(parts.values()), aside, n_rows)

    def _non_finite(self, parts: Mapping[int, Part]) -> list[Problem]:
        numbers = {j: part for j, part in parts.items() if not isinstance(part, Factor)}
        return [one for j, values in numbers.items() for one in non_finite(self.name(j), values)]

    def _parse(
        self, X: Table, owner: str, takes_sparse: bool, reading: Reading
    ) -> Features | _Parsed:
        X = as_table(X, owner, takes_sparse)
        given = frame_names(X) if type(X) is not np.ndarray and is_frame(X) else None
        columns = None
        if given is not None and (self.aside or reading.unused):
            columns = self._columns_by_name(X, given, reading.unused)
        if columns is None:
            self._check_layout(X, given, owner)
            if not reading.unused and (features := self._read_matrix(X)) is not None:
                return features
            columns = dict(enumerate(self._columns(X)))
        parts: dict[int, Part] = {}
        problems = []
        for j in self._regressors():
            if j in reading.unused:
                zeros = np.zeros(X.shape[0], np.int8)
                parts[j] = Factor(zeros, len(self.levels[j])) if j in self.levels else zeros
            elif j in self.levels:
                known = self.levels[j], self.shares.get(j)
                parts[j], found = read_factor(columns[j], *known, reading.handle_unknown)
                problems += found
            elif columns[j].kind == "numbers":
                parts[j] = columns[j].numbers()
            else:
                problems += columns[j].as_numbers_problems()
        return self._accept(parts, problems, columns, X.shape[0])

    def _check_layout(self, X: Shaped, given: list[Hashable] | None, owner: str) -> None:
        check_names(given, self.names, owner)
        if X.shape[1] != self.n_columns:
            raise ValueError(
                f"X has {X.shape[1]} features, but {owner} is expecting {self.n_columns} "
                "features as input."
            )
        if self.in_index and (lost := [one for one in self.in_index if one not in index_names(X)]):
            raise ValueError(
                f"{owner} was fitted with {some(lost)} in the index of X. Pass a frame that has "
                "it in its index or as a column."
            )

    def _columns_by_name(
        self, X: Any, given: list[Hashable], unused: Collection[int]
    ) -> dict[int, Column] | None:
        """For a frame that lacks unused columns, or has a role on the other side of its index."""
        if self.names is None or given == self.names:
            return None
        places = {name: j for j, name in enumerate([*self.names, *self.in_index])}
        roles, in_index = set(self.aside.values()), index_names(X)
        moved = [n for n in in_index if n not in given and places.get(n) in roles]
        positions = [places.get(name, -1) for name in [*given, *moved]]
        needed = [j for j in self._regressors() if j not in unused]
        found = [j for j in positions if j not in roles and j not in unused]
        if found != needed or not roles <= set(positions) or len(set(given)) < len(given):
            return None
        columns = [*read_columns(X), *(index_column(X, name) for name in moved)]
        return dict(zip(positions, columns, strict=True))

    def _build(self, parsed: _Parsed, takes_sparse: bool) -> Features:
        parts, aside, n_rows = parsed
        if not self.levels:
            return self._checked(dummies.dense_terms(parts, n_rows), aside)
        if takes_sparse and dummies.is_mostly_dummies(parts, n_rows):
            return self._checked(dummies.sparse_terms(parts, n_rows), aside)
        if n_rows * sum(map(len, self.levels.values())) > _MOST_DUMMY_VALUES:
            widest = max(self.levels, key=lambda j: len(self.levels[j]))
            raise ValueError(
                f"Column {self.name(widest)!r} has {len(self.levels[widest]):,} levels, and this "
                f"model's dummies are dense, and limited to {8e-9 * _MOST_DUMMY_VALUES:.0f} GB. "
                "Merge rare levels, or use LinearQuantileRegressor, whose dummies are sparse."
            )
        return self._checked(dummies.dense_terms(parts, n_rows), aside)
