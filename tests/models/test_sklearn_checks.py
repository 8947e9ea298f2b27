from sklearn.utils.estimator_checks import parametrize_with_checks

import skqr


@parametrize_with_checks(
    [
        skqr.LinearQuantileRegressor(),
        skqr.LinearQuantileRegressor(0.3, alpha=0.01),
        skqr.compat.QuantileRegressor(),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
