"""Quantile regression with endogenous columns and instruments."""

from skqr.models.instrumental.estimator import IVQuantileRegressor

__all__ = ["IVQuantileRegressor"]
