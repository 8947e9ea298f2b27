import numpy as np
import pytest
from numpy.testing import assert_allclose

import skqr

formulaic = pytest.importorskip("formulaic")


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_formula_gives_the_fit_of_the_same_columns(fit_intercept):
    frame = skqr.datasets.load_grunfeld(as_frame=True).frame
    y, X = formulaic.model_matrix("np.log(invest) ~ np.log(value) + firm", frame)
    model = skqr.LinearQuantileRegressor(0.73, fit_intercept=fit_intercept).fit(X, y)
    columns = frame[["value", "firm"]].assign(value=np.log(frame["value"]))
    plain = skqr.LinearQuantileRegressor(0.73).fit(columns, np.log(frame["invest"]))
    new = X.model_spec.get_model_matrix(frame.tail(5))
    assert_allclose(model.predict(new), plain.predict(columns.tail(5)))
    assert list(model.aliased_) == ["Intercept"] * fit_intercept
    errors = skqr.infer(model, X, y, method="kernel").table()["std_error"]
    expected = skqr.infer(plain, columns, np.log(frame["invest"]), method="kernel").table()
    assert errors[0.73, "np.log(value)"] == pytest.approx(expected["std_error"][0.73, "value"])
