"""Exact, fast quantile regression for scikit-learn."""

from skqr import compat, datasets, exceptions, forecasting, inference, metrics, plots, storage
from skqr.analysis import analyze
from skqr.forecasting import predict_distribution
from skqr.forecasting.averaging import QuantileAveragingRegressor
from skqr.forecasting.conformal import ConformalQuantileRegressor
from skqr.forecasting.online import OnlineCalibratedRegressor
from skqr.inference import Inference, bootstrap, infer
from skqr.inputs.formulas import FormulaTerms
from skqr.models.additive import AdditiveQuantileRegressor
from skqr.models.binary import BinaryQuantileClassifier
from skqr.models.box_cox import BoxCoxQuantileRegressor
from skqr.models.censored import CensoredQuantileRegressor
from skqr.models.composite import CompositeQuantileRegressor
from skqr.models.count import CountQuantileRegressor
from skqr.models.instrumental import IVQuantileRegressor
from skqr.models.linear import LinearQuantileRegressor, LinearQuantileRegressorCV, quantile_process
from skqr.models.nonlinear import NonlinearQuantileRegressor
from skqr.models.panel import PanelQuantileRegressor
from skqr.models.survival import SurvivalQuantileRegressor
from skqr.models.transformed import TransformedNormalRegressor
from skqr.models.unconditional import UnconditionalQuantileRegressor
from skqr.models.zqr import ZQRRegressor
from skqr.stats.laplace import asymmetric_laplace

__version__ = "0.2.0"

__all__ = [
    "AdditiveQuantileRegressor",
    "BinaryQuantileClassifier",
    "BoxCoxQuantileRegressor",
    "CensoredQuantileRegressor",
    "CompositeQuantileRegressor",
    "ConformalQuantileRegressor",
    "CountQuantileRegressor",
    "FormulaTerms",
    "IVQuantileRegressor",
    "Inference",
    "LinearQuantileRegressor",
    "LinearQuantileRegressorCV",
    "NonlinearQuantileRegressor",
    "OnlineCalibratedRegressor",
    "PanelQuantileRegressor",
    "QuantileAveragingRegressor",
    "SurvivalQuantileRegressor",
    "TransformedNormalRegressor",
    "UnconditionalQuantileRegressor",
    "ZQRRegressor",
    "analyze",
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


def stored_class(module: str, name: str) -> storage.PublicType:
    """The class at a public path. Pickles call this function, so it stays here for good."""
    return storage.find_class(module, name)


storage.pickle_classes_as_calls_of(stored_class)
