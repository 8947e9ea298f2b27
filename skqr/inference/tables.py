"""Estimates laid out as journals print them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from skqr.stats.arrays import Array

STAT_LABELS = {"quantile": "Quantile", "pseudo_r2": "R¹"}
_STARS = 0.1, 0.05, 0.01
_MOST_DECIMALS, _LARGEST_PLAIN = 8, 1e10


class Column(NamedTuple):
    """One fit."""

    numbers: Array  # each term's estimate, error and p-value, with NaN where there is none
    foot: dict[str, str]


class TextFrame(pd.DataFrame):
    """A frame whose names stay text in LaTeX too, which pandas by default takes as markup."""

    @property
    def _constructor(self) -> type["TextFrame"]:
        return TextFrame

    def to_latex(self, *arguments: object, **options: object) -> str | None:
        layout = "l" * self.index.nlevels + "c" * self.shape[1]
        return super().to_latex(*arguments, **{"escape": True, "column_format": layout} | options)

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        """A stored table names no private class."""
        return pd.DataFrame, (pd.DataFrame(self),)


def _style(estimates: Array, errors: Array) -> str:
    """For one term: at least three decimals if it is small, and two digits of its least error."""
    sizes = errors[errors > 0] if (errors > 0).any() else np.abs(estimates[np.abs(estimates) > 0])
    least = sizes[np.isfinite(sizes)].min(initial=np.inf)
    if least == np.inf:
        return ".3f"
    needed = 1 - int(np.floor(np.log10(least)))
    if needed > _MOST_DECIMALS or np.nanmax(np.abs(estimates)) > _LARGEST_PLAIN:
        return ".3e"
    return f".{max(needed, min(3, needed + 2), 0)}f"


def _cell(estimate: float, error: float, p_value: float, style: str) -> str:
    if np.isnan(estimate):
        return ""
    text = f"{estimate:{style}}" + "*" * sum(bool(p_value < bound) for bound in _STARS)
    return text if np.isnan(error) else f"{text} ({error:{style}})"


def side_by_side(
    names: list[str], columns: dict[str, Column], decimals: int | None, stars: bool
) -> pd.DataFrame:
    estimates, errors, p_values = np.transpose([one.numbers for one in columns.values()])
    p_values = p_values if stars else np.full_like(p_values, np.nan)
    rows = []
    for term in zip(estimates, errors, p_values, strict=True):
        style = _style(*term[:2]) if decimals is None else f".{decimals}f"
        rows.append([_cell(*numbers, style) for numbers in zip(*term, strict=True)])
    feet = [one.foot for one in columns.values()]
    shown = [key for key in feet[0] if any(foot[key] for foot in feet)]
    rows += [[foot[key] for foot in feet] for key in shown]
    # A term may well be called "n".
    labels = [f"({key})" if key in names else key for key in shown]
    return TextFrame(rows, [*names, *labels], pd.Index(list(columns), name="quantile"))


@dataclass
class LevelTable:
    """One level's estimates, under the names that maketables looks for."""

    __maketables_coef_table__: pd.DataFrame
    __maketables_depvar__: str
    statistics: dict[str, object]

    __maketables_stat_labels__ = STAT_LABELS

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return [key for key in ("quantile", "N", "pseudo_r2", "r2") if key in self.statistics]

    def __maketables_stat__(self, key: str) -> object:
        return self.statistics.get(key)


def stacked(levels: list[LevelTable]) -> LevelTable:
    """Several levels in one column, with each in its terms' names."""
    first = levels[0]
    if len(levels) == 1:
        return first
    parts = [
        one.__maketables_coef_table__.add_suffix(f" at {one.statistics['quantile']}", axis=0)
        for one in levels
    ]
    shared = {key: first.statistics[key] for key in ("N", "se_type")}
    return LevelTable(pd.concat(parts), first.__maketables_depvar__, shared)
