"""Sandwiches that no peer computes, against the spread of the estimates over many samples."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skqr


def box_cox(X, errors):
    model = skqr.BoxCoxQuantileRegressor(0.7, lmbda_range=(0.2, 0.8), lmbda_step=0.01)
    return model, (1 + 2 * X[:, 0] + 0.1 * (1 + X[:, 0] / 2) * errors) ** 2 / 8


def zqr(X, errors):
    return skqr.ZQRRegressor(), X[:, 0] + errors + 0.3 * errors.clip(0)


def censored(X, errors):
    model = skqr.CensoredQuantileRegressor(0.6, lower=0, method="ilpa")
    return model, np.maximum(2 * X[:, 0] - 1.5 + 0.5 * errors, 0)


@pytest.mark.parametrize("case", [box_cox, zqr, censored])
def test_errors_match_the_spread_of_the_estimates(case):
    rng, estimates, errors = np.random.default_rng(0), [], []
    for count in range(150):
        X = rng.uniform(0, 2, (1500, 1))
        model, y = case(X, rng.logistic(size=1500))
        result = skqr.infer(model.fit(X, y), X, y)
        limits = result.quantile_limits([[1.5]]).iloc[0]
        estimates.append([*result.params, limits["estimate"]])
        if count < 30:
            errors.append([*np.diag(result.cov) ** 0.5, (limits["upper"] - limits["lower"]) / 3.92])
    assert_allclose(np.median(errors, axis=0), np.std(estimates, axis=0), rtol=0.2)


def test_box_cox_has_both_forms_and_with_a_fixed_lambda_is_the_linear_model():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 2, (5000, 1))
    model, y = box_cox(X, rng.logistic(size=5000))
    model.fit(X, y)
    forms = [skqr.infer(model, X, y, method=way).cov for way in ("kernel", "misspecified")]
    assert_allclose(np.diag(forms[0]), np.diag(forms[1]), rtol=0.1)
    assert not np.allclose(forms[0], forms[1], rtol=1e-3, atol=0)
    fixed = skqr.infer(model.set_params(lmbda=0.5).fit(X, y), X, y)
    z = 2 * (np.sqrt(y) - 1)
    assert_allclose(
        fixed.table(), skqr.infer(skqr.LinearQuantileRegressor(0.7).fit(X, z), X, z).table()
    )


@pytest.mark.parametrize("method", ["auto", "pairs"])
def test_a_slope_that_all_levels_share_is_one_restriction(method):
    X, y = skqr.datasets.load_engel(return_X_y=True)
    call = skqr.infer if method == "auto" else partial(skqr.bootstrap, n_resamples=20)
    one, three = (
        call(skqr.TransformedNormalRegressor(tau).fit(X, y), X, y, random_state=0).wald_test("x0")
        for tau in (0.5, [0.2, 0.5, 0.8])
    )
    assert (three.df, three.statistic) == (1, pytest.approx(one.statistic))


def test_the_interval_of_the_scale_covers_in_a_large_unit():
    rng, hits = np.random.default_rng(0), []
    for _ in range(60):
        X = rng.uniform(0, 2, (100, 1))
        y = 1e9 * np.exp(X[:, 0] + 0.3 * rng.normal(size=100))
        result = skqr.infer(skqr.TransformedNormalRegressor().fit(X, y), X, y)
        lower, upper = result.conf_int().loc[0.5, "(scale)"]
        hits.append(0 < lower < 0.3 < upper)
    assert np.mean(hits) > 0.88


@pytest.mark.parametrize(("lmbda", "excess"), [(None, 8 * 3 / 120), (0.5, 4 * 2 / 120)])
def test_the_default_takes_the_excess_from_box_cox_draws(lmbda, excess):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 2, (120, 1))
    _, y = box_cox(X, rng.logistic(size=120))
    model = skqr.BoxCoxQuantileRegressor(0.7, lmbda_range=(0, 1), lmbda_step=0.05)
    model.set_params(**{} if lmbda is None else {"lmbda": lmbda}).fit(X, y)
    default, plain = (
        result.table()["std_error"].iloc[-1]
        for result in (
            skqr.infer(model, X, y),
            skqr.bootstrap(model, X, y, n_resamples=200, random_state=0),
        )
    )
    assert (plain / default) ** 2 == pytest.approx(1 + excess)


def test_idle_box_cox_slopes_have_the_errors_that_they_would_if_lambda_were_known():
    rng = np.random.default_rng(0)
    X = np.c_[rng.uniform(0, 2, 200), rng.normal(size=(200, 7))]
    logs = 1.2 * X[:, 0] + 0.15 * rng.logistic(size=200)
    y = np.exp(logs - logs.mean())
    model = skqr.BoxCoxQuantileRegressor([0.3, 0.7], lmbda_range=(-0.5, 0.5), lmbda_step=0.02)
    estimated, known = (
        skqr.infer(one.fit(X, y), X, y).table()["std_error"]
        for one in (model, clone(model).set_params(lmbda=0))
    )
    ratios = (estimated / known).unstack()[[f"x{j}" for j in range(1, 8)]].to_numpy()
    # With λ's excess taken from every slope, this would be 0.86 times as large.
    assert np.mean(ratios**2) == pytest.approx(1, abs=0.07)
