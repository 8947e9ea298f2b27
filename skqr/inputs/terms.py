"""The names of a model's parameters, and finding those that a user asks for."""

import re
from collections.abc import Iterable

from skqr.inputs.parameters import one_or_many
from skqr.types import Terms

INTERCEPT, LAMBDA, LEVEL, SCALE = "(intercept)", "(lambda)", "(quantile)", "(scale)"
#: Parameters that are no coefficients.
SHAPE_TERMS = (LAMBDA, LEVEL, SCALE)


def term_list(names: Iterable[str], intercept: bool) -> list[str]:
    return [INTERCEPT, *names] if intercept else list(names)


def _without_levels(name: str) -> tuple[str, str]:
    """A formula's C(race)[T.2]:age is both C(race):age and race:age."""
    plain = re.sub(r"\[.*?\](?=:|$)", "", name)
    return plain, re.sub(r"\bC\((\w+)(?:,.*?)?\)(?=:|$)", r"\1", plain)


def matching_terms(names: list[str], wanted: str) -> list[int]:
    """The position of a term, or those of the levels of a categorical column or of `a:b`."""
    if wanted in names:
        return [names.index(wanted)]
    found = [j for j, name in enumerate(names) if wanted in _without_levels(name)]
    return found or [j for j, name in enumerate(names) if name.startswith(f"{wanted}[")]


def find_terms(names: list[str], terms: Terms) -> list[int]:
    """The positions of one term or several, each once, in the order asked for."""
    found = []
    for term in one_or_many(terms):
        if not (matches := matching_terms(names, term)):
            raise ValueError(f"There is no term {term!r}. The terms are {names[:30]}.")
        found += matches
    if not found:
        raise ValueError("No terms were given. Name at least one.")
    return list(dict.fromkeys(found))
