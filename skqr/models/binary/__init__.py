"""Quantile regression for a binary outcome."""

from skqr.models.binary.estimator import BinaryQuantileClassifier

__all__ = ["BinaryQuantileClassifier"]
