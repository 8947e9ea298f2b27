"""The panel model's refit, for a bootstrap of whole entities."""

from functools import cached_property

import numpy as np

from skqr.inputs.data import Data
from skqr.models.estimation import Estimation
from skqr.models.panel.effects import Canay, PanelFit, fit_jointly
from skqr.stats.arrays import Array


class PanelEstimation(Estimation):
    methods = ()
    schemes = ("pairs", "weighted", "subsample")
    advice = "The effects are estimated too, so whole entities must be resampled."

    def __init__(
        self,
        data: Data,
        levels: Array,
        names: list[str],
        params: Array,
        aliased: Array,
        entities: Array,
        alpha: float | None,
    ) -> None:
        """`alpha` is None for Canay's method."""
        super().__init__(data, levels, names, params, aliased)
        self.clusters = self.entities = entities
        self.X, self.alpha = data.X[:, ~aliased[1:]], alpha
        self.notes.append("Intervals leave out the fit's own bias, of order 1 / periods.")
        if alpha:
            self.notes.append("The penalty biases the slopes of columns related to the effects.")

    @cached_property
    def _canay(self) -> Canay:
        return Canay(self.X, self.data.y, self.entities, self.levels)

    def _fit_jointly(self, weights: Array, alpha: float) -> PanelFit:
        data, rows = self.data, np.flatnonzero(weights)
        drawn, entities = np.unique(self.entities[rows], return_inverse=True)
        # An entity drawn twice stands for two entities, and so pays twice.
        copies = np.bincount(self.entities, weights) / np.bincount(self.entities, data.row_weights)
        prices = alpha * data.total_weight * copies[drawn]
        return fit_jointly(self.X[rows], data.y[rows], entities, self.levels, weights[rows], prices)

    def refit(self, weights: Array) -> Array:
        if self.alpha is None:
            fit = self._canay.fit(weights, self.params[:, ~self.aliased])
        else:
            fit = self._fit_jointly(weights, self.alpha)
        params = np.zeros_like(self.params)
        params[:, ~self.aliased] = fit.terms if fit.is_sound else np.nan
        return params
