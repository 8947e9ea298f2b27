"""Estimates of each row's density at its quantile, which set the size of standard errors."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from skqr.inference.study import Study, open_study
from skqr.inputs.parameters import check_choice
from skqr.models.protocols import Censoring, Equations, Limits, Spacing
from skqr.stats.arrays import Array, spread_sample
from skqr.stats.bandwidths import BANDWIDTHS, level_bandwidth
from skqr.stats.kernels import Kernel
from skqr.stats.loss import interpolated_quantile, robust_spread, weighted_quantile
from skqr.types import Estimator, Table, Vector, Weights

_SPREAD_ROWS = 2001
_MASS_POINT_REMEDY = (
    "For a linear model use method='auto'. Or add uniform noise to a discrete y (Machado and "
    "Santos Silva, 2005), or use CensoredQuantileRegressor for a pile at a limit."
)


def collapse(tau: float) -> ValueError:
    return ValueError(
        f"The density at quantile {tau:g} cannot be estimated: y has a mass point there, or too "
        f"few rows lie near the fit for some term. {_MASS_POINT_REMEDY}"
    )


def kernel_width(tau: float, h: float, deviation: float, interquartile_range: float) -> float:
    """The bandwidth h in τ as one in the residuals, as if they were normal."""
    return (ndtri(tau + h) - ndtri(tau - h)) * min(deviation, interquartile_range / 1.34)


class Density:
    """The residuals of one level's informative rows, and the estimates that they give."""

    def __init__(
        self, study: Study, equations: Equations, level: int, bandwidth: str | float
    ) -> None:
        self.study, self.equations, self.level = study, equations, level
        self.tau = float(study.estimation.levels[level])
        self.rows: Array | slice = slice(None)
        self.limits: Limits | None = None
        if isinstance(equations, Censoring):
            self.rows, self.limits = equations.informative(level), equations.residual_limits(level)
        self.all_residuals = equations.residuals(level)
        self.residuals, self.counts = self.all_residuals[self.rows], study.counts[self.rows]
        self.size = size = self.counts.sum() if study.are_counts else len(self.counts)
        if size <= study.rank:
            raise ValueError(
                f"Only {size:g} rows inform the fit at quantile {self.tau:g}, too few for the "
                f"errors of {study.rank} parameters. Use another level, or fewer terms."
            )
        self.h = level_bandwidth(bandwidth, self.tau, size)

    def with_residuals(self, residuals: Array) -> "Density":
        other = Density(self.study, self.equations, self.level, self.h)
        other.all_residuals, other.residuals = residuals, residuals[self.rows]
        return other

    @cached_property
    def rounding(self) -> float:
        """A residual or a gap this small is 0 to within any solver's precision."""
        few = spread_sample(len(self.residuals), min(len(self.residuals), _SPREAD_ROWS))
        return 1e-9 * float(np.quantile(np.abs(self.residuals[few]), 0.9, method="lower"))

    @cached_property
    def is_on_fit(self) -> Array:
        return np.abs(self.residuals) <= self.rounding

    @cached_property
    def off_count(self) -> float:
        return float(self.counts @ ~self.is_on_fit)

    @property
    def unequal_counts(self) -> Array | None:
        return None if self.study.estimation.data.weights is None else self.counts

    def off_the_fit(self, values: Array) -> tuple[Array, Array | None]:
        """The values of the rows that the fit does not pass through, and their counts."""
        if self.is_on_fit.all():
            raise ValueError(
                f"The fit at quantile {self.tau:g} passes through every row, so there is no error "
                "to estimate. Drop any column of X that is made from y."
            )
        counts = self.unequal_counts
        return values[~self.is_on_fit], None if counts is None else counts[~self.is_on_fit]

    def on_all_rows(self, values: Array | float) -> Array:
        """With 0 for the rows that are not informative."""
        placed = np.zeros(len(self.study.weights))
        placed[self.rows] = values
        return placed

    def mass_point(self) -> str | None:
        """A sentence on the mass point that the fit lies on, if there is one."""
        # Any fit passes through as many rows as it has terms, however heavy those are.
        tied, rank = np.sort(self.counts[self.is_on_fit]), self.study.rank
        excess = tied.sum() - rank if self.study.are_counts else tied[:-rank].sum()
        if excess <= max(0.5 * self.h * self.counts.sum(), min(2 * rank, self.size / 10)):
            return None
        return (
            f"y has a mass point at quantile {self.tau:g}: {tied.sum() / self.counts.sum():.0%} "
            "of the rows lie exactly on the fit."
        )

    def check_for_mass_point(self) -> None:
        if found := self.mass_point():
            self.study.caution(f"{found} These errors assume a continuous y. {_MASS_POINT_REMEDY}")

    def sparsity(self, interpolate: bool = False) -> float:
        """Siddiqui's difference quotient, without the zeros that fitting forces on residuals."""
        counts, is_zero = self.counts.copy(), self.residuals == 0
        if is_zero.any():
            counts[is_zero] *= max(0, 1 - self.study.rank / counts[is_zero].sum())
        if not counts.any():
            raise collapse(self.tau)
        ends = np.array([self.tau - self.h, self.tau + self.h])
        low, high = weighted_quantile(self.residuals, ends, counts)
        if interpolate:  # each residual stands at the middle of its step
            shares = (ends * counts.sum() - 0.5) / max(counts.sum() - 1, 1)
            low, high = interpolated_quantile(self.residuals, shares.clip(0, 1), counts)
        if not high > low:
            raise collapse(self.tau)
        return float(high - low) / (2 * self.h)

    def gaps(self, h: float) -> Array:
        """Between the fits at τ ± h."""
        assert isinstance(self.equations, Spacing)  # or they would not offer "nid"
        return self.equations.spacing(self.level, self.tau - h, self.tau + h)[self.rows]

    def spacing(self) -> Array:
        """The gaps, less an allowance for rounding."""
        gaps, rounding = self.gaps(self.h), 2**-26 * robust_spread(self.residuals)
        if not rounding or not (gaps > rounding).any():
            raise collapse(self.tau)
        crossed = self.counts[gaps <= rounding].sum()
        if crossed > max(0.02 * self.counts.sum(), self.study.rank):
            self.study.caution(
                f"The fits at quantiles {self.tau:g} ± {self.h:.2g} touch or cross on "
                f"{crossed / self.counts.sum():.0%} of the rows, so the density is unknown there. "
                "Use method='kernel' or 'auto', or improve the model's form."
            )
        return gaps - rounding

    def hendricks_koenker(self) -> Array:
        gaps = self.spacing()
        return np.divide(2 * self.h, gaps, out=np.zeros(len(gaps)), where=gaps > 0)

    def kernel(self, kernel: Kernel, width: float | None) -> Array:
        """Powell's. A sampling weight scales its row, as in quantreg."""
        ones = np.ones(len(self.counts))
        counts, scales = (self.counts, ones) if self.study.are_counts else (ones, self.counts)
        values = scales * self.residuals
        deviations = values - np.average(values, weights=counts)
        low, high = interpolated_quantile(values, np.array([0.25, 0.75]), counts)
        deviation = np.sqrt(counts @ deviations**2 / (counts.sum() - 1))
        width = width or kernel_width(self.tau, self.h, deviation, high - low)
        if not width > 0:
            raise collapse(self.tau)
        density = scales * kernel.density(values / width) / width
        if self.limits is None:
            return density
        # The pile at a limit is no density. Leave it out, and the kernel's mass beyond it too.
        low, high = (scales * limit[self.rows] for limit in self.limits)
        is_inside = (values > low + 1e-9 * width) & (values < high - 1e-9 * width)
        return density * is_inside / (kernel.integral(high / width) - kernel.integral(low / width))


def efficient_weights(
    model: Estimator,
    X: Table,
    y: Vector,
    *,
    bandwidth: str = "hall-sheather",
    sample_weight: Weights | None = None,
) -> Array:
    """Weights for a second, more precise fit: each row's density at its quantile.

    See Newey and Powell (1990), and equation 2.86 of Schulze (2004). The density comes from the
    fits at τ ± h, and is capped at ten times its median, since those fits can cross.

    Parameters
    ----------
    model : fitted LinearQuantileRegressor, or a Pipeline or search that ends in one
    X, y, sample_weight
        The data that it was fitted on.
    bandwidth : {"hall-sheather", "bofinger", "chamberlain"}

    Returns
    -------
    ndarray of shape (n,), or (n, k) for k levels
        Times any `sample_weight`, and scaled to a mean of 1.
    """
    check_choice(bandwidth, "bandwidth", BANDWIDTHS)
    study = open_study(model, X, y, sample_weight, "sampling")
    estimation = study.linear("efficient_weights")
    study.check_tails()
    weights = np.zeros((estimation.data.n_given, len(estimation.levels)))
    for level in range(len(estimation.levels)):
        gaps = Density(study, estimation, level, bandwidth).spacing()
        least = 0.1 * np.median(gaps[gaps > 0])
        weights[estimation.data.rows, level] = study.weights / np.maximum(gaps, least)
    weights /= weights.mean(axis=0)
    return weights[:, 0] if study.model.has_single_level else weights
