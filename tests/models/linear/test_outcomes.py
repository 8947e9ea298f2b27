import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import cross_val_score

import skqr
from skqr import LinearQuantileRegressor, metrics
from tests.support import check_loss, least_objective, simulate

X = simulate(120, 3)[0]
Y = np.column_stack([X @ [j, 1, -1] + simulate(120, 1, j)[1] * (1 + j) for j in range(4)])
FRAME = pd.DataFrame(Y, columns=list("abcd"))
LEVELS = [0.8, 0.1, 0.5]


def test_each_outcome_reaches_its_optimum():
    predicted = LinearQuantileRegressor(0.3).fit(X, Y).predict(X)
    for j in range(4):
        least = least_objective(X, Y[:, j], 0.3)
        assert check_loss(Y[:, j] - predicted[:, j], 0.3) == pytest.approx(least)


@pytest.mark.parametrize("quantile", [0.3, [0.3], LEVELS])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fit_intercept": False, "noncrossing": None},
        {"alpha": 0.1},
        {"alpha": 0.1, "l1_ratio": 0.5},
        {"positive": True, "noncrossing": "constrain"},
        {"noncrossing": "restricted"},
    ],
    ids=str,
)
def test_many_outcomes_are_the_separate_fits(quantile, options):
    weights = np.arange(120) % 3
    model = LinearQuantileRegressor(quantile, **options).fit(X, Y, weights)
    alone = [LinearQuantileRegressor(quantile, **options).fit(X, y, weights) for y in Y.T]
    for name in ("coef_", "intercept_", "loss_"):
        assert_allclose(getattr(model, name), [getattr(one, name) for one in alone], atol=1e-8)
    expected = np.stack([one.predict(50 * X) for one in alone], axis=1)
    assert_allclose(model.predict(50 * X), expected, atol=1e-6)
    assert model.score(X, Y) == pytest.approx(
        np.mean([*map(lambda m, y: m.score(X, y), alone, Y.T)])
    )


def test_containers_workers_and_storage_change_nothing():
    pl = pytest.importorskip("polars")
    expected = LinearQuantileRegressor(LEVELS).fit(X, Y).predict(X)
    for given in (Y.tolist(), FRAME, pl.from_pandas(FRAME)):
        model = LinearQuantileRegressor(LEVELS, n_jobs=2).fit(X, given)
        assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), expected)
    assert model.outcome_names_.tolist() == list("abcd")
    assert_allclose(model.fit(sparse.csr_array(X), Y).predict(sparse.csr_array(X)), expected)
    with pytest.raises(TypeError, match="compute"):
        model.predict(pytest.importorskip("dask.array").from_array(X))


def test_a_warm_start_saves_pivots_and_survives_a_change_of_shape():
    model = LinearQuantileRegressor(LEVELS, warm_start=True).fit(X, Y)
    cold = model.n_iter_.sum()
    assert model.fit(X, Y).n_iter_.sum() < cold
    for y in (Y[:, :3], Y[:, 0], Y[:, :3]):
        assert_allclose(model.fit(X, y).coef_, LinearQuantileRegressor(LEVELS).fit(X, y).coef_)
        assert hasattr(model, "outcome_names_") == (y.ndim == 2)


@pytest.mark.parametrize("quantile", [0.5, LEVELS])
def test_one_outcome_can_be_taken_out_for_inference(quantile):
    model = LinearQuantileRegressor(quantile).fit(X, FRAME)
    alone, taken = LinearQuantileRegressor(quantile).fit(X, FRAME["c"]), model.for_outcome("c")
    assert vars(taken).keys() == vars(alone).keys()
    tables = (skqr.infer(one, X, FRAME["c"], method="kernel").table() for one in (taken, alone))
    assert_allclose(*tables)
    assert model.predict(X).shape[1] == 4
    with pytest.raises(ValueError, match="for_outcome"):
        skqr.infer(model, X, FRAME)
    with pytest.raises(ValueError, match="one of 'a', 'b'"):
        model.for_outcome(0)


def test_the_metrics_score_each_outcome_as_they_would_alone():
    predicted, weights = LinearQuantileRegressor(LEVELS).fit(X, Y).predict(X), np.arange(120) % 4
    for score, given, options in [
        (metrics.pinball_loss, predicted, {"quantile": LEVELS}),
        (metrics.pinball_loss, predicted[..., 0], {"quantile": 0.8}),
        (metrics.d2_pinball_score, predicted, {"quantile": LEVELS}),
        (metrics.crps, predicted, {"quantile": LEVELS}),
        (metrics.coverage, predicted[..., [1, 0]], {}),
        (metrics.interval_score, predicted[..., [1, 0]], {"coverage": 0.7}),
    ]:
        raw = options | {"sample_weight": weights, "multioutput": "raw_values"}
        alone = np.squeeze([score(Y[:, j], given[:, j], **raw) for j in range(4)])
        together = score(FRAME, given, **raw)
        assert (together.shape, together.dtype) == (alone.shape, alone.dtype)
        assert_allclose(together, alone)
        assert score(Y, given, sample_weight=weights, **options) == pytest.approx(alone.mean())
    with pytest.raises(ValueError, match=r"the shape of y_true, \(120, 4\)"):
        metrics.pinball_loss(Y, predicted[:, 0], quantile=LEVELS)


@pytest.mark.parametrize("make", [metrics.make_pinball_scorer, metrics.make_laplace_scorer])
def test_scorers_average_over_the_outcomes(make):
    def scores(y):
        return cross_val_score(LinearQuantileRegressor(LEVELS), X, y, cv=2, scoring=make())

    assert_allclose(scores(Y), np.mean([scores(y) for y in Y.T], axis=0))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (FRAME.assign(b=FRAME["b"].shift(-2), d=np.inf), "(?s)'b' of y has 2 missing.*'d' of y"),
        (FRAME.assign(c="high"), "'c' of y holds text"),
        (Y[1:], "119 rows for 120"),
        (Y[:, :, None], "1d array"),
    ],
)
def test_a_bad_outcome_is_named(y, message):
    with pytest.raises(ValueError, match=message):
        LinearQuantileRegressor().fit(X, y)
