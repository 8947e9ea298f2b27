"""Box-Cox quantile regression."""

from skqr.models.box_cox.estimator import BoxCoxQuantileRegressor

__all__ = ["BoxCoxQuantileRegressor"]
