"""Resampling schemes. Each turns a random generator into a run of refits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator
from scipy import linalg, sparse

from skqr.inference.gram import exact_leverages, gram_of
from skqr.inference.sandwich import signs_of
from skqr.inputs.data import Data
from skqr.lp import Program, Status
from skqr.models.clusters import Clusters, count_of
from skqr.models.estimation import lean_operator
from skqr.models.protocols import Linear, Refit, Refits
from skqr.parallel import split
from skqr.stats.arrays import Array, dense
from skqr.stats.loss import robust_spread
from skqr.stopping import raise_if_stopped

_BLOCK_VALUES = 1 << 18  # weights, for the draws that are solved and checked together


class Scheme(Protocol):
    def draws(self, rng: Generator, count: int) -> Array: ...


class Population(NamedTuple):
    """What is drawn from: any clusters, or else the rows, or each copy of a counted row."""

    data: Data
    clusters: Clusters | None
    are_counts: bool
    size: int


@dataclass
class Reweighting:
    """Schemes that only change how much each row, or each cluster, counts."""

    estimation: Refit
    method: str
    population: Population
    size: int  # of a block, or of a subsample

    def detail(self) -> str | None:
        """For the result's description."""
        details = {"block": f"blocks of {self.size:,}", "subsample": f"m = {self.size:,}"}
        return details.get(self.method)

    def picks(self, rng: Generator, count: int, n: int) -> Array:
        """A row for each draw."""
        if self.method == "pairs":
            return rng.integers(n, size=(count, n), dtype=np.int32)
        if self.method == "subsample":
            return np.array([rng.choice(n, self.size, False, shuffle=False) for _ in range(count)])
        # Blocks wrap round the end, so that every row is equally likely.
        starts = rng.integers(n, size=(count, -(-n // self.size), 1))
        return (starts + np.arange(self.size)).reshape(count, -1)[:, :n] % n

    def multipliers(self, rng: Generator, count: int, n: int) -> Array:
        if self.method == "weighted":
            return rng.standard_exponential((count, n))
        picks = self.picks(rng, count, n)
        # Repeated cells add up. Unlike np.bincount, this leaves Python's lock to other threads.
        starts = np.arange(0, picks.size + 1, picks.shape[1], dtype=np.int32)
        cells = np.ones(picks.size, np.int16), picks.ravel(), starts
        return sparse.csr_array(cells, (count, n)).toarray().astype(np.float64)

    def recount(self, rng: Generator, counts: Array) -> Array:
        if self.method == "weighted":
            return rng.standard_gamma(counts)
        if self.method == "pairs":
            return rng.multinomial(int(counts.sum()), counts / counts.sum()).astype(np.float64)
        drawn = rng.multivariate_hypergeometric(counts.astype(np.int64), self.size)
        return drawn.astype(np.float64)

    def weights(self, rng: Generator, count: int) -> Array:
        data, clusters = self.population.data, self.population.clusters
        if clusters is not None:
            ways = (
                self.multipliers(rng, count, count_of(codes)).take(codes, axis=1)
                for codes in clusters.ways
            )
            drawn = reduce(np.multiply, ways)  # for two, the pigeonhole bootstrap (Owen, 2007)
        elif self.population.are_counts:
            return np.array([self.recount(rng, data.row_weights) for _ in range(count)])
        else:
            drawn = self.multipliers(rng, count, len(data.y))
        return drawn if data.weights is None else drawn * data.weights

    @cached_property
    def together(self) -> Refits | None:
        return self.estimation if isinstance(self.estimation, Refits) else None

    def refits(self, weights: Array) -> Iterator[Array]:
        if self.together is None:
            return map(self.estimation.refit, weights)
        return iter(self.together.refits(weights))

    def draws(self, rng: Generator, count: int) -> Array:
        found = []
        for block in split(count, max(1, _BLOCK_VALUES // len(self.population.data.y))):
            for draw in self.refits(self.weights(rng, len(block))):
                raise_if_stopped()
                found.append(draw)
        return np.array(found)

    def as_for_full_sample(self, draws: Array, estimate: Array) -> Array:
        """A subsample's error is larger than the full sample's, and shares part of it."""
        if self.method != "subsample":
            return draws
        share, rate = self.size / self.population.size, self.estimation.resampling.rate
        # The allowance for the shared part holds for estimates that are averages to first order.
        unshared = np.sqrt(1 - share) if rate == 0.5 else 1.0
        return estimate + share**rate / unshared * (draws - estimate)


class _FixedDesign(ABC):
    """Schemes that keep X. One uniform number for each row serves all levels."""

    def __init__(self, estimation: Linear) -> None:
        self.estimation = estimation

    @abstractmethod
    def refit(self, level: int, uniform: Array) -> Array: ...

    def draws(self, rng: Generator, count: int) -> Array:
        found = np.empty((count, *self.estimation.params.shape))
        for draw in found:
            raise_if_stopped()
            uniform = rng.random(len(self.estimation.data.y))
            draw[:] = [self.refit(level, uniform) for level in range(len(draw))]
        return found

    def with_errors(self, level: int, errors: Array) -> Array:
        estimation = self.estimation
        y = estimation.program.fitted(estimation.params[level]) + errors
        return estimation.resolve(level, y, estimation.data.weights)


class Residual(_FixedDesign):
    """New errors from the residuals, less the zeros that fitting forces on them."""

    def __init__(self, estimation: Linear) -> None:
        super().__init__(estimation)
        self.pools = []
        for level, tau in enumerate(estimation.levels):
            pool = np.sort(estimation.residuals(level))
            pool = np.delete(pool, np.flatnonzero(pool == 0)[: len(estimation.program.kept)])
            self.pools.append(pool - np.quantile(pool, tau))

    def refit(self, level: int, uniform: Array) -> Array:
        pool = self.pools[level]
        return self.with_errors(level, pool[(uniform * len(pool)).astype(np.intp)])


class Wild(_FixedDesign):
    """Each row keeps its own residual's size, and takes a new sign (Feng, He and Hu, 2011)."""

    def __init__(self, estimation: Linear) -> None:
        super().__init__(estimation)
        weights = estimation.data.row_weights
        leverage = weights * exact_leverages(lean_operator(estimation.program).matrix(), weights)
        self.sizes = []
        for level, tau in enumerate(estimation.levels):
            residuals = estimation.residuals(level)
            width = 2 * robust_spread(residuals) * len(residuals) ** -0.2
            sparsity = 2 * width / np.mean(np.abs(residuals) <= width) if width else 0.0
            # Fitting draws residuals toward 0, by about this much.
            pull = leverage * sparsity * np.where(residuals < 0, 1 - tau, tau)
            self.sizes.append(np.abs(residuals) + pull)

    def refit(self, level: int, uniform: Array) -> Array:
        tau = self.estimation.levels[level]
        return self.with_errors(level, 2 * ((uniform > tau) - tau) * self.sizes[level])


class ParzenWeiYing(_FixedDesign):
    """Set the estimating equations to a draw from their known distribution, and solve them."""

    def __init__(self, estimation: Linear) -> None:
        super().__init__(estimation)
        self.weights, self.scores = estimation.data.row_weights, []
        if np.ptp(self.weights):
            # Weights may depend on y, and then only the observed scores show that distribution.
            for level, tau in enumerate(estimation.levels):
                self.scores.append(self.weights * signs_of(estimation.residuals(level), tau))

    def refit(self, level: int, uniform: Array) -> Array:
        estimation, tau = self.estimation, self.estimation.levels[level]
        if self.scores:
            scores = np.where(uniform < 0.5, self.scores[level], -self.scores[level])
        else:
            scores = self.weights * ((uniform <= tau) - tau)
        tilt = estimation.program.column_sums(scores)
        return estimation.resolve(level, estimation.response(level), estimation.data.weights, tilt)


class _Axes:
    """The kept terms, made orthonormal in their order. A sparse design's are made when needed."""

    def __init__(self, estimation: Linear) -> None:
        program, data = estimation.program, estimation.data
        operator = lean_operator(program)
        design, to_raw = operator.matrix(), dense(operator.to_raw)
        root = linalg.cholesky(dense(gram_of(design, data.row_weights / data.total_weight)))
        # Rotate so that each axis mixes one term with those before it.
        triangle, rotation = linalg.rq(linalg.solve_triangular(root, to_raw[program.kept].T, "T").T)
        self._mixes = linalg.solve_triangular(root, rotation.T * np.sign(triangle.diagonal()))
        self.to_raw, self._design = to_raw @ self._mixes, design
        self._all = None if sparse.issparse(design) else list(self._made())

    def _made(self) -> Iterator[tuple[Array, Program]]:
        for mix in self._mixes.T:
            column = self._design @ mix
            yield column, Program(column[:, None], intercept=False)

    def __iter__(self) -> Iterator[tuple[Array, Program]]:
        return self._made() if self._all is None else iter(self._all)


class MarkovChain:
    """Solve one resampled equation at a time, in orthonormal coordinates.

    See He and Hu (2002), and Kocherginsky, He and Mu (2005).
    """

    _BURN_IN = 2

    def __init__(self, estimation: Linear) -> None:
        self.estimation, self.axes = estimation, _Axes(estimation)
        self.residuals = np.array([estimation.residuals(k) for k in range(len(estimation.levels))])
        self.duals = np.array([estimation.duals(k) for k in range(len(self.residuals))])

    def draws(self, rng: Generator, count: int) -> Array:
        estimation, residuals = self.estimation, self.residuals.copy()
        rank, n_rows = self.axes.to_raw.shape[1], residuals.shape[1]
        shifts = np.zeros((len(residuals), rank))
        found = np.empty((self._BURN_IN + count, *estimation.params.shape))
        for draw in found:
            raise_if_stopped()
            failed = False
            for j, (column, program) in enumerate(self.axes):
                counts = np.bincount(rng.integers(n_rows, size=n_rows), minlength=n_rows)
                tilts = self.duals @ (counts * column) * np.sqrt(n_rows / (n_rows - rank))
                for k, tau in enumerate(estimation.levels):
                    move = program.solve(
                        residuals[k], tau, weights=estimation.data.weights, tilt=-tilts[k : k + 1]
                    )
                    if move.status == Status.OPTIMAL:
                        shifts[k, j] += move.coef[0]
                        residuals[k] -= move.coef[0] * column
                    failed |= move.status != Status.OPTIMAL
            draw[:] = estimation.params + (np.nan if failed else shifts @ self.axes.to_raw.T)
        return found[self._BURN_IN :]


FIXED_DESIGN: dict[str, Callable[[Linear], Scheme]] = {
    "residual": Residual,
    "wild": Wild,
    "pwy": ParzenWeiYing,
    "mcmb": MarkovChain,
}
