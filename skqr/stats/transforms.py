"""The Box-Cox transform, (y^λ - 1) / λ, in forms that keep their digits as λ nears 0."""

from math import factorial

import numpy as np
from scipy.special import exprel

from skqr.stats.arrays import Array


def box_cox(log_y: Array, lmbda: float | Array) -> Array:
    """The transform, from the logarithm of y."""
    if isinstance(lmbda, float) and abs(lmbda) > 1e-100:
        return np.expm1(lmbda * log_y) / lmbda  # several times quicker than exprel
    return log_y * exprel(lmbda * log_y)


def box_cox_derivative(log_y: Array, lmbda: float | Array, order: int = 1) -> Array:
    """A derivative in λ: log(y)^(k + 1) times the integral of t^k y^(λt) over (0, 1)."""
    z = np.asarray(lmbda * log_y)
    is_small = np.abs(z) < 0.5
    near, far = np.where(is_small, z, 0), np.where(is_small, 1, z)
    series = np.polyval([1 / (factorial(m) * (m + order + 1)) for m in range(15, -1, -1)], near)
    closed = exprel(far)
    for k in range(1, order + 1):
        closed = (np.exp(far) - k * closed) / far
    return log_y ** (order + 1) * np.where(is_small, series, closed)


def log_inverse_box_cox(values: Array, lmbda: float | Array) -> Array:
    """The logarithm of the y with these transforms. Outside their range it is -∞ or ∞."""
    is_log = np.abs(lmbda) < 1e-150
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log1p(np.maximum(lmbda * values, -1)) / np.where(is_log, 1, lmbda)
    return np.where(is_log, values, logs)
