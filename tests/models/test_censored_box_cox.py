from functools import partial
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import skqr
from skqr import BoxCoxQuantileRegressor, CensoredQuantileRegressor
from skqr.exceptions import IdentificationWarning
from tests.support import check_loss

LIMITS = [{"lower": 2.0}, {"upper": 4.0}, {"lower": 1.5, "upper": 5.0}]
quiet = pytest.mark.filterwarnings(
    "ignore::skqr.exceptions.IdentificationWarning", "ignore::skqr.exceptions.BoundaryWarning"
)


def sample(n, seed=0, lower=None, upper=None):
    """λ is 0.5, and the median's coefficients are 1.5, 1.5 and 0.3."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n, 2))
    y = special.inv_boxcox(1.5 + X @ [1.5, 0.3] + rng.logistic(0, 0.1, n), 0.5)
    return X, y.clip(-np.inf if lower is None else lower, upper)


@quiet
@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("lmbda", [-1.0, 0.0, 0.5])
def test_a_fixed_lambda_matches_brute_force_on_the_transformed_scale(limits, lmbda):
    X, y = sample(14, **limits)
    ends = [special.boxcox(limits[side], lmbda) if side in limits else None for side in LIMITS[2]]
    terms, z = np.c_[np.ones(14), X], special.boxcox(y, lmbda)
    rows = np.array(list(combinations(range(14), 3)))
    planes = np.linalg.solve(terms[rows], z[rows, None])[..., 0]
    least = min(check_loss(z - fitted.clip(*ends), 0.6) for fitted in planes @ terms.T)
    model = BoxCoxQuantileRegressor(0.6, lmbda=lmbda, **limits).fit(X, y)
    assert check_loss(z - special.boxcox(model.predict(X), lmbda), 0.6) == pytest.approx(least)
    assert model.loss_ == pytest.approx(check_loss(y - model.predict(X), 0.6))


@pytest.mark.parametrize("limits", LIMITS)
def test_lambda_and_the_slopes_are_recovered_where_a_plain_fit_is_biased(limits):
    X, y = sample(6000, **limits)
    make = partial(BoxCoxQuantileRegressor, lmbda_range=(-0.5, 1.5), lmbda_step=0.05)
    model = make(**limits).fit(X, y)
    assert model.lambda_ == pytest.approx(0.5, abs=0.11)
    truth = special.inv_boxcox(1.5 + X @ [1.5, 0.3], 0.5).clip(y.min(), y.max())
    plain = make(lmbda=model.lambda_).fit(X, y)
    errors = [np.abs(fit.predict(X) - truth).mean() for fit in (model, plain)]
    assert errors[0] < 0.02 < 0.1 < errors[1]


@quiet
def test_the_profile_is_powells_fit_at_each_lambda_judged_on_the_scale_of_y():
    X, y = sample(2000, lower=2.0)
    model = BoxCoxQuantileRegressor(lmbda_range=(0, 2), lmbda_step=0.5, lower=2).fit(X, y)
    for lmbda, found in model.profile_[0.5].items():
        powell = CensoredQuantileRegressor(lower=special.boxcox(2.0, lmbda))
        fitted = special.inv_boxcox(powell.fit(X, special.boxcox(y, lmbda)).predict(X), lmbda)
        # Between searches the sweep may rest in a neighbouring local minimum.
        assert found == pytest.approx(check_loss(y - fitted, 0.5), rel=2e-3)
    # At λ = 2 many fits leave the transform's range, but they are below the limit anyway.
    assert (model.excluded_share_, model.n_epsilon_) == (0, 0)


def test_predictions_stop_at_the_limits_in_ys_own_units():
    X, y = sample(200, lower=1.5, upper=5)
    make = partial(BoxCoxQuantileRegressor, lmbda=0.5)
    model = make(shift=1.5, lower=0, upper=3.5).fit(X, y - 1.5)
    assert_allclose(model.predict(X) + 1.5, make(lower=1.5, upper=5).fit(X, y).predict(X))
    assert_array_equal(model.predict([[-99, 0], [99, 0]]), [0, 3.5])
    slopes = [(model.predict(X + h) - model.predict(X - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    is_smooth = np.abs(model.predict(X) - y + 1.5) > 1e-9
    assert_allclose(model.marginal_effects(X)[is_smooth], np.transpose(slopes)[is_smooth], 1e-6)


def test_a_limit_below_the_transforms_range_is_none():
    X, y = sample(100)
    models = [BoxCoxQuantileRegressor(lmbda=0.5, lower=lower).fit(X, y) for lower in (0, None)]
    assert_array_equal(models[0].coef_, models[1].coef_)


def test_few_informative_rows_warn():
    with pytest.warns(IdentificationWarning, match=r"only \d+ of 200 rows"):
        BoxCoxQuantileRegressor(lmbda=0.5, lower=5).fit(*sample(200, lower=5))


def test_at_a_fixed_lambda_the_errors_are_powells():
    X, y = sample(400, lower=2.0)
    z, floor = special.boxcox(y, 0.5), special.boxcox(2.0, 0.5)
    model = BoxCoxQuantileRegressor(lmbda=0.5, lower=2).fit(X, y)
    powell = CensoredQuantileRegressor(lower=floor).fit(X, z)
    for method in ("nid", "kernel"):
        expected = skqr.infer(powell, X, z, method=method).table()
        assert_allclose(skqr.infer(model, X, y, method=method).table(), expected, 1e-6, 1e-12)


@quiet
@pytest.mark.slow
@pytest.mark.parametrize("limits", LIMITS[:2])
def test_intervals_cover_with_an_estimated_lambda(limits):
    truth, hits = np.array([1.5, 1.5, 0.3, 0.5]), []
    for seed in range(200):
        X, y = sample(1000, seed, **limits)
        model = BoxCoxQuantileRegressor(lmbda_range=(-0.5, 1.5), lmbda_step=0.01, **limits)
        model.fit(X, y)
        results = (
            skqr.infer(model, X, y, method="nid"),
            skqr.bootstrap(model, X, y, n_resamples=59, random_state=0),
        )
        ends = np.array([result.conf_int() for result in results])
        hits.append((ends[..., 0] <= truth) & (truth <= ends[..., 1]))
    coverage = np.mean(hits, axis=0)
    print(coverage)
    assert (np.abs(coverage - 0.95) < 0.05).all(), coverage
