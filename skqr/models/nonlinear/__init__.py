"""Quantile regression for a curve that is not linear in its parameters."""

from skqr.models.nonlinear.estimator import NonlinearQuantileRegressor

__all__ = ["NonlinearQuantileRegressor"]
