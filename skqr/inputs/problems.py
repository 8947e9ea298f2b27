"""What is wrong with a table's columns, as one error that names them all."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

_MOST_LISTED = 1000
_IMPUTE = (
    "Drop those rows, or fill them in with sklearn.impute.SimpleImputer (for text, with "
    "strategy='most_frequent')."
)


class Problem(NamedTuple):
    column: Hashable
    finding: str  # continues "Column 'name' ..."
    remedy: str
    error: type[Exception] = ValueError


def some(items: Iterable[object], most: int = 5) -> str:
    items = list(items)
    return ", ".join(map(repr, items[:most])) + (", ..." if len(items) > most else "")


def missing_values(column: Hashable, count: int, remedy: str = _IMPUTE) -> list[Problem]:
    if not count:
        return []
    finding = f"has {count:,} missing value{'s' * (count > 1)} (NaN)"
    return [Problem(column, finding, remedy)]


def infinite_values(column: Hashable, count: int) -> list[Problem]:
    if not count:
        return []
    finding = f"holds infinity in {count:,} row{'s' * (count > 1)}"
    return [Problem(column, finding, "Drop those rows, or cap the values.")]


def refuse(problems: Sequence[Problem]) -> None:
    """Raise if there are any. Columns that have the same remedy are listed together."""
    if not problems:
        return
    error = problems[0].error if len({one.error for one in problems}) == 1 else ValueError
    if len(problems) == 1:
        raise error(f"Column {problems[0].column!r} {problems[0].finding}. {problems[0].remedy}")
    by_remedy: dict[str, list[str]] = {}
    for one in problems[:_MOST_LISTED]:
        by_remedy.setdefault(one.remedy, []).append(f"- Column {one.column!r} {one.finding}.")
    count = len({one.column for one in problems})
    lines = [f"{count:,} columns need mending." if count > 1 else "One column needs mending."]
    for remedy, findings in by_remedy.items():
        lines += [*findings, f"  {remedy}"]
    if len(problems) > _MOST_LISTED:
        lines.append(f"And {len(problems) - _MOST_LISTED:,} more.")
    raise error("\n".join(lines))
