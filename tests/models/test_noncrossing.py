from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.optimize import LinearConstraint, linprog, minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

import skqr
from skqr import LinearQuantileRegressor
from skqr.exceptions import IdentificationWarning
from skqr.lp.joint import relaxation
from skqr.lp.joint.chain import ChainSolver
from tests.support import check_loss, simulate

LEVELS = np.array([0.9, 0.1, 0.5, 0.45, 0.85, 0.15, 0.55])
MODES = ["constrain", "restricted"]


def least_joint_objective(X, y, levels, weights=None, *, alpha=0.0, intercept=True, limits=None):
    """The textbook primal of all levels at once, with every row and every constraint."""
    (n, p), k = X.shape, len(levels)
    shares = np.ones(n) if weights is None else weights * n / weights.sum()
    design, eye = np.c_[np.ones(n) * intercept, X], sparse.eye_array(k * n)
    fits = sparse.kron(sparse.eye_array(k), design)
    rows, bounds = (
        sparse.kron(sparse.csr_array(-np.diff(np.eye(k), axis=0)), design),
        np.zeros((k - 1) * n),
    )
    if limits is not None:
        own = sparse.kron(sparse.eye_array(k), np.c_[np.zeros(len(limits[0])), limits[0]])
        rows, bounds = sparse.vstack([rows, own]), np.r_[bounds, np.tile(limits[1], k)]
    prices, taus = np.tile(np.r_[0, np.full(p, alpha * n)], k), np.sort(levels)
    result = linprog(
        np.r_[prices, prices, np.kron(taus, shares), np.kron(1 - taus, shares)],
        sparse.hstack([rows, -rows, sparse.csr_array((rows.shape[0], 2 * k * n))]),
        bounds,
        sparse.hstack([fits, -fits, eye, -eye]),
        np.tile(y, k),
    )
    assert result.status == 0
    return result.fun / n


def raw_quantiles(model, X):
    return (X @ model.coef_.T + model.intercept_)[:, np.argsort(model.quantile_)]


def objective(model, X, y, weights=None, alpha=0.0):
    residuals = y[:, None] - X @ model.coef_.T - model.intercept_
    losses = [
        check_loss(r, tau, weights) for r, tau in zip(residuals.T, model.quantile_, strict=True)
    ]
    assert_allclose(model.loss_, losses, rtol=1e-9, atol=1e-12)
    return sum(losses) + alpha * np.abs(model.coef_).sum()


def constrained(levels=LEVELS, **parameters):
    return LinearQuantileRegressor(levels, noncrossing="constrain", **parameters)


@pytest.mark.parametrize("solver", ["auto", "simplex", "interior-point", "highs"])
@pytest.mark.parametrize("intercept", [True, False])
def test_joint_fit_is_the_optimum_of_the_whole_program(solver, intercept):
    X, y = simulate(120, 4)
    X = X if intercept else np.abs(X)
    weights = np.random.default_rng(1).uniform(0.2, 3, len(y))
    apart = LinearQuantileRegressor(LEVELS, fit_intercept=intercept).fit(X, y, weights)
    assert np.diff(raw_quantiles(apart, X)).min() < -0.01
    model = constrained(solver=solver, fit_intercept=intercept).fit(X, y, weights)
    assert np.diff(raw_quantiles(model, X)).min() > -1e-8
    best = least_joint_objective(X, y, LEVELS, weights, intercept=intercept)
    assert objective(model, X, y, weights) == pytest.approx(best, rel=1e-8)
    assert (model.dual_gap_ < 1e-7).all()


@pytest.mark.parametrize("kind", ["ties", "rare dummy", "many levels", "no intercept", "aliased"])
def test_joint_fit_on_hard_designs(kind):
    X, y = simulate(400 if kind == "rare dummy" else 60, 4, seed=3)
    levels = np.arange(1, 40) / 40 if kind == "many levels" else LEVELS
    if kind == "ties":
        X, y = X.round(), (y / 2).round()
    elif kind == "rare dummy":
        X[:, 1] = np.arange(len(y)) < 3
    elif kind == "aliased":
        X[:, 3] = X[:, 0] + 1
    intercept = kind != "no intercept"
    model = constrained(levels, fit_intercept=intercept).fit(X, y)
    assert np.diff(raw_quantiles(model, X)).min() > -1e-8
    best = least_joint_objective(X, y, levels, intercept=intercept)
    assert objective(model, X, y) == pytest.approx(best, rel=1e-8)
    assert list(model.aliased_) == ["x3"] * (kind == "aliased")


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(80, 5), (12, 15)])
def test_joint_fit_keeps_the_lasso_the_signs_and_the_constraints(container, shape):
    X, y = simulate(*shape)
    p = shape[1]
    total = LinearConstraint(np.ones((1, p)), -np.inf, 1.2)
    model = constrained(alpha=0.02, positive=True, constraints=total).fit(container(X), y)
    limits = np.vstack([-np.eye(p), np.ones(p)]), np.r_[np.zeros(p), 1.2]
    best = least_joint_objective(X, y, LEVELS, alpha=0.02, limits=limits)
    assert objective(model, X, y, alpha=0.02) == pytest.approx(best, rel=1e-8)
    assert model.coef_.min() == 0
    assert model.coef_.sum(axis=1).max() <= 1.2 + 1e-9
    assert np.diff(raw_quantiles(model, X)).min() > -1e-8


def test_joint_ridge_matches_a_general_optimiser():
    (X, y), levels, n = simulate(20, 2, seed=2), np.array([0.4, 0.6]), 20
    apart = LinearQuantileRegressor(levels, alpha=0.03, l1_ratio=0).fit(X, y)
    assert np.diff(raw_quantiles(apart, X)).min() < -0.01
    design, taus = np.c_[np.ones(n), X], np.repeat(levels, n)
    fits, eye, ridge = np.kron(np.eye(2), design), np.eye(2 * n), np.tile([0, 0.03, 0.03], 2)
    rows = np.block(
        [
            [taus[:, None] * fits, eye],
            [(taus[:, None] - 1) * fits, eye],
            [-design, design, np.zeros((n, 2 * n))],
        ]
    )
    floor = np.r_[taus * np.tile(y, 2), (taus - 1) * np.tile(y, 2), np.zeros(n)]
    best = minimize(
        lambda v: ridge @ v[:6] ** 2 / 2 + v[6:].sum() / n,
        np.r_[np.zeros(6), np.abs(np.tile(y, 2))],
        jac=lambda v: np.r_[ridge * v[:6], np.full(2 * n, 1 / n)],
        constraints=LinearConstraint(rows, floor),
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 500},
    )
    model = constrained(levels, alpha=0.03, l1_ratio=0).fit(X, y)
    assert objective(model, X, y) + 0.015 * (model.coef_**2).sum() == pytest.approx(best.fun)


@pytest.mark.parametrize("most_whole", [0, 10_000])
@pytest.mark.parametrize("alpha", [0, 0.01])
def test_a_long_chain_is_the_optimum_too(alpha, most_whole, monkeypatch):
    monkeypatch.setattr(relaxation, "_MOST_WHOLE", most_whole)
    (X, y), levels = simulate(90, 5), np.arange(1, 40) / 40
    model = constrained(levels, alpha=alpha).fit(X, y)
    assert "interior-point" in model.solver_
    best = least_joint_objective(X, y, levels, alpha=alpha)
    assert objective(model, X, y, alpha=alpha) == pytest.approx(best, rel=1e-9)
    assert np.diff(raw_quantiles(model, X)).min() > -1e-8


def test_levels_on_a_mass_point_are_solved_at_one_price(monkeypatch):
    solve = mock.create_autospec(
        ChainSolver._solve_at_prices, side_effect=ChainSolver._solve_at_prices
    )
    monkeypatch.setattr(ChainSolver, "_solve_at_prices", solve)
    monkeypatch.setattr("skqr.lp.joint.chain._FIRST_PRICE", 1)  # as if there were many more rows
    (X, y), levels = simulate(90, 5), np.arange(1, 40) / 40
    y = (y - np.quantile(y, 0.6)).clip(0)
    model = constrained(levels).fit(X, y)
    assert objective(model, X, y) == pytest.approx(least_joint_objective(X, y, levels), rel=1e-9)
    assert [call.args[3].solver for call in solve.call_args_list].count("interior-point") == 1


def test_fits_that_do_not_cross_are_left_alone():
    X, y = simulate(500, 2)
    apart = LinearQuantileRegressor([0.1, 0.9]).fit(X, y)
    assert_allclose(constrained([0.1, 0.9]).fit(X, y).coef_, apart.coef_, rtol=1e-12)


def test_joint_fit_stops_at_max_iter_with_a_warning():
    X, y = simulate(200, 6)
    with pytest.warns(ConvergenceWarning):
        model = constrained(max_iter=1).fit(X, y)
    assert np.isfinite(model.coef_).all()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("unit", [1e-10, 1e12])
def test_units_only_rescale_the_fit(mode, unit):
    X, y = simulate(100, 3)
    model = LinearQuantileRegressor(LEVELS, noncrossing=mode)
    expected, moved = model.fit(X, y).loss_.sum(), X * [1e8, 1e-8, 1e5] + [0, 0, 1.7e9]
    assert model.fit(moved, y * unit).loss_.sum() / unit == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("mode", MODES)
def test_whole_weights_count_as_copies(mode):
    (X, y), counts = simulate(80, 3), np.random.default_rng(0).integers(0, 4, 80)
    model = LinearQuantileRegressor(LEVELS, noncrossing=mode)
    weighted = model.fit(X, y, counts).loss_.sum()
    assert model.fit(X.repeat(counts, 0), y.repeat(counts)).loss_.sum() == pytest.approx(weighted)


@pytest.mark.parametrize("mode", MODES)
def test_an_outlier_counts_only_by_its_side(mode):
    X, y = simulate(100, 3)
    model, fits = LinearQuantileRegressor(LEVELS, noncrossing=mode), []
    for y[0] in (1e3, 1e15):
        fits.append(model.fit(X, y).coef_)
    assert_allclose(*fits, atol=1e-7)


@pytest.mark.parametrize("mode", MODES)
def test_predictions_far_outside_the_data_stay_in_order(mode):
    X, y = simulate(100, 3)
    predicted = LinearQuantileRegressor(LEVELS, noncrossing=mode).fit(X, y).predict(100 * X)
    assert (np.diff(predicted[:, np.argsort(LEVELS)]) >= 0).all()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("slope", [0, 2])
def test_exact_fits_have_no_loss(mode, slope):
    X, _ = simulate(50, 2)
    model = LinearQuantileRegressor(LEVELS, noncrossing=mode).fit(X, 3 + slope * X[:, 0])
    assert_allclose(model.loss_, 0, atol=1e-12)


@pytest.mark.parametrize("mode", MODES)
def test_standard_errors_are_refused(mode):
    X, y = simulate(100, 3)
    with pytest.raises(ValueError, match="constrained fit"):
        skqr.infer(LinearQuantileRegressor(LEVELS, noncrossing=mode).fit(X, y), X, y)


def median_regression(design, y, nonnegative=False):
    n, p = design.shape
    floor = (np.c_[-design, np.zeros((n, 2 * n))], np.zeros(n)) if nonnegative else (None, None)
    costs, rows = np.r_[np.zeros(p), np.ones(2 * n)], np.c_[design, np.eye(n), -np.eye(n)]
    return linprog(costs, *floor, rows, y, [(None, None)] * p + [(0, None)] * 2 * n).x[:p]


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_restricted_fit_follows_the_three_steps(container):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(101, 2))
    y = X[:, 1] + np.exp(X[:, 0]) * rng.normal(size=101)
    design = np.c_[np.ones(101), X]
    median = median_regression(design, y)
    residuals = y - design @ median
    assert (design @ median_regression(design, np.abs(residuals))).min() < -0.01
    spread = median_regression(design, np.abs(residuals), nonnegative=True)
    scale = design @ spread
    trials = residuals[scale > 1e-9] / scale[scale > 1e-9]
    model = LinearQuantileRegressor(LEVELS, noncrossing="restricted").fit(container(X), y)
    for k, tau in enumerate(LEVELS):
        best = trials[np.argmin([check_loss(residuals - c * scale, tau) for c in trials])]
        assert_allclose(np.r_[model.intercept_[k], model.coef_[k]], median + best * spread, 1e-7)
    assert np.diff(raw_quantiles(model, X)).min() > -1e-9
    objective(model, X, y)


def test_restricted_fit_recovers_a_location_scale_model():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 2, size=(50_000, 1))
    y = 2 * X[:, 0] + (1 + X[:, 0]) * rng.exponential(size=len(X))
    model = LinearQuantileRegressor(LEVELS, noncrossing="restricted").fit(X, y)
    assert_allclose(model.coef_[:, 0], 2 + stats.expon.ppf(LEVELS), rtol=0.03)
    alone = LinearQuantileRegressor(0.9, noncrossing="restricted").fit(X, y)
    assert_allclose(alone.coef_, model.coef_[0])


def test_restricted_fit_takes_a_penalty():
    X, y = simulate(101, 4)
    model = LinearQuantileRegressor(LEVELS, alpha=10, noncrossing="restricted").fit(X, y)
    assert not model.coef_.any()
    assert_allclose(model.intercept_, np.quantile(y, LEVELS, method="inverted_cdf"))


def test_restricted_fit_warns_when_most_outcomes_are_tied():
    X, y = simulate(200, 2)
    y = np.abs(y) * (np.arange(200) % 5 == 0)
    with pytest.warns(IdentificationWarning, match="no scale"):
        model = LinearQuantileRegressor([0.5, 0.9], noncrossing="restricted").fit(X, y)
    assert_allclose(model.intercept_, np.quantile(y, [0.5, 0.9], method="inverted_cdf"), atol=1e-9)


def test_restricted_fit_refuses_constraints():
    with pytest.raises(ValueError, match="Use noncrossing='constrain'"):
        LinearQuantileRegressor(LEVELS, positive=True, noncrossing="restricted").fit(
            *simulate(9, 2)
        )


def test_infeasible_constraints_are_an_error():
    impossible = LinearConstraint([[1, 1]], -np.inf, -1)
    with pytest.raises(ValueError, match="infeasible"):
        constrained(positive=True, constraints=impossible).fit(*simulate(30, 2))


@pytest.mark.filterwarnings("ignore::skqr.exceptions.IdentificationWarning")
@parametrize_with_checks([LinearQuantileRegressor(0.6, noncrossing="restricted")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)
