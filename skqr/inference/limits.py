"""The part of `Inference` that gives confidence limits for the quantile at new rows."""

import numpy as np
import pandas as pd

from skqr.inference import draws as bootstrap_draws
from skqr.inference.estimates import Estimates
from skqr.inference.factored import Factored
from skqr.inputs.levels import by_printed_levels
from skqr.inputs.parameters import check_share
from skqr.models.curve import Curve
from skqr.models.door import FittedModel
from skqr.models.protocols import Corrected, LikelihoodLimits
from skqr.stats.arrays import Array
from skqr.types import Table


class Limits(Estimates):
    def quantile_limits(self, X_new: Table, level: float = 0.95) -> pd.DataFrame:
        """Confidence limits for the conditional quantile itself, and not for a new outcome.

        They are percentile limits after a bootstrap, and otherwise normal limits.

        Returns
        -------
        pandas.DataFrame
            Columns `estimate`, `lower` and `upper`. The index is that of `X_new`, under an outer
            level `quantile` if the model has several. Estimates are not rearranged.
        """
        self._require_covariance("limits for a quantile")
        check_share(level, "level")
        model = FittedModel(self._model)
        rows = X_new.index if isinstance(X_new, pd.DataFrame) else None
        frames = [
            pd.DataFrame(self._curve_limits(curve, k, level), rows, ["estimate", "lower", "upper"])
            for k, curve in enumerate(model.curves(X_new))
        ]
        if model.has_single_level:
            return frames[0]
        return by_printed_levels(pd.concat(frames, keys=self._levels, names=["quantile"]))

    def _curve_limits(self, curve: Curve, position: int, confidence: float) -> Array:
        """`position` is that of the curve's level."""
        if self._limits is not None and isinstance(curve, LikelihoodLimits):
            return curve.likelihood_limits(self._limits, confidence)
        if self._own_draws is not None:
            return bootstrap_draws.curve_limits(curve, self._own_draws[:, position], confidence)
        critical = self._critical(confidence)
        if self._factors is not None:
            errors = Factored(**self._factors).errors(curve.gradient, position)
            index = curve.index[:, None] + np.outer(critical * errors, [0, -1, 1])
            return curve.to_response(index, slice(None))
        root = np.split(np.asarray(self._own_root), len(self._levels))[position]
        limits = curve.normal_limits(np.nan_to_num(root), critical)
        limits[abs(curve.gradient) @ np.isnan(root[:, 0]) > 0, 1:] = np.nan
        return limits

    def correction_factor(self, X_new: Table) -> Array:
        """Yang and Tse's c(ψ), after method="corrected": the pivot's variance grows by its square.

        Returns
        -------
        ndarray of shape (n,), or (n, k) for a sequence of k levels
        """
        model = FittedModel(self._model)
        curves = [one for one in model.curves(X_new, inner=True) if isinstance(one, Corrected)]
        if self.method != "corrected" or self._limits is None or not curves:
            raise ValueError(
                "The correction factor needs a TransformedNormalRegressor, and skqr.infer with "
                f"method='corrected'; this is {model.name} with {self.method!r}."
            )
        factors = np.column_stack([curve.correction_factor(self._limits) for curve in curves])
        return factors[:, 0] if model.has_single_level else factors
