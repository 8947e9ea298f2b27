"""The part of `Inference` that tests restrictions, within and across levels."""

import numpy as np
from numpy.typing import ArrayLike

from skqr.inference import draws as bootstrap_draws
from skqr.inference import roughness, units, wald
from skqr.inference.clustering import Clustering
from skqr.inference.estimates import Estimates, check_size
from skqr.inference.expressions import Expressions, Parameters
from skqr.inference.factored import Factored
from skqr.inference.method import Noise
from skqr.inference.wald import HypothesisTest
from skqr.inputs.terms import INTERCEPT, SHAPE_TERMS, find_terms
from skqr.models.protocols import PowerUnit
from skqr.stats.arrays import Array
from skqr.types import Levels, Terms


class JointTests(Estimates):
    def _parameters(self, purpose: str) -> Parameters:
        self._require_covariance(purpose)
        return Parameters(self._levels, self._names, self._estimates, self._errors())

    def wald_test(
        self,
        restrictions: Expressions,
        value: ArrayLike = 0.0,
        *,
        quantile: Levels | None = None,
    ) -> HypothesisTest:
        """Test restrictions, within or across levels.

        The p-value allows for the number of clusters, lags and draws, by Hotelling's F.

        Parameters
        ----------
        restrictions : term, mapping, text, function, a list of these, or a matrix
            ``"age"`` tests that term at every level, and ``(0.9, "age")`` at one. A categorical
            column's name tests all its terms. A mapping is a linear combination:
            ``{"a": 1, "b": -1}`` at every level, or ``{(0.9, "a"): 1, (0.1, "a"): -1}``.
            A matrix has a column for each term, or for each entry of `params`. Text such as
            ``"a / b = 2"`` and functions are as in `contrast`, and need not be linear.
        value : float or array-like, default=0.0
            What the restrictions equal under the null.
        quantile : float or sequence, optional
            The levels for restrictions that name none. By default all.
        """
        matrix, offsets = self._parameters("Wald tests").linearize(restrictions, quantile)
        touched = matrix[:, ~self._is_free].any(axis=0)
        if touched.any():
            _, term = self._index[~self._is_free][touched][0]
            raise ValueError(f"{term!r} is aliased or fixed, so it has no error. Leave it out.")
        matrix, value = self._each_once(matrix, wald.read_value(value, len(matrix)) - offsets)
        misses, spread = self._misses(matrix, value)
        statistic = wald.wald_statistic(misses, spread)
        share, df = self._law(matrix)
        return wald.hotelling(statistic / share, len(matrix), df, self._draws is None)

    def _law(self, matrix: Array) -> tuple[float, float]:
        """The statistic is this share of Hotelling's, with these degrees of freedom."""
        if self._clustering is not None and len(matrix) > 1:
            return Clustering(*self._clustering).law(matrix, self._levels, self._terms_a_row)
        df = Noise(*self._noise).df(matrix, len(self._levels))
        if len(matrix) == 1 and df < np.inf:  # the t test of the table
            df = self.df_resid
        return roughness.expected_share(matrix, self._levels, self._terms_a_row), df

    def _each_once(self, matrix: Array, value: Array) -> tuple[Array, Array]:
        """Where one set of parameters serves all levels, a restriction at each is just one."""
        n_levels = len(self._levels)
        if n_levels == 1 or self._root is None:
            return matrix, value
        for values in (self._estimates, self._root):
            first, *others = np.split(values, n_levels)
            if not all(np.array_equal(first, other, equal_nan=True) for other in others):
                return matrix, value
        folded = matrix.reshape(len(matrix), n_levels, -1).sum(axis=1)
        kept = np.unique(np.c_[folded, value], axis=0, return_index=True)[1]
        return matrix[kept], value[kept]

    def _misses(self, matrix: Array, value: Array) -> tuple[Array, Array]:
        """How far the estimates are from the restrictions, and a root of the covariance of that."""
        misses = matrix @ self._estimates - value
        if self._factors is not None:
            return misses, Factored(**self._factors).root(matrix)
        spread = bootstrap_draws.spread_of(matrix, np.asarray(self._root), self._draws)
        if self._power_unit is not None:
            is_own = units.is_unit_free(
                matrix, value, PowerUnit(*self._power_unit), len(self._levels)
            )
            draws = (
                None if self._own_draws is None else self._own_draws.reshape(-1, matrix.shape[1])
            )
            own_spread = bootstrap_draws.spread_of(matrix, np.asarray(self._own_root), draws)
            misses[is_own] = matrix[is_own] @ self._own_estimates
            spread[is_own] = own_spread[is_own]
        return misses, spread

    def _across_levels(
        self, contrasts: Array, terms: Terms | None, skipped: tuple[str, ...]
    ) -> HypothesisTest:
        if terms is None:
            names = enumerate(self._names)
            chosen = [j for j, name in names if self._is_free[j] and name not in skipped]
        else:
            chosen = find_terms(self._names, terms)
        check_size(len(contrasts) * len(chosen))
        picks = np.arange(len(self._names)) == np.array(chosen)[:, None]
        return self.wald_test(np.kron(contrasts, picks))

    def equal_slopes_test(self, terms: Terms | None = None) -> HypothesisTest:
        """Test that the slopes, or the named terms, are the same at all levels."""
        if len(self._levels) < 2:
            raise ValueError("equal_slopes_test compares levels. Fit a sequence of quantiles.")
        contrasts = np.diff(np.eye(len(self._levels)), axis=0)
        return self._across_levels(contrasts, terms, (INTERCEPT, *SHAPE_TERMS))

    def symmetry_test(self, terms: Terms | None = None) -> HypothesisTest:
        """Test that b(τ) + b(1 - τ) = 2 b(0.5), for mirrored levels (Newey and Powell, 1987)."""
        return self._across_levels(wald.symmetry_contrasts(self._levels), terms, SHAPE_TERMS)
