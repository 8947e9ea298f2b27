import numpy as np
import pytest
from scipy import sparse

from skqr.lp import Program
from skqr.models.layouts import solver_for_short_steps


@pytest.mark.parametrize("is_dense", [False, True])
def test_many_dummies_leave_the_simplex_in_any_container(is_dense):
    X = sparse.eye_array(200, format="csr")[np.arange(1000) % 200]
    X = X.toarray() if is_dense else X
    assert Program(X, solver=solver_for_short_steps(X)).solver == "interior-point"
    assert solver_for_short_steps(X, most_dummies=200) == "simplex"
    assert solver_for_short_steps(np.ones((1000, 600))) == "simplex"
