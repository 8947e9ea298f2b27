import numpy as np
import pytest
from numpy.testing import assert_allclose

from skqr.lp.design.chain import SharedChainOperator


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_chain_acts_as_its_matrix_written_out(is_shared):
    rng, n_planes, n_rows, width = np.random.default_rng(0), 4, 12, 3
    design, planes = rng.normal(size=(n_rows, width)), np.eye(n_planes)
    whole = np.kron(np.vstack([planes, np.diff(planes, axis=0)]), design)
    cells = rng.permutation(len(whole))[:-9]
    operator, matrix = SharedChainOperator(design, cells, n_planes, None), whole[cells]
    theta, weights = rng.normal(size=n_planes * width), rng.uniform(1, 2, len(cells))
    shares = operator.shares(weights)
    if not is_shared:
        operator = operator.take(np.arange(len(cells)))
        assert_allclose(operator.shares(weights), shares)
    assert_allclose(operator.matrix().toarray(), matrix)
    assert_allclose(operator.times(theta), matrix @ theta)
    assert_allclose(operator.transposed_times(weights), weights @ matrix)
    assert_allclose(operator.factor(weights)(matrix.T * weights @ matrix @ theta), theta)
