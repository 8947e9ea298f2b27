"""The additive model follows a level that has moved: a series' own, or each unit's in a panel."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skqr import AdditiveQuantileRegressor
from skqr.metrics import coverage

NORMAL = np.array([-1.645, 0, 1.645])


def fit(X, y, **options):
    return AdditiveQuantileRegressor([0.05, 0.5, 0.95], **options).fit(X, y)


def hours(n):
    return pd.DataFrame({"when": pd.date_range("2020", periods=n, freq="h")})


def shifted(age):
    """Noise that has stood 10 higher for the last `age` of 800 rows, and a later row's forecast."""
    X, y = hours(820), np.random.default_rng(0).normal(size=800)
    y[800 - age :] += 10
    return fit(X[:800], y).predict(X[-1:])[0]


@pytest.mark.parametrize("age", [40, 90])
def test_a_late_shift_is_followed(age):
    assert_allclose(shifted(age), 10 + NORMAL, atol=1)


def test_a_shift_too_new_to_judge_is_followed_with_a_warning():
    with pytest.warns(UserWarning, match="shifts to a new level"):
        assert_allclose(shifted(10), 10 + NORMAL, atol=1)


def test_a_few_late_outliers_are_no_shift():
    assert_allclose(shifted(4), NORMAL, atol=0.4)


@pytest.mark.parametrize("n_faulty", [2, 5, 12])
@pytest.mark.parametrize("fault", ["outage", "mistyped year"])
def test_a_few_faulty_rows_do_not_set_the_level_in_silence(fault, n_faulty):
    X, y = hours(600), 50 + np.arange(600) / 5 + np.random.default_rng(0).normal(size=600).cumsum()
    fit(X, y)  # no warning
    if fault == "outage":
        y[-n_faulty:] = 0
    else:
        X.loc[: n_faulty - 1, "when"] += pd.Timedelta(hours=650)
    with pytest.warns(UserWarning, match="shifts to a new level.*faulty or misdated"):
        fit(X, y)


def test_a_unit_that_was_last_seen_long_ago_gets_a_wider_interval():
    unit, hour = np.divmod(np.arange(4 * 401), 401)
    X = hours(401).iloc[hour].assign(unit=pd.Categorical(unit))
    y = np.random.default_rng(0).normal(size=(4, 401)).cumsum(axis=1).ravel()
    is_known = hour < np.where(unit == 0, 360, 400)
    widths = np.ptp(fit(X[is_known], y[is_known]).predict(X[hour == 400]), axis=1)
    assert widths[0] / widths[1:].mean() == pytest.approx(np.sqrt(41), rel=0.4)


@pytest.mark.parametrize("kind", ["trends", "walks", "trends with holes"])
def test_each_unit_of_a_panel_goes_on_from_its_own_level(kind):
    rng = np.random.default_rng(0)
    unit, week = np.divmod(np.arange(12 * 105), 105)
    X = pd.DataFrame({"shop": pd.Categorical(unit // 3), "item": pd.Categorical(unit % 3)})
    X["when"] = pd.Timestamp("2020") + pd.to_timedelta(week, unit="W")
    level = rng.normal(0, 0.3, 12)[unit] * week
    if kind == "walks":
        level = rng.normal(size=(12, 105)).cumsum(axis=1).ravel()
    y, is_new = level + rng.normal(size=len(X)), week >= 100
    is_known = ~is_new & (rng.random(len(X)) > 0.2 * (kind == "trends with holes"))
    model = fit(X[is_known], y[is_known], handle_unknown="ignore")
    predicted = model.predict(X[is_new])
    assert np.abs(level[is_new]).mean() > 5
    assert np.abs(predicted[:, 1] - level[is_new]).mean() < (2 if kind == "walks" else 0.8)
    assert coverage(y[is_new], predicted[:, [0, 2]]) > 0.8
    assert "shop × item × when (trend)" in model.forecast_terms_.index
    assert_allclose(model.effects(X[is_new]).sum(axis=1), predicted[:, 1], atol=0.5)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X[is_new]), predicted)
    assert np.isfinite(model.predict(X[is_new].assign(shop=-1))).all()


def test_one_early_bubble_does_not_make_a_price_return_to_its_mean():
    time = np.arange(1200)
    y = np.cumsum(np.random.default_rng(0).normal(size=1200)) + 200 * (np.abs(time - 150) < 20)
    y += np.maximum(time - 1100, 0)
    X = hours(1350)
    assert fit(X[:1200], y, lmbda=1).predict(X[-1:])[0, 2] > y[-1]


def test_a_price_that_has_risen_has_steps_in_proportion():
    y = np.exp(np.cumsum(np.random.default_rng(0).normal(0.003, 0.02, 1000)))
    X = hours(1001)
    model = fit(X[:1000], y)
    assert model.lambda_ == 0
    assert_allclose(np.log(model.predict(X[-1:])[0] / y[-1]), 0.02 * NORMAL, atol=0.012)
