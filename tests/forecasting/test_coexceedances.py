import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skqr.forecasting import coexceedance


@pytest.mark.parametrize("n_series", [2, 3])
def test_it_follows_the_definition(n_series):
    returns = np.random.default_rng(0).normal(3, [1, 50, 2][:n_series], size=(200, n_series))
    expected = [
        min(row) if all(row > 0) else max(row) if all(row < 0) else 0
        for row in stats.zscore(returns, ddof=1)
    ]
    assert_allclose(coexceedance(returns), expected)


def test_a_frame_keeps_its_dates():
    returns = pd.DataFrame({"a": [1, -2], "b": [3, -1]}, pd.date_range("2020", periods=2))
    expected = pd.Series([1.0, -1.0], returns.index, name="coexceedance")
    pd.testing.assert_series_equal(coexceedance(returns, standardize=False), expected)


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        ([1, 2, 3], "two or more series"),
        (pd.DataFrame({"a": [1, 2], "b": [1, 1]}), "'b' is constant"),
        (pd.DataFrame({"a": [np.nan, 2], "b": [1, 3]}), "'a' has 1 missing"),
        (pd.DataFrame({"a": [1, 2], "b": pd.Categorical([1, 3])}), "'b' is categorical"),
    ],
)
def test_bad_input_is_named(returns, message):
    with pytest.raises(ValueError, match=message):
        coexceedance(returns)
