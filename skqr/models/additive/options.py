"""The variables that X's columns and the model's parameters ask for, and the pairs among them."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import NamedTuple, TypeAlias

import numpy as np

from skqr.inputs.parameters import check_count, check_number, one_or_many
from skqr.models.additive.axes import Variable
from skqr.models.additive.dates import date_part, date_variables
from skqr.models.additive.observations import Observations
from skqr.models.additive.reader import Reader
from skqr.models.additive.screening import PairRule
from skqr.models.additive.season import shows_a_season
from skqr.stats.arrays import Array
from skqr.types import ColumnKey, ColumnKeys

Interactions: TypeAlias = str | int | Sequence[tuple[ColumnKey, ColumnKey]]
Periods: TypeAlias = Mapping[ColumnKey, float]
Directions: TypeAlias = Mapping[ColumnKey, int] | Sequence[int] | Array


class Shapes(NamedTuple):
    """What the user asks of the curves, by the positions of their columns."""

    straight: set[int]
    periods: dict[int, float]
    directions: dict[int, int]

    @classmethod
    def read(
        cls,
        reader: Reader,
        linear: ColumnKeys | None,
        periodic: Periods | None,
        monotonic_cst: Directions | None,
    ) -> "Shapes":
        if periodic is not None and not isinstance(periodic, Mapping):
            raise ValueError(f"periodic must be a dict of column: period; got {periodic!r}.")
        listed = [] if linear is None else one_or_many(linear)
        shapes = cls(
            {_numeric_position(reader, column, "linear") for column in listed},
            {
                _numeric_position(reader, column, "periodic"): check_number(
                    period, f"The period of {column!r} in periodic", 0, strict=True
                )
                for column, period in (periodic or {}).items()
            },
            _read_directions(reader, monotonic_cst),
        )
        if both := shapes.periods.keys() & {*shapes.straight, *shapes.directions}:
            raise ValueError(
                f"Column {reader.schema.name(min(both))!r} is periodic, and so can be neither "
                "linear nor monotone. Choose one."
            )
        return shapes


def _numeric_position(reader: Reader, column: ColumnKey, role: str) -> int:
    position = reader.schema.position(column, role)
    if (kind := reader.kinds[position]) == "labels" or "dates" in kind:
        raise ValueError(
            f"{role} applies to numbers, but column {reader.schema.name(position)!r} holds {kind}. "
            "Turn it into numbers first."
        )
    return position


def _read_directions(reader: Reader, given: Directions | None) -> dict[int, int]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) and np.shape(given) != (len(reader.kinds),):
        raise ValueError(
            f"monotonic_cst must be a dict, or hold a number for each of the {len(reader.kinds)} "
            f"columns; got {given!r}."
        )
    found = {}
    for column, direction in given.items() if isinstance(given, Mapping) else enumerate(given):
        if np.ndim(direction) or direction not in (-1, 0, 1):
            raise ValueError(f"monotonic_cst must hold only -1, 0 and 1; got {direction!r}.")
        reader.schema.position(column, "monotonic_cst")
        if direction:
            found[_numeric_position(reader, column, "monotonic_cst")] = int(direction)
    return found


def choose_variables(
    reader: Reader, training: Observations, shapes: Shapes, clock: int | None
) -> list[Variable]:
    """`clock` is a column of dates beyond which the fit is to forecast."""
    found = []
    for j, kind in enumerate(reader.kinds):
        name, period = reader.schema.name(j), shapes.periods.get(j, 24.0 * (kind == "clock"))
        direction = shapes.directions.get(j, 0)
        if "dates" in kind:
            times = training.cells[j]
            is_seasonal = j == clock and shows_a_season(times, training.y, training.weights)
            found += date_variables(name, j, times, is_detailed=j != clock, is_seasonal=is_seasonal)
        elif kind == "labels":
            found.append(Variable(name, j, "factor", n_levels=len(reader.schema.levels[j]) + 1))
        elif j in shapes.straight:
            found.append(Variable(name, j, "line", direction=direction))
        elif period and not direction:
            found.append(Variable(name, j, "cycle", period=period))
        else:
            found.append(Variable(name, j, "curve", direction=direction))
    return found


def values_of(variables: Sequence[Variable], cells: Sequence[Array]) -> list[Array]:
    return [
        date_part(one, cells[one.column]) if one.part else cells[one.column] for one in variables
    ]


def _named(reader: Reader, variables: Sequence[Variable], key: ColumnKey) -> Array:
    """A mask of the variables: one part of a date, or all of a column."""
    is_named = np.array([isinstance(key, str) and one.name == key for one in variables])
    if is_named.any():
        return is_named
    return np.array([one.column for one in variables]) == reader.schema.position(
        key, "interactions"
    )


def read_pairs(reader: Reader, variables: Sequence[Variable], given: Interactions) -> PairRule:
    """A monotone column joins no pair, nor does a trend that is to be extrapolated."""
    may_pair = np.array(
        [
            not one.direction and one.kind != "trend" and one.part not in ("day", "day of year")
            for one in variables
        ]
    )
    allowed = np.outer(may_pair, may_pair)
    if isinstance(given, str) and given == "auto":
        return PairRule(allowed, np.inf, False)
    if isinstance(given, Integral):
        count = check_count(given, "interactions", 0)
        return PairRule(allowed & (count > 0), count, False)
    advice = f"interactions must be 'auto', a count, or a list of pairs of columns; got {given!r}."
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ValueError(advice)
    listed = np.zeros_like(allowed)
    for pair in given:
        if isinstance(pair, str) or not isinstance(pair, Iterable) or len(list(pair)) != 2:
            raise ValueError(advice)
        first, second = (_named(reader, variables, one) for one in pair)
        own = np.outer(first, second) & allowed & ~np.eye(len(variables), dtype=bool)
        if not own.any():
            raise ValueError(
                f"interactions lists {tuple(pair)!r}, but a column cannot be paired with itself, "
                "nor a monotone one or a forecast's trend with any other. Drop the pair, or the "
                "constraint."
            )
        listed |= own | own.T
    return PairRule(listed, np.inf, True)
