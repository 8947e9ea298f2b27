"""Descents from many starts to a low value of Powell's objective, which has many local minima."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from skqr.models.censored.lines import Lines
from skqr.models.censored.objective import Objective, Point
from skqr.models.censored.walks import SMALL, Edges, Terms
from skqr.models.penalized import fitted_values
from skqr.parallel import Workers, split
from skqr.stats.arrays import Array

_MOST_ROUNDS = 100
_SAME = 1e-12
# Restarts in one task. On many rows only the best few of a task are refitted, twice.
_SMALL_RUN, _LARGE_RUN = 10, 20
_N_REFITTED = (4, 2)
_SAME_HOLLOW = 1e-4  # points whose losses differ by a smaller share see much the same lines


def descend(walker: Edges | Terms, objective: Objective, point: Point) -> Point:
    """Alternate line searches, which jump ridges, with refits, which move all rows at once."""
    objective, point = objective.for_a_task(), point._replace(is_stalled=False)
    lines = Lines(objective)
    for _ in range(_MOST_ROUNDS):
        walked = walker.walk(lines, point)
        refit = objective.refit(walked)
        if not refit.is_proven:
            return walked._replace(is_stalled=True)
        if not (refit.is_below(walked) or walked.is_below(refit)):
            return refit  # the solver's plane has less rounding than one reached by steps
        if refit.is_below(walked):
            point = objective.iterate(refit)
        elif (point := lines.follow(walked, refit.coef - walked.coef)) is walked:
            break
    return point


def _best_distinct(points: list[Point], count: int) -> list[Point]:
    """The lowest few. Of points whose losses are equal to rounding, the earliest stays."""
    kept: list[Point] = []
    for point in points:
        if all(point.is_below(other, _SAME) or other.is_below(point, _SAME) for other in kept):
            kept.append(point)
    return sorted(kept, key=lambda point: point.loss)[:count]


def _n_descents(walker: Edges | Terms) -> int:
    """Line searches cost a pass over all rows, and matter less as the rows grow."""
    return max(2, 6 * SMALL // walker.size) if isinstance(walker, Edges) else 2


def _order_by_value(edges: Edges, objective: Objective) -> Array:
    """An order of the rows that ignores the order given, units, and any rising transform of y."""
    _, places = np.unique(objective.y, return_inverse=True)
    ranks = np.bincount(places, objective.weights).cumsum()
    key = fitted_values(objective.program, edges.to_raw @ np.sin(np.arange(1, edges.rank + 1)))
    return np.argsort(key + ranks[places] / ranks[-1])


@dataclass
class _Restarts:
    """Planes through random rows, each taken downhill. The draws follow weight, not position."""

    edges: Edges
    objective: Objective
    order: Array
    seed: int
    start: Point  # a good fit, which is nearer to a refit than a random plane is

    def run(self, run: range) -> list[Point]:
        objective, order = self.objective.for_a_task(), self.order
        odds = objective.weights * np.where(objective.informative(objective.y), 1, 0.1)
        odds = odds[order].cumsum()
        rng = np.random.default_rng([self.seed, run.start])
        draws = order[np.searchsorted(odds, rng.random((len(run), 4 * self.edges.rank)) * odds[-1])]
        follow = self._all if self.edges.size <= SMALL else self._the_best
        return _best_distinct(follow(objective, draws), _n_descents(self.edges))

    def _all(self, objective: Objective, draws: Array) -> list[Point]:
        edges, lines, points = self.edges, Lines(objective), []
        seen: set[bytes] = set()
        for restart, drawn in enumerate(draws):
            basis = edges.spanning(np.concatenate([drawn, self.order]))
            plane = np.linalg.lstsq(edges.rows(basis), objective.y[basis], rcond=None)[0]
            point = objective.at(edges.to_raw @ plane)
            points.append(
                objective.iterate(edges.walk(lines, point) if restart % 2 else point, seen)
            )
        return points

    def _the_best(self, objective: Objective, draws: Array) -> list[Point]:
        edges, rank = self.edges, self.edges.rank
        few = draws[:, : rank + 2]
        Z = edges.rows(few.ravel()).reshape(*few.shape, rank)
        Zt = Z.swapaxes(1, 2)
        planes = np.linalg.solve(Zt @ Z + 1e-3 * np.eye(rank), Zt @ objective.y[few, None])
        points = [objective.at(edges.to_raw @ plane) for plane in planes[..., 0]]
        for count in _N_REFITTED:
            points = _best_distinct(points, max(count, _n_descents(edges) - 1))
            points = [objective.refit(point, self.start.solution) for point in points]
        return points


def search(
    walker: Edges | Terms,
    objective: Objective,
    hint: Point,
    n_restarts: int,
    seed: int,
    workers: Workers,
) -> Point:
    """Descend from the best that Buchinsky's iteration makes of the linear fit and other starts."""
    seen: set[bytes] = set()
    first, hopefuls = objective.iterate(objective.fit_all(), seen), [hint]
    run_all, count = partial(workers.run, label="Restarts"), _n_descents(walker)
    is_small = isinstance(walker, Edges) and walker.size <= SMALL
    if isinstance(walker, Edges) and n_restarts:
        restarts = _Restarts(walker, objective, _order_by_value(walker, objective), seed, first)
        runs = split(n_restarts, _SMALL_RUN if is_small else _LARGE_RUN)
        found = [point for run in run_all(restarts.run, runs) for point in run]
        count = max(count, len(runs))
        hopefuls = _best_distinct(hopefuls + found, count + is_small)
    points = [first, *(objective.iterate(point, seen) for point in hopefuls)]
    points = _best_distinct(points, count + (not is_small))
    if isinstance(walker, Edges) and walker.has_near_walks:
        best, *others = _best_distinct([walker.walk_nearby(objective, p) for p in points], count)
        points = [best, *(p for p in others if p.loss > best.loss * (1 + _SAME_HOLLOW))]
    return _best_distinct(run_all(partial(descend, walker, objective), points), 1)[0]
