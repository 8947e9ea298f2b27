"""Quantile regression with a fixed effect for each entity of a panel."""

from skqr.models.panel.estimator import PanelQuantileRegressor

__all__ = ["PanelQuantileRegressor"]
