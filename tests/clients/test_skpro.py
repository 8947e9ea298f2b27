import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skqr import LinearQuantileRegressor
from skqr.datasets import load_engel

multiquantile = pytest.importorskip("skpro.regression.multiquantile")


@pytest.mark.filterwarnings("ignore:The previous implementation of stack:FutureWarning:skpro")
def test_the_multiple_quantile_wrapper_sets_each_level():
    (X, y), levels = load_engel(return_X_y=True, as_frame=True), [0.1, 0.5, 0.9]
    client = multiquantile.MultipleQuantileRegressor(
        LinearQuantileRegressor(), alpha_name="quantile", alpha=levels
    ).fit(X, y)
    expected = LinearQuantileRegressor(levels, noncrossing=None).fit(X, y).predict(X)
    assert_allclose(client.predict_quantiles(X, alpha=levels), expected)
    assert_allclose(client.predict_interval(X, coverage=0.8), expected[:, [0, 2]])
    assert_allclose(pd.DataFrame(client.predict_proba(X[:5]).ppf(0.5)), expected[:5, [1]])
