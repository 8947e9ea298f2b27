import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from skqr import LinearQuantileRegressor
from skqr.lp import Program
from skqr.lp.design import schur
from tests.support import check_loss, least_objective, simulate


def one_hot(codes):
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def factors(n, sizes, seed=0):
    rng = np.random.default_rng(seed)
    X, y = simulate(n, 2, seed)
    blocks = [one_hot(rng.permutation(n) % size) for size in sizes]
    y = y + sum(block @ rng.normal(size=block.shape[1]) for block in blocks)
    return sparse.hstack([sparse.csr_array(X), *blocks], format="csr"), y


@pytest.mark.parametrize("sizes", [(200,), (170, 30), (100, 60, 3)])
@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_full_one_hot_sets_lose_their_last_level(sizes, solver):
    X, y = factors(1200, sizes)
    weights = np.random.default_rng(0).integers(1, 4, 1200)
    model = LinearQuantileRegressor(0.3, solver=solver).fit(X, y, weights)
    assert model.solver_ == ("interior-point" if solver == "auto" else "highs")
    assert model.aliased_.tolist() == [f"x{last}" for last in 1 + np.cumsum(sizes)]
    loss = check_loss(y - model.predict(X), 0.3, weights)
    assert loss == pytest.approx(least_objective(X, y, 0.3, weights), rel=1e-9)


@pytest.mark.parametrize("is_schur_sparse", [False, True])
@pytest.mark.parametrize("levels_a_group", [1, 4])
def test_a_factor_that_another_determines_is_aliased(levels_a_group, is_schur_sparse, monkeypatch):
    if is_schur_sparse:
        monkeypatch.setattr(schur, "_WIDEST_DENSE_SCHUR", 10)
    X, y = factors(1200, (160, 25))
    groups = one_hot(X[:, 2:162].argmax(axis=1).ravel() // levels_a_group)
    wider = sparse.hstack([X, groups], format="csr")
    model = LinearQuantileRegressor(0.3).fit(wider, y)
    assert model.aliased_.tolist() == [f"x{k}" for k in (161, *range(186, wider.shape[1]))]
    loss = check_loss(y - model.predict(wider), 0.3)
    assert loss == pytest.approx(least_objective(X, y, 0.3), rel=1e-9)


def test_factors_that_seldom_meet_are_eliminated_by_a_sparse_product():
    X, y = factors(1500, (400, 300))
    program = Program(X)
    assert program.operator.blocks._is_border_sparse
    loss = check_loss(y - program.fitted(program.solve(y, 0.7).coef), 0.7)
    assert loss == pytest.approx(least_objective(X, y, 0.7), rel=1e-9)


def test_a_wide_schur_complement_is_factored_sparsely(monkeypatch):
    monkeypatch.setattr(schur, "_WIDEST_DENSE_SCHUR", 10)
    X, y = factors(1200, (170, 30))
    assert LinearQuantileRegressor().fit(X, y).loss_ == pytest.approx(least_objective(X, y, 0.5))


def test_a_chain_of_levels_on_one_factor_is_factored_sparsely(monkeypatch):
    calls, solver = [], schur._sparse_solver
    monkeypatch.setattr(schur, "_sparse_solver", lambda *given: calls.append(1) or solver(*given))
    X, y = factors(900, (300,))
    levels = [0.2, 0.4, 0.5, 0.6, 0.8]
    model = LinearQuantileRegressor(levels, noncrossing="constrain")
    ours = model.fit(X, y).loss_.sum()
    assert calls
    assert ours == pytest.approx(model.set_params(solver="highs").fit(X, y).loss_.sum(), rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_sparse_and_dense_designs_agree_on_aliased_columns_and_loss(seed):
    rng = np.random.default_rng(seed)
    n = (100, 600)[seed % 2]
    X = rng.normal(size=(n, 180)) * (rng.random((n, 180)) < 0.03)
    X[:, 0], X[:, 1], X[:, 2] = 1.7e9 + 60 * np.arange(n), 0.1, 0
    X[:, 90], X[:, 20] = X[:, 10] - X[:, 30], 1e-10 * X[:, 20]
    y = 1e12 * rng.standard_t(2, n)
    wide, plain = Program(sparse.csr_array(X)), Program(X)
    assert len(wide.kept) == len(plain.kept)
    # With more columns than rows some are only nearly aliased, and the two may choose apart.
    assert n == 100 or (wide.aliased == plain.aliased).all()
    losses = [program.solve(y, 0.7).loss / 1e12 for program in (wide, plain)]
    assert losses[0] == pytest.approx(losses[1], rel=1e-9, abs=1e-8)


@pytest.mark.parametrize("alpha", [0, 2e-4])
def test_memory_follows_the_non_zeros(alpha):
    X, y = factors(20_000, (4000,))
    tracemalloc.start()
    model = LinearQuantileRegressor(alpha=alpha).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * X.nnz < 0.04 * 8 * np.prod(X.shape)
    assert model.dual_gap_ < 1e-9 * model.loss_


def test_unsorted_and_repeated_entries_are_left_as_they_are():
    X = sparse.csr_matrix(([1.0, 2, 3, 1, 5], [1, 0, 0, 0, 1], [0, 2, 4, 5]), shape=(3, 2))
    model = LinearQuantileRegressor(fit_intercept=False).fit(X, [4, 4, 10])
    np.testing.assert_allclose(model.coef_, [1, 2])
    assert X.indices.tolist() == [1, 0, 0, 0, 1]
