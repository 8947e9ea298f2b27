"""Exact, fast quantile regression for scikit-learn."""

from skqr import compat, datasets, exceptions, metrics
from skqr.models.linear import LinearQuantileRegressor
from skqr.models.process import quantile_process

__version__ = "0.1.0"

__all__ = [
    "LinearQuantileRegressor",
    "compat",
    "datasets",
    "exceptions",
    "metrics",
    "quantile_process",
]
