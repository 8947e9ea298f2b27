"""The types in which a formula computes, so that a column's storage does not change its terms."""

import ast
import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from skqr.stats.arrays import Array


def _as_written(values: Array) -> Array:
    """Doubles in which float32's 0.7 is 0.7, so that `x >= 0.7` stays true of it."""
    exact = values.astype(np.float64)
    with np.errstate(all="ignore"):
        scale = 10 ** (np.finfo(values.dtype).precision - np.ceil(np.log10(np.abs(exact))))
        short = np.round(exact * scale) / scale
        return np.where((scale >= 1) & (short.astype(values.dtype) == values), short, exact)


def _widened(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    dtype = column.dtype
    if dtype.kind == "f" and dtype.itemsize < 8:
        values = column.to_numpy(f"f{dtype.itemsize}", na_value=np.nan)
        return pd.Series(_as_written(values), column.index)
    if dtype.kind in "iu" and not (column >= 2.0**63).any():
        return column.astype("int64" if isinstance(dtype, np.dtype) else "Int64")
    return column


def for_formulaic(frame: pd.DataFrame, computed: Collection[str]) -> pd.DataFrame:
    """It codes only some kinds of text, and makes a column even for a level that no row has.

    It also computes in the columns' own types, so the `computed` ones become signed and wide.
    """
    frame = frame.copy(deep=False)
    for place, (name, column) in enumerate(list(frame.items())):
        if isinstance(column.dtype, pd.CategoricalDtype):
            frame.isetitem(place, column.cat.remove_unused_categories())
        elif column.dtype.kind in "OU":
            frame.isetitem(place, column.astype(object))
        elif name in computed:
            frame.isetitem(place, _widened(column))
    return frame


def flags_in(frame: pd.DataFrame) -> list[Hashable]:
    """The columns of True and False, however they are stored."""
    first = frame.iloc[:1].astype(object)  # a missing value is refused later
    return [name for name, value in first.items() if infer_dtype(value) == "boolean"]


def with_flags(frame: pd.DataFrame, flags: Collection[Hashable]) -> pd.DataFrame:
    """Booleans in just these columns. formulaic would code 1 as the base of False and True."""
    changed = frame.copy(deep=False)
    for name in set(flags).symmetric_difference(flags_in(frame)).intersection(frame.columns):
        if frame[name].isin([0, 1]).all():
            changed[name] = frame[name].astype(bool if name in flags else np.int64)
    return changed


def adds_comparisons(expression: str) -> bool:
    """Whether it holds a sum such as (a > 0) + (b > 0), which NumPy takes as "or"."""
    try:
        tree = ast.parse(re.sub(r"`[^`]*`", "_", expression).strip())
    except SyntaxError:
        return False
    return any(
        isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add) and _is_truth(node)
        for node in ast.walk(tree)
    )


def _is_truth(node: ast.expr) -> bool:
    match node:
        case ast.BinOp(left=left, right=right, op=ast.Add() | ast.BitAnd() | ast.BitOr()):
            return _is_truth(left) and _is_truth(right)
        case ast.UnaryOp(op=ast.Invert(), operand=operand):
            return _is_truth(operand)
    return isinstance(node, ast.Compare)
