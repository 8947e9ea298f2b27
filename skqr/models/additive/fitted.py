"""A finished fit: all that is stored, and how it predicts."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from skqr.models.additive.axes import Axis, Features
from skqr.models.additive.index import Index, evaluate_together, in_blocks, weighted_sums
from skqr.models.additive.lead import Lead
from skqr.models.additive.response import Response
from skqr.models.additive.unseen import Unseen
from skqr.models.additive.volatility import Volatility
from skqr.models.additive.wander import Wander
from skqr.stats.arrays import Array


def shared_columns(knots: Array, location: Array, log_scale: Array, shapes: list[Array]) -> Array:
    """What every level is linear in, in units of the scale. There is a row for each."""
    inverse = np.exp(-log_scale)
    inside = location.clip(knots[0], knots[-1])
    middle = len(knots) // 2
    bends = [np.minimum(inside - knot, 0) for knot in knots[1:middle]]
    bends += [np.maximum(inside - knot, 0) for knot in knots[middle:-1]]
    return np.array([inverse, log_scale, *(one * inverse for one in (inside, *bends)), *shapes])


@dataclass
class Fit:
    """The scale and the shapes have one more variable than the rest: the free location."""

    response: Response
    axes: list[Axis]
    free: Index  # the location, less what involves a straight or monotone variable
    straight: Index  # the location's pairs with a straight variable
    restricted: Index  # the location's straight and monotone curves; `own_curves` stand in for them
    log_scale: Index
    shapes: list[Index]
    knots: Array  # at which the levels may bend in the location
    coef: Array  # a row for each level: the intercept, and then for the `shared_columns`
    own_curves: dict[int, Array]  # of the restricted variables, with a row for each level
    # The least and the greatest outcome, less the restricted terms; and how far a quantile may lie
    # beyond each, or beyond its own location.
    ends: tuple[float, float, float, float]
    unseen: Unseen
    lead: Lead | None
    wander: Wander | None
    volatility: Volatility | None

    def features(self, values: Sequence[Array]) -> tuple[Features, Array]:
        """Of all the axes; and the free location, which is the last one's variable."""
        features = Features.at(self.axes[:-1], values)
        location = self.free.at(features)
        if self.lead is not None:
            location += self.lead.at(self.response, values[self.lead.variable])
        return features.with_axis(self.axes[-1], location), location

    def quantiles(self, values: Sequence[Array]) -> Array:
        """With a column for each level, not yet sorted."""
        found = np.empty((len(values[0]), len(self.coef)))
        for rows in in_blocks(len(found)):
            found[rows] = self._quantiles([column[rows] for column in values]).T
        return found

    def _quantiles(self, values: Sequence[Array]) -> Array:
        features, location = self.features(values)
        log_scale, *shapes = evaluate_together([self.log_scale, *self.shapes], features)
        columns = shared_columns(self.knots, location, log_scale, shapes)
        scale = np.exp(log_scale)
        if self.volatility is not None:
            scale *= self.volatility.at(values)
        found = (self.coef[:, :1] + weighted_sums(self.coef[:, 1:], columns)) * scale
        least, greatest, below, above = self.ends
        lowest, highest = np.minimum(least - location, 0), np.maximum(greatest - location, 0)
        found = found.clip(lowest - below, highest + above)
        if self.wander is not None:
            width = self.wander.width(values)
            found, scale = self.wander.shift(values) + width * found, width * scale
        found += self.unseen.widening(values, scale)
        found += location + self.straight.at(features)
        for variable, curves in self.own_curves.items():
            found += features.places[variable].interpolate(curves)
        return self.response.original(found)

    def to_plain(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_plain(cls, fields: dict[str, Any]) -> "Fit":
        indices = ("free", "straight", "restricted", "log_scale")
        parts = {name: Index(**fields[name]) for name in indices}
        lists = {
            "axes": [Axis(**axis) for axis in fields["axes"]],
            "shapes": [Index(**shape) for shape in fields["shapes"]],
        }
        kinds = {
            "response": Response,
            "unseen": Unseen,
            "lead": Lead,
            "wander": Wander,
            "volatility": Volatility,
        }
        others = {name: kind(**fields[name]) for name, kind in kinds.items() if fields[name]}
        built: dict[str, Any] = parts | lists | others
        return cls(**fields | built)
