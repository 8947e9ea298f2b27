"""Z-estimation of the most probable quantile."""

from skqr.models.zqr.estimator import ZQRRegressor

__all__ = ["ZQRRegressor"]
