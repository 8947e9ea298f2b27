import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skqr import LinearQuantileRegressor
from skqr.datasets import load_elnino

recursive = pytest.importorskip("skforecast.recursive")
direct = pytest.importorskip("skforecast.direct")

VALUES = load_elnino().target
SERIES = pd.Series(VALUES, pd.date_range("1950", periods=len(VALUES), freq="MS"), name="sea")


def autoregression(tau, step):
    """The fit of each value on three that are at least `step` months older, latest first."""
    lags = np.column_stack([VALUES[3 - lag : len(VALUES) - step + 1 - lag] for lag in (1, 2, 3)])
    return LinearQuantileRegressor(tau).fit(lags, VALUES[2 + step :])


def test_a_recursive_forecaster_feeds_the_median_back():
    forecaster = recursive.ForecasterRecursive(LinearQuantileRegressor(), lags=3)
    forecaster.fit(SERIES)
    model, path = autoregression(0.5, 1), list(VALUES)
    for _ in range(6):
        path.append(model.predict([path[:-4:-1]])[0])
    assert_allclose(forecaster.predict(6), path[-6:])


def test_a_direct_forecaster_gives_the_quantile_at_its_last_step():
    forecaster = direct.ForecasterDirect(LinearQuantileRegressor(0.9), steps=4, lags=3)
    forecaster.fit(SERIES)
    expected = autoregression(0.9, 4).predict([VALUES[:-4:-1]])
    assert_allclose(forecaster.predict().iloc[-1], expected)
