"""The kernel's parts that only large, wide or ridged problems reach."""

import numpy as np
import pytest
from scipy import sparse

from skqr import LinearQuantileRegressor
from skqr.lp import Program
from skqr.stopping import StopFlag, Stopped
from tests.lp.test_solvers import assert_certificate, awkward_problem
from tests.support import check_loss, simulate


def net_objective(model, X, y, weights):
    slopes, share = model.coef_, model.l1_ratio
    penalty = share * np.abs(slopes).sum() + (1 - share) / 2 * slopes @ slopes
    return check_loss(y - model.predict(X), model.quantile, weights) + model.alpha * penalty


@pytest.mark.parametrize("batch", range(4))
def test_a_ridge_by_pivots_is_as_low_as_by_the_interior_point_method(batch):
    for seed in range(12 * batch, 12 * batch + 12):
        X, y, tau, weights, intercept = awkward_problem(seed, (9, 60, 700, 4000))
        options = {
            "alpha": 10.0 ** (seed % 5 - 4),
            "l1_ratio": seed % 3 / 3,
            "positive": seed % 7 == 0,
            "fit_intercept": intercept,
        }
        pivoted = LinearQuantileRegressor(tau, **options).fit(X, y, weights)
        other = LinearQuantileRegressor(tau, solver="interior-point", **options).fit(X, y, weights)
        assert pivoted.solver_ == "simplex", seed
        assert net_objective(pivoted, X, y, weights) == pytest.approx(
            net_objective(other, X, y, weights), rel=1e-8, abs=1e-10
        ), seed


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("is_tied", [False, True])
def test_many_terms_on_many_rows(is_tied, form):
    X, y = simulate(6000, 60)
    X[:, 20:] = X[:, 20:] > np.linspace(0, 3.3, 40)
    X, y = (X.round(), y.round()) if is_tied else (X, y)
    program, solution = Program(form(X)), None
    for tau in (0.5, 0.52, 0.95):
        solution = program.solve(y, tau, start=solution)
        assert solution.solver == "simplex"
        assert_certificate(X, y, tau, None, True, solution)


@pytest.mark.parametrize("seed", range(4))
def test_a_far_tail_of_a_factor_takes_few_pivots(seed):
    rng = np.random.default_rng(seed)
    codes, slopes = rng.integers(100, size=3000), rng.normal(size=(3000, 3))
    X = np.c_[slopes, codes[:, None] == np.arange(1, 100)]
    y = slopes.sum(axis=1) + rng.normal(size=100)[codes] + rng.standard_t(3, 3000)
    solution = Program(X).solve(y, 0.99)
    assert_certificate(X, y, 0.99, None, True, solution)
    assert solution.n_iter < 3 * X.shape[1]


@pytest.mark.parametrize("alpha", [0, 0.01])
def test_threads_share_one_solve_and_change_no_digit(alpha):
    X, y = simulate(200_000, 8)
    one, three = (LinearQuantileRegressor(0.2, alpha=alpha, n_jobs=n).fit(X, y) for n in (1, 3))
    np.testing.assert_array_equal(one.coef_, three.coef_)
    assert (one.loss_, one.n_iter_) == (three.loss_, three.n_iter_)


@pytest.mark.parametrize("solver", ["simplex", "interior-point"])
def test_a_solve_ends_when_its_run_is_stopped(solver):
    X, y = simulate(4000, 300)
    program, flag = Program(X, solver=solver), StopFlag()
    with flag.obeyed():
        flag.set()
        with pytest.raises(Stopped):
            program.solve(y, 0.5)


@pytest.mark.parametrize("seed", [11, 16, 19, 25])
def test_the_tie_rule_sees_flat_edges_after_many_pivots(seed):
    """The median of a level of two rows is anywhere between them. The rule takes the lower."""
    rng, n_pairs = np.random.default_rng(seed), 70
    numbers = rng.uniform(size=(1500, 2))
    y = numbers.sum(axis=1) + 0.2 * rng.normal(size=1500)
    X = np.c_[numbers, np.eye(750)[np.arange(1500) // 2, :n_pairs]]
    residuals = y - LinearQuantileRegressor().fit(X, y).predict(X)
    assert np.abs(residuals[: 2 * n_pairs].reshape(-1, 2).min(axis=1)).max() < 1e-12


@pytest.mark.parametrize("tau", [0.5, 0.9])
def test_levels_that_the_pilot_lacks(tau):
    X, y = simulate(30_000, 4)
    rare = np.zeros((30_000, 6))
    rare[np.arange(9) * 3001, [0, 1, 2, 3, 3, 4, 4, 5, 5]] = 1
    X, y = np.c_[X, rare], (y + 50 * rare.sum(axis=1)).round()
    simplex, interior = (Program(X, solver=s).solve(y, tau) for s in ("simplex", "interior-point"))
    assert simplex.solver == "simplex"
    assert check_loss(y - np.c_[np.ones(len(y)), X] @ simplex.coef, tau) == pytest.approx(
        interior.loss / len(y), rel=1e-10
    )
