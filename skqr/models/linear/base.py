"""What the linear estimators share: their fitted attributes, and their offer to inference."""

import numpy as np

from skqr.inputs.data import Data
from skqr.inputs.terms import term_list
from skqr.lp import Program
from skqr.models.base import QuantileModel
from skqr.models.estimation import LinearEstimation, held_leanly
from skqr.models.linear.fit import LinearFit


class LinearModel(QuantileModel):
    """A subclass calls `fit_linear`, and gives the record to `_keep`."""

    _takes_sparse = True
    _is_plain_ = False  # a subclass whose fit can be plain stores its own

    def _keep(self, fit: LinearFit) -> None:
        solutions, total_weight = fit.solutions, fit.total_weight
        terms = np.array([solution.coef for solution in solutions])
        self._set_coefficients(terms, fit.has_intercept, fit.aliased)
        self.loss_ = self._by_level([solution.loss / total_weight for solution in solutions])
        self.dual_gap_ = self._by_level([solution.gap / total_weight for solution in solutions])
        self.n_iter_ = self._by_level([solution.n_iter for solution in solutions])
        self.solver_ = ", ".join(sorted({solution.solver for solution in solutions}))

    def _estimation(self, data: Data) -> LinearEstimation:
        if not self._is_plain_:
            raise ValueError(
                "A penalised or constrained fit is biased by design, so its standard errors would "
                "mislead. Refit the terms you want with alpha=0, positive=False, no constraints "
                "and noncrossing='rearrange'."
            )
        names = term_list(self.term_names_, self._has_intercept_)
        program = Program(held_leanly(data.X), intercept=self._has_intercept_)
        return LinearEstimation(data, self._levels, names, self._terms, program)
