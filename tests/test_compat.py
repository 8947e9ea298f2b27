"""The drop-in reads inputs as scikit-learn's class does."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import QuantileRegressor as Theirs

from skqr.compat import QuantileRegressor

RNG = np.random.default_rng(0)
MONTH = np.arange(41) % 5
X = pd.DataFrame({"a": RNG.normal(size=41), "month": MONTH})
Y = X["a"] + MONTH + RNG.normal(size=41)
WORDS = np.array(list("abcde"))[MONTH]


@pytest.mark.parametrize(
    "arguments",
    [
        (X.astype({"month": "category"}), Y),
        (X.assign(month=pd.Categorical(MONTH / 2)), Y),
        (X.astype({"month": str}), Y),
        (X.astype({"month": "string"}), Y),
        (X.assign(month=[Decimal(int(k)) for k in MONTH]), Y),
        (X.astype(str).to_numpy(), Y),
        (X, Y.astype(str)),
        (X, Y.round().astype("category")),
        (X, Y, pd.Series(1 + MONTH).astype("category")),
        (X, Y, 2.0),
    ],
)
def test_whatever_converts_to_numbers_is_numbers(arguments):
    numbers = arguments[0].astype(float)  # scikit-learn 1.6 fails on a column of text
    ours = QuantileRegressor(quantile=0.37, alpha=0.01).fit(*arguments)
    theirs = Theirs(quantile=0.37, alpha=0.01).fit(numbers, *arguments[1:])
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    assert_allclose(ours.predict(arguments[0]), theirs.predict(numbers), atol=1e-7)
    assert hasattr(ours, "feature_names_in_") == hasattr(theirs, "feature_names_in_")


def test_other_text_is_refused_as_there():
    for kind in QuantileRegressor, Theirs:
        with pytest.raises(ValueError, match="'a'"):
            kind().fit(X.assign(month=WORDS), Y)


def test_categories_that_scikit_learn_refuses_are_groups():
    frame = X.assign(month=pd.Categorical(WORDS))
    model = QuantileRegressor(alpha=0).fit(frame, Y)
    assert model.coef_.shape == (5,)
    assert_allclose(model.predict(X.assign(month=WORDS)), model.predict(frame))
