"""Censored quantile regression."""

from skqr.models.censored.estimator import CensoredQuantileRegressor

__all__ = ["CensoredQuantileRegressor"]
