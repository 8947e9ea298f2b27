"""Reading a fit: what each column or pair adds to the location, the scale and the shape."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from skqr.models.additive.axes import Features, Variable
from skqr.models.additive.fitted import Fit
from skqr.models.additive.index import Index
from skqr.models.additive.rows import Rows
from skqr.stats.arrays import Array

FIELDS = ("size", "df", "scale_size", "scale_df", "shape_df")
_MOST_MEASURED = 2000  # rows


def _name(variables: Sequence[Variable], term: tuple[int, ...]) -> str:
    names = [*(variable.name for variable in variables), "(location)"]
    return " × ".join(names[j] for j in term) or "(intercept)"


def _location_terms(fit: Fit, owners: Array) -> dict[tuple[int, ...], Index]:
    return fit.free.terms(owners) | fit.straight.terms(owners) | fit.restricted.terms(owners)


def _within_bounds(terms: dict[tuple[int, ...], Array], bounds: tuple[float, float]) -> None:
    """Where their sum is held back, the terms that push it out give way in proportion."""
    total = np.sum(list(terms.values()), axis=0)
    excess = total - total.clip(*bounds)
    if excess.any():
        pushes = {term: np.maximum(one * np.sign(excess), 0) for term, one in terms.items() if term}
        push = np.maximum(np.sum(list(pushes.values()), axis=0), 1e-100)
        for term, own in pushes.items():
            terms[term] -= excess * own / push


def _location_values(
    fit: Fit, features: Features, values: Sequence[Array]
) -> dict[tuple[int, ...], Array]:
    """Of each term, on the standard scale."""
    found = {term: index.at(features) for term, index in fit.free.terms(features.owners).items()}
    _within_bounds(found, fit.free.bounds)
    for part in (fit.straight, fit.restricted):
        found |= {term: index.at(features) for term, index in part.terms(features.owners).items()}
    if fit.lead is not None:
        j = fit.lead.variable
        found[j,] = found.get((j,), 0) + fit.lead.at(fit.response, values[j])
    if fit.wander is not None:
        found[fit.wander.term] = fit.wander.shift(values)
    return found


def effects(fit: Fit, variables: Sequence[Variable], values: Sequence[Array]) -> dict[str, Array]:
    """Each term of the location in these rows, in the units of the transformed y."""
    return {
        _name(variables, term): fit.response.in_box_cox_units(effect)
        + (0 if term else fit.response.origin)
        for term, effect in _location_values(fit, fit.features(values)[0], values).items()
    }


def measure_terms(fit: Fit, rows: Rows) -> dict[str, list[float]]:
    """The `FIELDS` of each term, with the largest first."""
    variables, some = rows.variables, slice(None, None, ceil(len(rows.y) / _MOST_MEASURED))
    values = [rows.column(j, some) for j in range(len(variables))]
    features, shares = fit.features(values)[0], rows.weights[some] / rows.weights[some].sum()

    def size(found: Array) -> float:
        return float(np.sqrt(shares @ (found - shares @ found) ** 2))

    table: dict[tuple[int, ...], Array]
    table = {(j,): np.zeros(len(FIELDS)) for j in range(len(variables))}
    for term, effect in _location_values(fit, features, values).items():
        table.setdefault(term, np.zeros(len(FIELDS)))[0] = size(
            fit.response.in_box_cox_units(effect)
        )
    for term, index in _location_terms(fit, features.owners).items():
        table[term][1] = index.total_degrees
    if fit.lead is not None:
        table[fit.lead.variable,][1] += 1
    if fit.wander is not None:
        table[fit.wander.term][1] += len(fit.wander.units)
    # In the scale and the shapes, a variable's product with the location counts as its own.
    owners = features.owners
    for term, index in fit.log_scale.terms(owners, by_first=True).items():
        table.setdefault(term, np.zeros(len(FIELDS)))[2:4] = (
            size(index.at(features)),
            index.total_degrees,
        )
    if fit.volatility is not None and fit.volatility.variable is not None:
        table[fit.volatility.variable,][2:4] = size(np.log(fit.volatility.at(values))), 1
    for shape in fit.shapes:
        for term, index in shape.terms(owners, by_first=True).items():
            table.setdefault(term, np.zeros(len(FIELDS)))[4] += index.total_degrees
    largest_first = sorted(table.items(), key=lambda item: -item[1][0])
    return {_name(variables, term): row.tolist() for term, row in largest_first if term}
