"""Exact, fast quantile regression for scikit-learn."""

from skqr import compat, datasets, exceptions, inference, metrics
from skqr.inference import Inference, bootstrap, infer
from skqr.models.linear import LinearQuantileRegressor
from skqr.models.process import quantile_process

__version__ = "0.1.0"

__all__ = [
    "Inference",
    "LinearQuantileRegressor",
    "bootstrap",
    "compat",
    "datasets",
    "exceptions",
    "infer",
    "inference",
    "metrics",
    "quantile_process",
]
