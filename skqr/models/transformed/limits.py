"""The model's quantile at new rows, and the three confidence limits of Yang and Tse (2006)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from skqr.models.estimation import Curve
from skqr.stats.arrays import Array
from skqr.stats.families import Family

# With more degrees of freedom the noncentral t is as good as normal, and slow to invert.
_NORMAL_DF = 20_000


@dataclass
class NormalQuantile:
    """h⁻¹(x'β + σ exp(v'γ) z, λ), as a function of (β, γ, λ, log σ)."""

    family: Family
    mean: Array
    variance: Array  # less its centre
    z: float

    def parts(self, params: Array, rows: slice = slice(None)) -> tuple[Array, Array]:
        """The mean and the standard deviation of h(y, λ)."""
        width = self.mean.shape[1]
        with np.errstate(over="ignore"):
            scales = np.exp((params[-1] + self.variance[rows] @ params[width:-2]).clip(max=700))
        return self.mean[rows] @ params[:width], scales

    def invert(self, values: Array, params: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.family.inverse(values, params[-2])

    def at(self, params: Array, rows: slice = slice(None)) -> Array:
        means, scales = self.parts(params, rows)
        return self.invert(means + self.z * scales, params)

    def gradient(self, params: Array) -> Array:
        """Of x'β + σ exp(v'γ) z - h(y, λ), with y held at the quantile."""
        offsets = self.z * self.parts(params)[1]
        with np.errstate(all="ignore"):
            drift = self.family.transform(self.at(params), params[-2], 1)
        return np.c_[self.mean, offsets[:, None] * self.variance, -drift, offsets]


@dataclass
class NormalCurve(Curve):
    """For the bootstrap's percentile limits. The index is the quantile itself."""

    quantile: NormalQuantile

    def at(self, draws: Array, rows: slice) -> Array:
        return np.column_stack([self.quantile.at(draw, rows) for draw in draws])


def delta_limits(quantile: NormalQuantile, params: Array, root: Array, confidence: float) -> Array:
    """The estimate ± z errors, on the scale of y (Appendix B)."""
    estimate = quantile.at(params)
    with np.errstate(all="ignore"):
        errors = np.linalg.norm(quantile.gradient(params) @ root, axis=1)
        errors *= np.exp(-quantile.family.log_slope(estimate, params[-2]))
        limits = estimate[:, None] + np.outer(errors, [-1, 1]) * special.ndtri((1 + confidence) / 2)
    return np.where(np.isfinite(limits), limits, [-np.inf, np.inf])


def pivot_moments(df: float, delta: Array) -> tuple[Array, Array]:
    """The mean and variance of t(df, -δ) + δ (equations 8 and 9)."""
    ratio = np.sqrt(df / 2) * special.poch(df / 2, -0.5)
    return delta * (1 - ratio), df / (df - 2) * (1 + delta**2) - (delta * ratio) ** 2


def pivot_limits(
    quantile: NormalQuantile, params: Array, data: dict[str, Any], confidence: float
) -> Array:
    """Limits from the noncentral t pivot, widened for the error that `data["moves"]` describes.

    With no moves these are the plug-in limits (12); otherwise the corrected ones (46).
    """
    params, df = np.r_[params[:-1], params[-1] + data["log_unbiasing"]], data["df"]
    means, scales = quantile.parts(params)
    errors = np.exp(params[-1]) * np.linalg.norm(quantile.mean @ data["leverage_root"], axis=1)
    delta = quantile.z * scales / errors
    centre, variance = pivot_moments(df, delta)
    ends = np.array([1 + confidence, 1 - confidence]) / 2
    pivots = centre[:, None] + np.outer(np.sqrt(variance), special.ndtri(ends))
    if df <= _NORMAL_DF:
        exact = stats.nct.ppf(ends, df, -delta[:, None].clip(-1e4, 1e4)) + delta[:, None]
        pivots = np.where(np.isfinite(exact) & (np.abs(delta[:, None]) < 1e4), exact, pivots)
    with np.errstate(all="ignore"):
        correction = np.linalg.norm(quantile.gradient(params) @ data["moves"], axis=1) / errors
        widening = np.sqrt(1 + correction**2 / variance)
        pivots = centre[:, None] + widening[:, None] * (pivots - centre[:, None])
        limits = (means + quantile.z * scales)[:, None] - errors[:, None] * pivots
    return quantile.invert(np.where(np.isnan(limits), [-np.inf, np.inf], limits), params)
