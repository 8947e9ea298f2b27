"""The whole quantile regression process."""

import pandas as pd

from skqr.inputs.data import Data, read_numbers
from skqr.inputs.indexes import warn_if_reordered
from skqr.inputs.parameters import check_flag
from skqr.inputs.schema import Schema
from skqr.inputs.terms import term_list
from skqr.lp import Program
from skqr.lp.process import breakpoints, tracing_solver
from skqr.stats.arrays import Array
from skqr.types import Table, Vector, Weights


def quantile_process(
    X: Table, y: Vector, sample_weight: Weights | None = None, *, fit_intercept: bool = True
) -> pd.DataFrame:
    """Every distinct linear quantile regression, as τ runs from 0 to 1.

    Parameters
    ----------
    X : array-like, sparse matrix or frame of shape (n, n_features)
        At most 50,000 rows. There are one to three breakpoints for each.
    y : array-like of shape (n,)
    sample_weight : array-like of shape (n,), optional
    fit_intercept : bool, default=True

    Returns
    -------
    pandas.DataFrame
        One column a term, indexed by the breakpoints, of which the last is 1. A row is the fit
        at every τ above the previous breakpoint, up to and including its own.

    Examples
    --------
    >>> import skqr
    >>> X, y = skqr.datasets.load_engel(return_X_y=True, as_frame=True)
    >>> process = skqr.quantile_process(X, y)
    >>> process.loc[0.5:].iloc[0].round(3).to_dict()
    {'(intercept)': 81.482, 'income': 0.56}
    """
    intercept = check_flag(fit_intercept, "fit_intercept")
    schema, features = Schema.learn(X, "quantile_process", takes_sparse=True)
    data = Data.gather(features, read_numbers(y, "y", features.X.shape[0]), sample_weight)
    warn_if_reordered(X=X, y=y, sample_weight=sample_weight)
    program = Program(data.X, intercept=intercept, solver=tracing_solver(data.X.shape[1]))
    found = breakpoints(program, data.y, data.weights, with_duals=False)
    fits: dict[float, Array] = {}
    for tau, coef, _ in found:
        fits.setdefault(tau, coef)  # a plane that is optimal at one τ alone adds nothing
    index = pd.Index(list(fits), name="quantile")
    return pd.DataFrame(list(fits.values()), index, term_list(schema.term_names(), intercept))
