"""The part of `Inference` that lays the estimates out for a paper."""

import re
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from skqr.inference import tables
from skqr.inference.comparison import Comparison, compare
from skqr.inference.intervals import Intervals
from skqr.inference.study import Study
from skqr.inputs.parameters import check_count, check_flag
from skqr.inputs.terms import INTERCEPT
from skqr.models.clusters import Clusters
from skqr.parallel import blas_threads_for

_MAKETABLES_COLUMNS = {
    "estimate": "b",
    "std_error": "se",
    "statistic": "t",
    "p_value": "p",
    "lower": "ci95l",
    "upper": "ci95u",
}
_CLUSTERS = re.compile(r"([\d,]+(?: by [\d,]+)?) clusters")  # in a result's description


def _number(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.3f}"


class Publishing(Intervals):
    description: str

    def _compared(self, study: Study, clusters: Clusters | None, lags: int | None) -> Self:
        """Keep what `summary` needs of the rows."""
        with blas_threads_for(study.estimation.data.X):
            self._comparison = (*compare(study, self._least_squares, clusters, lags),)
        return self

    @property
    def _beside(self) -> Comparison:
        known = self._comparison
        return Comparison.unknown(len(self._levels)) if known is None else Comparison(*known)

    def summary(self, *, decimals: int | None = None, stars: bool = False) -> pd.DataFrame:
        """A table to publish: terms by levels, with errors in brackets, and least squares beside.

        Under the terms come n, R¹, the method and any clusters. Least squares has robust errors,
        for the same weights and clusters or lags. `to_latex` and `to_html` both escape the names.

        Parameters
        ----------
        decimals : int, optional
            By default each term gets enough to show its errors.
        stars : bool, default=False
            One, two or three, for p-values under 0.1, 0.05 and 0.01.

        Returns
        -------
        pandas.DataFrame of text
        """
        decimals = None if decimals is None else check_count(decimals, "decimals", 0)
        beside, n_terms, n = self._beside, len(self._names), f"{self.n_obs:,.0f}"
        numbers = self.table()[["estimate", "std_error", "p_value"]].to_numpy(copy=True)
        numbers = numbers.reshape(len(self._levels), n_terms, 3)
        numbers[:, np.isin(self._names, self.aliased)] = np.nan
        blank = {"n": n, beside.goodness_name: "", "R²": "", "method": self.method}
        if clusters := _CLUSTERS.search(self.description):
            blank["clusters"] = clusters[1]
        columns = {
            f"{tau:.10g}": tables.Column(part, blank | {beside.goodness_name: _number(share)})
            for tau, part, share in zip(self._levels, numbers, beside.goodness, strict=True)
        }
        if self._least_squares is not None:
            coef, errors = (
                np.pad(known, (0, n_terms - len(known)), constant_values=np.nan)
                for known in (self._least_squares, beside.errors)
            )
            coef[np.isin(self._names, self.aliased)] = np.nan
            with np.errstate(divide="ignore", invalid="ignore"):
                p_values = 2 * stats.t.sf(np.abs(coef / errors), self.df_resid)
            foot = blank | {"R²": _number(beside.r_squared), "method": beside.errors_name}
            columns["least squares"] = tables.Column(np.c_[coef, errors, p_values], foot)
        return tables.side_by_side(self._names, columns, decimals, check_flag(stars, "stars"))

    def by_quantile(self) -> list[tables.LevelTable]:
        """One column for each level, for maketables: ``ETable([*result.by_quantile(), ols])``."""
        table, beside = self.table().rename(columns=_MAKETABLES_COLUMNS), self._beside
        names = ["Intercept" if name == INTERCEPT else name for name in self._names]
        key, columns = "pseudo_r2" if beside.goodness_name == "R¹" else "r2", []
        for k, (tau, share) in enumerate(zip(self._levels, beside.goodness, strict=True)):
            part = table.iloc[k * len(names) : (k + 1) * len(names)].set_axis(names)
            known = {"N": int(self.n_obs), "quantile": f"{tau:.10g}", "se_type": self.method}
            known |= {} if np.isnan(share) else {key: share}
            part = part.drop(index=self.aliased, errors="ignore")
            columns.append(tables.LevelTable(part, self.response_name or "y", known))
        return columns

    def _as_one_column(self) -> tables.LevelTable:
        return tables.stacked(self.by_quantile())

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self._as_one_column().__maketables_coef_table__

    @property
    def __maketables_depvar__(self) -> str:
        return self.response_name or "y"

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return self._as_one_column().__maketables_default_stat_keys__

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return tables.STAT_LABELS

    def __maketables_stat__(self, key: str) -> object:
        return self._as_one_column().__maketables_stat__(key)
