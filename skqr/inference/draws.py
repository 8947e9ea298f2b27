"""Summaries of bootstrap draws, in which NaN marks a term that a draw did not determine."""

import warnings
from typing import Literal

import numpy as np

from skqr.inference.wald import TEST_FEWER
from skqr.models.curve import Curve
from skqr.stats.arrays import Array, row_blocks


def root_of(draws: Array) -> Array:
    """R with R R' the covariance. Each variance is that of the draws that have the term."""
    is_known = ~np.isnan(draws)
    counts = is_known.sum(axis=0)
    means = draws.sum(axis=0, where=is_known) / counts.clip(1)
    scales = np.sqrt(np.where(counts > 1, counts - 1, np.nan))
    return (np.where(is_known, draws - means, 0) / scales).T


def spread_of(matrix: Array, root: Array, draws: Array | None) -> Array:
    """A root for matrix @ params, from any draws that have all the terms that it involves."""
    terms = matrix.any(axis=0)
    spread = matrix[:, terms] @ root[terms]
    if draws is not None and not (is_whole := ~np.isnan(draws[:, terms]).any(axis=1)).all():
        if is_whole.sum() <= len(matrix):
            raise ValueError(
                f"Only {is_whole.sum()} draws determine all the terms of these {len(matrix)} "
                f"restrictions. {TEST_FEWER}"
            )
        spread[:, : len(draws)] = 0
        spread[:, np.flatnonzero(is_whole)] = matrix[:, terms] @ root_of(draws[is_whole][:, terms])
    return spread


def _quantiles(
    values: Array, confidence: float, method: Literal["linear", "inverted_cdf"]
) -> Array:
    ends = [(1 - confidence) / 2, (1 + confidence) / 2]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        return np.nanquantile(values, ends, axis=0, method=method)


def percentiles(draws: Array, confidence: float) -> Array:
    return _quantiles(draws, confidence, "linear")


def curve_limits(curve: Curve, draws: Array, confidence: float) -> Array:
    """As `Curve.percentile_limits`. Each row uses the draws that have the terms that it needs."""
    is_lost = np.isnan(draws)
    if not is_lost.any():
        return curve.percentile_limits(draws, confidence)
    filled, limits = np.nan_to_num(draws), []
    for rows in row_blocks(len(curve.index), len(draws)):
        is_unknown = abs(curve.gradient[rows]) @ is_lost.T.astype(np.float64) > 0
        values = np.where(is_unknown, np.nan, curve.at(filled, rows))
        limits.append(_quantiles(values.T, confidence, "inverted_cdf").T)
    return np.c_[curve.to_response(curve.index[:, None], slice(None)), np.vstack(limits)]
