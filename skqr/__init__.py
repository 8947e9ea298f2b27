"""Exact, fast quantile regression for scikit-learn."""

from skqr import compat, datasets, exceptions, forecasting, inference, metrics, plots
from skqr.forecasting import predict_distribution
from skqr.forecasting.conformal import ConformalQuantileRegressor
from skqr.inference import Inference, bootstrap, infer
from skqr.models.box_cox.estimator import BoxCoxQuantileRegressor
from skqr.models.censored.estimator import CensoredQuantileRegressor
from skqr.models.linear import LinearQuantileRegressor
from skqr.models.linear_cv import LinearQuantileRegressorCV
from skqr.models.process import quantile_process
from skqr.models.zqr.estimator import ZQRRegressor
from skqr.stats.laplace import asymmetric_laplace

__version__ = "0.1.0"

__all__ = [
    "BoxCoxQuantileRegressor",
    "CensoredQuantileRegressor",
    "ConformalQuantileRegressor",
    "Inference",
    "LinearQuantileRegressor",
    "LinearQuantileRegressorCV",
    "ZQRRegressor",
    "asymmetric_laplace",
    "bootstrap",
    "compat",
    "datasets",
    "exceptions",
    "forecasting",
    "infer",
    "inference",
    "metrics",
    "plots",
    "predict_distribution",
    "quantile_process",
]
