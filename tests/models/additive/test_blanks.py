"""A missing value at `predict`, in a column that had none at `fit`."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skqr import AdditiveQuantileRegressor, ConformalQuantileRegressor
from skqr.metrics import coverage


def sample(noise, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(1500, 2)), columns=["a", "b"])
    X["g"] = rng.choice(["u", "v"], len(X))
    return X, 3 * X["a"] + np.sin(2 * X["b"]) + noise * rng.normal(size=len(X))


@pytest.mark.parametrize("noise", [0.1, 1.5])
@pytest.mark.parametrize("options", [{}, {"linear": ["a"]}, {"monotonic_cst": {"a": 1}}], ids=str)
def test_it_warns_and_the_interval_still_covers(noise, options):
    model = AdditiveQuantileRegressor([0.05, 0.95], **options).fit(*sample(noise, 0))
    X, y = sample(noise, 1)
    with pytest.warns(UserWarning, match="no missing value in 'a'"):
        ends = model.predict(X.assign(a=np.nan))
    assert coverage(y, ends) == pytest.approx(0.9, abs=0.04)


def test_handle_unknown_decides_and_a_column_that_had_gaps_is_spared():
    X, y = sample(1, 0)
    X.loc[:50, "b"] = np.nan
    model = AdditiveQuantileRegressor(handle_unknown="error").fit(X, y)
    model.predict(X.assign(b=np.nan))
    with pytest.raises(ValueError, match=r"'g' has 1,500 missing values.*had none"):
        model.predict(X.assign(g=None))
    assert np.isfinite(model.set_params(handle_unknown="ignore").predict(X.assign(a=np.nan))).all()


def test_the_conformal_model_passes_the_warning_on():
    X, y = sample(1, 0)
    X = X[["a", "b"]]
    model = ConformalQuantileRegressor(AdditiveQuantileRegressor(), cv=2).fit(X, y)
    with pytest.warns(UserWarning, match="no missing value in 'a'"):
        model.predict_interval(X[:5].assign(a=np.nan))


@pytest.mark.parametrize("n_levels", [8, 100])
def test_a_missing_label_widens_the_interval_too(n_levels):
    rng = np.random.default_rng(0)
    codes, effects = (
        rng.integers(n_levels, size=6000),
        stats.norm.ppf((np.arange(n_levels) + 0.5) / n_levels),
    )
    X, y = pd.DataFrame({"g": pd.Categorical(codes)}), 2 * effects[codes] + rng.normal(size=6000)
    model = AdditiveQuantileRegressor([0.05, 0.95]).fit(X[:3000], y[:3000])
    with pytest.warns(UserWarning, match="no missing value in 'g'"):
        ends = model.predict(X[3000:].assign(g=None))
    assert coverage(y[3000:], ends) == pytest.approx(0.9, abs=0.03)
