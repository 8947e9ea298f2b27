import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import QuantileRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skqr
from skqr.metrics import coverage
from tests.support import simulate

mapie = pytest.importorskip("mapie.regression")

X, Y = simulate(2700, 3)
FIT, CALIBRATE, TEST = slice(201), slice(201, 700), slice(700, None)


def intervals(model, **options):
    model.conformalize(X[CALIBRATE], Y[CALIBRATE])
    return model.predict_interval(X[TEST], **options)[1][:, :, 0]


@pytest.mark.parametrize(
    "wrap", [lambda model: model, lambda m: make_pipeline(StandardScaler(), m)]
)
def test_the_compatible_class_stands_in_for_scikit_learns(wrap):
    ours, theirs = (
        intervals(mapie.ConformalizedQuantileRegressor(wrap(kind(alpha=0))).fit(X[FIT], Y[FIT]))
        for kind in (skqr.compat.QuantileRegressor, QuantileRegressor)
    )
    assert_allclose(ours, theirs, atol=1e-6)
    assert coverage(Y[TEST], ours) == pytest.approx(0.9, abs=0.04)


def test_prefit_models_give_the_intervals_of_our_own_calibration():
    models = [skqr.LinearQuantileRegressor(tau).fit(X[FIT], Y[FIT]) for tau in (0.05, 0.95, 0.5)]
    client = mapie.ConformalizedQuantileRegressor(models, prefit=True)
    theirs = intervals(client, symmetric_correction=True)
    band = FrozenEstimator(skqr.LinearQuantileRegressor([0.05, 0.95]).fit(X[FIT], Y[FIT]))
    ours = skqr.ConformalQuantileRegressor(band).fit(X[CALIBRATE], Y[CALIBRATE])
    assert_allclose(ours.predict_interval(X[TEST]), theirs)
