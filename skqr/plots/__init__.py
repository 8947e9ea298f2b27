"""Pictures of fitted models, inference and forecasts. They need matplotlib."""

from skqr.plots.coefficients import CoefficientDisplay
from skqr.plots.coverage import CoverageDisplay
from skqr.plots.densities import DensityDisplay
from skqr.plots.diagnostics import CalibrationDisplay, GoodnessOfFitDisplay
from skqr.plots.effects import EffectDisplay
from skqr.plots.fan import FanChartDisplay
from skqr.plots.profiles import ProfileDisplay

__all__ = [
    "CalibrationDisplay",
    "CoefficientDisplay",
    "CoverageDisplay",
    "DensityDisplay",
    "EffectDisplay",
    "FanChartDisplay",
    "GoodnessOfFitDisplay",
    "ProfileDisplay",
]
