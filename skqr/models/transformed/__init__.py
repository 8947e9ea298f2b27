"""The transformed normal model of Yang and Tse (2006)."""

from skqr.models.transformed.estimator import TransformedNormalRegressor

__all__ = ["TransformedNormalRegressor"]
