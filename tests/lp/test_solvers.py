"""Properties of the core. These are also the tests to run under AddressSanitizer."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from skqr.lp import Program, Status
from tests.support import check_loss, least_objective, simulate

SOLVERS = ["simplex", "interior-point", "highs"]
LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "sparse": sparse.csr_array,
    "strided": lambda X: np.repeat(np.repeat(X, 2, axis=0), 2, axis=1)[::2, ::2],
    "reversed": lambda X: X[::-1].copy()[::-1],
    "part of wider rows": lambda X: np.c_[X, X][:, : X.shape[1]],
    "float32 rows": lambda X: np.ascontiguousarray(X, np.float32),
    "float32 columns": lambda X: np.asfortranarray(X, np.float32),
}


def awkward_problem(seed, sizes=(1, 2, 3, 7, 30, 120, 500)):
    """Ties, rare dummies, heavy tails, aliased columns, exact fits and zero weights, at random."""
    rng = np.random.default_rng(seed)
    n, p = rng.choice(sizes), rng.choice([1, 2, 3, 6, 14])
    X = rng.normal(size=(n, p))
    X = [X, X.round(), 1.0 * (rng.uniform(0, 2.5, p) < X), rng.standard_cauchy((n, p))][seed % 4]
    if p > 2 and rng.random() < 0.3:
        X[:, 2] = X[:, 0] - 2 * X[:, 1]
    y = X @ rng.integers(-2, 3, p) + 1.0
    noise = rng.standard_t(2, n)
    y = rng.choice([y + noise, (y + noise).round(), noise * (noise > 1), 1.0 * (noise > 0), y])
    weights = [None, rng.integers(0, 4, n) + (np.arange(n) == 0), 10 ** rng.uniform(-2, 2, n)]
    tau = float(rng.choice([0.5, 0.5, 0.25, 0.9, 0.001, rng.random()]))
    return X, y, tau, weights[rng.integers(3)], bool(rng.random() < 0.8)


def assert_certificate(X, y, tau, weights, intercept, solution):
    """Feasible duals with no gap prove a fit optimal, whoever found them."""
    weights = np.ones(len(y)) if weights is None else weights
    terms, duals = np.c_[np.ones((len(y), int(intercept))), X], solution.duals
    residuals = y - terms @ solution.coef
    assert solution.status == Status.OPTIMAL
    assert (duals <= weights * (tau + 1e-12)).all()
    assert (duals >= weights * (tau - 1 - 1e-12)).all()
    assert (np.abs(duals @ terms) <= 1e-9 * (weights @ np.abs(terms)) + 1e-12).all()
    loss = check_loss(residuals, tau, weights) * weights.sum()
    rounding = 1e-11 * (weights @ (1 + np.abs(y)))
    assert duals @ residuals == pytest.approx(loss, rel=1e-9, abs=rounding)
    assert solution.loss == pytest.approx(loss, rel=1e-9, abs=rounding)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("batch", range(6))
def test_awkward_problems_in_any_units_match_highs(batch, solver):
    for seed in range(25 * batch, 25 * batch + 25):
        X, y, tau, weights, intercept = awkward_problem(seed)
        rng = np.random.default_rng(seed)
        units, unit = 10.0 ** rng.integers(-10, 13, X.shape[1]), 10.0 ** rng.integers(-10, 13)
        layout = LAYOUTS[["rows", "columns", "sparse"][seed % 3]]
        program = Program(layout(X * units), intercept=intercept, solver=solver)
        solution = program.solve(y * unit, tau, weights=weights)
        loss = check_loss(y - program.fitted(solution.coef) / unit, tau, weights)
        best = least_objective(X, y, tau, weights, intercept=intercept)
        assert loss == pytest.approx(best, rel=1e-8, abs=1e-9), seed
        assert solution.solver == solver, seed


@pytest.mark.parametrize("batch", range(8))
def test_the_simplex_proves_one_answer_whatever_the_start_and_the_row_order(batch):
    for seed in range(20 * batch, 20 * batch + 20):
        X, y, tau, weights, intercept = awkward_problem(seed, (9, 60, 700, 4000, 25_000))
        program = Program(X, intercept=intercept)
        solution = program.solve(y, tau, weights=weights)
        assert solution.solver == "simplex", seed
        assert_certificate(X, y, tau, weights, intercept, solution)
        order = np.random.default_rng(seed).permutation(len(y))
        shuffled = None if weights is None else weights[order]
        for other in (
            program.solve(y, tau, weights=weights, start=program.solve(-y, 0.3)),
            program.solve(y, tau, weights=weights, start=np.full(program.width, 50.0)),
            Program(X[order], intercept=intercept).solve(y[order], tau, weights=shuffled),
        ):
            np.testing.assert_allclose(other.coef, solution.coef, 1e-7, 1e-9, err_msg=str(seed))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("p", [1, 3, 4, 17, 37])
def test_every_memory_layout_is_read_alike(layout, p):
    X, y = simulate(3001, p)
    X = X.astype(np.float32).astype(np.float64)
    solution = Program(LAYOUTS[layout](X)).solve(y, 0.8)
    assert solution.solver == "simplex"
    assert_certificate(X, y, 0.8, None, True, solution)


@pytest.mark.parametrize("n", [1, 4, 10, 1000])
def test_an_intercept_alone_is_the_inverted_cdf(n):
    y = np.random.default_rng(n).normal(size=n).round(1)
    program = Program(np.empty((n, 0)))
    for tau in (0.125, 0.25, 0.5, 0.75):
        assert program.solve(y, tau).coef[0] == np.quantile(y, tau, method="inverted_cdf")


def test_a_tie_goes_to_the_limit_from_the_left():
    rng = np.random.default_rng(0)
    X, y = np.kron(np.eye(4)[:, 1:], np.ones((10, 1))), rng.normal(size=40)
    program = Program(X)
    below, at, above = (program.solve(y, 0.5 + shift).coef for shift in (-1e-6, 0, 1e-6))
    np.testing.assert_allclose(at, below)
    assert not np.allclose(at, above)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_tilt_sets_the_sum_of_the_duals(solver):
    X, y = simulate(400, 2)
    program, tilt = Program(X, solver=solver), np.array([12.5, -20.0, 3.0])
    duals = program.solve(y, 0.4, tilt=tilt).duals
    np.testing.assert_allclose(np.r_[duals.sum(), duals @ X], -tilt, rtol=1e-7)
    assert program.solve(y, 0.4, tilt=100 * tilt).status == Status.UNBOUNDED


def test_zero_weights_that_hide_a_column_are_reported():
    X, y = simulate(2000, 2)
    X[:, 1] = np.arange(2000) < 3
    solution = Program(X).solve(y, 0.5, weights=1 - X[:, 1])
    assert solution.lost_rank
    np.testing.assert_allclose(solution.coef, [*Program(X[3:, :1]).solve(y[3:], 0.5).coef, 0])


def test_a_column_aliased_in_all_but_one_row_of_many_is_kept():
    X, y = simulate(50_000, 4)
    X[:, 2], X[:, 3] = X[:, 0] + X[:, 1], X[:, 0] - X[:, 1]
    X[31_415, 2] += 1e-3
    program = Program(X)
    assert program.aliased.tolist() == [False, False, False, False, True]
    assert program.fitted(program.solve(y, 0.5).coef)[31_415] == pytest.approx(y[31_415])


def test_a_program_can_be_sent_to_another_process():
    X, y = simulate(100, 2)
    program = Program(X)
    copy = pickle.loads(pickle.dumps(program))
    np.testing.assert_array_equal(copy.solve(y, 0.3).coef, program.solve(y, 0.3).coef)
