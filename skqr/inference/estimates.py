"""The base of `Inference`: the estimates and their covariance, which its other parts read."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skqr.inference.factored import Factored, errors_of
from skqr.inputs.levels import level_index
from skqr.inputs.parameters import check_share
from skqr.models.protocols import LimitData
from skqr.stats.arrays import Array
from skqr.storage import Versioned
from skqr.types import Estimator

_MOST_PARAMETERS = 10_000


def check_size(n_params: int) -> None:
    if n_params > _MOST_PARAMETERS:
        raise ValueError(
            f"The joint covariance of {n_params:,} parameters (terms times levels) is too large; "
            f"the limit is {_MOST_PARAMETERS:,}. Fit fewer levels at a time, or fewer terms."
        )


class Estimates(Versioned):
    """`Inference` sets these attributes, and explains them."""

    method: str
    n_obs: float
    df_resid: float
    aliased: list[str]
    response_name: str | None
    _model: Estimator
    _names: list[str]
    _levels: Array
    _estimates: Array
    _is_free: Array
    _noise: tuple[float, ...]
    _terms_a_row: float
    _clustering: tuple[float, ...] | None
    _support: Array | None
    _interval: str
    _least_squares: Array | None
    _power_unit: tuple[Any, ...] | None
    _factors: dict[str, Any] | None
    _by_term: Array | None
    _root: Array | None
    _draws: Array | None
    _own_estimates: Array | None
    _own_root: Array | None
    _own_draws: Array | None
    _limits: LimitData | None
    _rank_data: dict[str, Any]
    _comparison: tuple[Any, ...] | None  # the fields of a Comparison

    @property
    def _index(self) -> pd.MultiIndex:
        # Sorted index levels keep pandas' lookups quick and quiet, whatever the rows' order.
        levels = np.repeat(self._levels, len(self._names))
        terms = pd.Index(self._names * len(self._levels))
        names = list(dict.fromkeys(self._names))
        sorted_levels = np.sort(self._levels)
        codes = [sorted_levels.searchsorted(levels), pd.Index(names).get_indexer(terms)]
        return pd.MultiIndex([level_index(sorted_levels), names], codes, names=["quantile", "term"])

    @property
    def params(self) -> pd.Series:
        """The estimates, indexed by (quantile, term)."""
        return pd.Series(self._estimates, self._index, name="estimate", copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of `params`, jointly over the levels."""
        check_size(len(self._estimates))
        if self._factors is not None:
            every = sparse.eye_array(len(self._estimates), format="csc")
            return pd.DataFrame(
                Factored(**self._factors).covariance(every), self._index, self._index
            )
        root = self._covariance_root("a covariance")
        return pd.DataFrame(root @ root.T, self._index, self._index)

    @property
    def support(self) -> pd.DataFrame | None:
        """Each term's effective `rows_beyond` the quantile, and its effective `clusters`.

        NaN where there are no clusters, or the model cannot tell.
        """
        if self._support is None:
            return None
        return pd.DataFrame(self._support, self._index, ["rows_beyond", "clusters"], copy=True)

    @property
    def draws(self) -> pd.DataFrame | None:
        """One row for each bootstrap draw, with NaN for terms that it lost; None without one."""
        return None if self._draws is None else pd.DataFrame(self._draws.copy(), None, self._index)

    @property
    def least_squares(self) -> pd.Series | None:
        """The least-squares coefficients, for comparison, where the model is linear."""
        if self._least_squares is None:
            return None
        return pd.Series(self._least_squares, self._names[: len(self._least_squares)], copy=True)

    def _covariance_root(self, purpose: str) -> Array:
        self._require_covariance(purpose)
        assert self._root is not None
        return self._root

    def _require_covariance(self, purpose: str) -> None:
        if self.method == "rank":
            raise ValueError(
                f"method='rank' gives intervals, and not {purpose}. Use method='auto', "
                "skqr.bootstrap, or skqr.inference.rank_test."
            )

    def _critical(self, level: float) -> float:
        return float(stats.t.ppf((1 + check_share(level, "level")) / 2, self.df_resid))

    def _errors(self) -> Array:
        if self._by_term is not None:
            errors = errors_of(self._by_term.diagonal(axis1=1, axis2=2).T.ravel())
        else:
            errors = np.linalg.norm(self._covariance_root("errors"), axis=1)
        return np.where(self._is_free, errors, np.nan)
