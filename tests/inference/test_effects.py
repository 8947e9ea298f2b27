from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    KBinsDiscretizer,
    OneHotEncoder,
    SplineTransformer,
    StandardScaler,
)

import skqr
from skqr import LinearQuantileRegressor
from skqr.exceptions import BoundaryWarning, IdentificationWarning
from tests.zoo import CASES, for_inference


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.uniform(0, 2, 800), "d": rng.integers(2, size=800)})
    X["g"] = rng.choice(["u", "v", "w"], 800)
    return X, np.exp(X["x"] ** 2 / 4 + X["d"] / 2 + (X["g"] == "v") / 3 + rng.normal(size=800) / 4)


def inferred(model, X, y, method="kernel"):
    return skqr.infer(model.fit(X, y), X, y, method=method)


def slope(model, X, name, step=1e-6):
    high, low = (model.predict(X.assign(**{name: X[name] + s})) for s in (step, -step))
    return (high - low).mean(axis=0) / (2 * step)


def test_a_linear_models_effects_are_its_table(data):
    result = inferred(LinearQuantileRegressor([0.7, 0.3]), *data)
    expected = result.table().drop(index="(intercept)", level="term")
    for X in (data[0], pytest.importorskip("polars").from_pandas(data[0])):
        found = result.marginal_effects(X)
        assert found.index.tolist() == expected.index.tolist()
        assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


def test_scaling_and_one_hot_integers_are_seen_through(data):
    X, y = data[0].assign(g=data[0]["g"].map({"u": 3, "v": 5, "w": 8}), idle=0.5), data[1]
    encode = OneHotEncoder(handle_unknown="ignore"), ["g"]
    terms = make_column_transformer((StandardScaler(), ["x", "d"]), encode)
    found = inferred(make_pipeline(terms, LinearQuantileRegressor()), X, y).marginal_effects(X)
    assert found.loc[0.5].index.tolist() == ["x", "d", "g[5]", "g[8]"]
    expected = inferred(LinearQuantileRegressor(), *data).table()[1:]
    assert_allclose(found, expected, rtol=1e-5, atol=1e-12)


def test_splines_and_a_log_target_against_the_chain_rule(data):
    X, y = data
    terms = make_column_transformer(
        (SplineTransformer(extrapolation="continue", include_bias=False), ["x"]),
        ("passthrough", ["d"]),
    )
    inner = make_pipeline(terms, LinearQuantileRegressor())
    model = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp)
    result = inferred(model, X, y)
    found = result.marginal_effects(X).loc[0.5]
    assert found.index.tolist() == ["x", "d"]
    assert found.loc["x", "estimate"] == pytest.approx(slope(model, X, "x"), rel=1e-5)

    def gradient(rows):
        design = np.c_[np.ones(len(rows)), model.regressor_[0].transform(rows)]
        return model.predict(rows) @ design / len(rows)

    by_x = (gradient(X.assign(x=X["x"] + 1e-6)) - gradient(X.assign(x=X["x"] - 1e-6))) / 2e-6
    by_d = gradient(X.assign(d=1)) - gradient(X.assign(d=0))
    assert_allclose(found["std_error"], [np.sqrt(g @ result.cov @ g) for g in (by_x, by_d)], 1e-3)
    assert_allclose(result.quantile_limits(X[:3])["estimate"], model.predict(X[:3]))


@for_inference(lambda case: case is not CASES["binary"])
def test_every_model_gives_the_slope_of_its_predictions(case, call):
    X, y = case.data()
    model = case.make().fit(X, y)
    found = call(model, X, y).marginal_effects(X).droplevel("quantile")
    assert found.index.tolist() == ["a", "b"]
    # Whole numbers have no slope, so a count's effects are on the quantile of y + u.
    smooth = SimpleNamespace(predict=getattr(model, "predict_jittered", model.predict))
    assert_allclose(found["estimate"], [slope(smooth, X, name) for name in "ab"], rtol=0.01)
    assert found["std_error"].between(0.01, 0.6).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["box-cox", "censored", "transformed"])
def test_the_delta_method_agrees_with_the_bootstrap(name):
    X, y = CASES[name].data(1500)
    model = CASES[name].make(**{"lmbda_step": 0.01} if name == "box-cox" else {}).fit(X, y)
    theory = skqr.infer(model, X, y, method="auto" if name == "transformed" else "nid")
    drawn = skqr.bootstrap(model, X, y, n_resamples=80, random_state=0)
    assert_allclose(*(one.marginal_effects(X)["std_error"] for one in (theory, drawn)), rtol=0.35)


def test_weights_one_row_and_arrays(data):
    X, y = data[0][["x", "d"]].to_numpy(), data[1]
    result = inferred(skqr.BoxCoxQuantileRegressor(lmbda=0), X, y)
    at_one_row = result.marginal_effects(X[5:6], columns=0)
    assert_allclose(
        at_one_row, result.marginal_effects(X, columns="x0", sample_weight=np.eye(800)[5]), 1e-4
    )


def test_a_wide_factor_stays_sparse_and_is_left_out_aloud(data):
    X, y = data[0].assign(g=pd.Categorical(np.arange(800) % 160)), data[1]
    model = TransformedTargetRegressor(LinearQuantileRegressor(), func=np.log, inverse_func=np.exp)
    with pytest.warns(IdentificationWarning, match="Too few rows"):
        result = inferred(model, X, y, "adjusted")
    with pytest.warns(IdentificationWarning, match="leaves out 'g': it has 160 levels"):
        found = result.marginal_effects(X).loc[0.5, "x"]
    fitted, b = model.predict(X), result.params[0.5, "x"]
    gradient = b * fitted @ np.c_[np.ones(800), X[["x", "d"]], np.eye(160)[X["g"], 1:]] / 800
    gradient[1] += fitted.mean()
    assert found["std_error"] == pytest.approx(np.sqrt(gradient @ result.cov @ gradient), rel=1e-4)


def test_what_has_no_effect_to_give_says_so(data):
    X, y = data
    bins = make_column_transformer(
        (KBinsDiscretizer(3, strategy="uniform"), ["x"]), ("passthrough", ["d"])
    )
    result = inferred(make_pipeline(bins, LinearQuantileRegressor()), X, y)
    with pytest.warns(IdentificationWarning, match="'x': the predictions have no slope"):
        assert result.marginal_effects(X).loc[0.5].index.tolist() == ["d"]
    with pytest.warns(IdentificationWarning), pytest.raises(ValueError, match="No column of X"):
        result.marginal_effects(X, columns="x")
    with pytest.raises(ValueError, match="no column 'z'"):
        result.marginal_effects(X, columns="z")
    falling = TransformedTargetRegressor(
        LinearQuantileRegressor(), func=np.negative, inverse_func=np.negative
    )
    with pytest.raises(ValueError, match="transform falls"):
        inferred(falling, X, y).marginal_effects(X)


def through(terms, model=None):
    """The result and X, for whole years from 0 to 19."""
    rng = np.random.default_rng(0)
    X = rng.integers(20, size=(600, 1)).astype(float)
    y = 5 + X[:, 0] / 10 + (X[:, 0] >= 12) / 4 + rng.normal(size=600)
    steps = make_pipeline(FunctionTransformer(terms), model or LinearQuantileRegressor())
    return inferred(steps, X, y, "auto" if model else "kernel"), X


@pytest.mark.parametrize(
    "step",
    [
        lambda x: x >= 12,
        lambda x: x > 12,
        lambda x: x == 12,
        lambda x: x > 0,
        lambda x: x >= 19,
        lambda x: x // 5,
        lambda x: 1e-6 * (x >= 12),
    ],
)
def test_a_step_is_no_part_of_a_slope(step):
    result, X = through(lambda x: np.c_[x, step(x)])
    with pytest.warns(IdentificationWarning, match="leaves the step out"):
        assert_allclose(result.marginal_effects(X), result.table()[1:2], 1e-5, 1e-12)


def test_a_step_is_seen_on_one_row_and_through_a_transform():
    result, _ = through(lambda x: np.c_[x, x >= 12], skqr.TransformedNormalRegressor(lmbda=0))
    with pytest.warns(IdentificationWarning, match="leaves the step out"):
        found = result.marginal_effects(np.array([[12.0]]))["estimate"].item()
    fitted = result.quantile_limits(np.array([[12.0]]))["estimate"].item()
    assert found == pytest.approx(fitted * result.params.iloc[1], rel=1e-3)


def test_a_corner_takes_the_mean_of_its_slopes():
    result, X = through(lambda x: np.c_[x, (x - 12).clip(0)])
    share = np.mean(X > 12) + np.mean(X == 12) / 2
    assert_allclose(result.marginal_effects(X), result.contrast([[0, 1, share]]), 1e-5, 1e-12)


@pytest.mark.parametrize(
    ("root", "derivative"),
    [
        (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
        (lambda x: x**0.8, lambda x: 0.8 * x**-0.2),
        (lambda x: np.sqrt(19 - x), lambda x: -0.5 / np.sqrt(19 - x)),
        (lambda x: np.cbrt(x - 7), lambda x: np.abs(x - 7) ** (-2 / 3) / 3),
    ],
)
def test_rows_with_an_infinite_slope_are_left_out_aloud(root, derivative):
    result, X = through(root)
    with np.errstate(divide="ignore"):
        slopes = result.params.iloc[1] * derivative(X)
    with pytest.warns(BoundaryWarning, match=f"infinite at {np.isinf(slopes).sum()} of 600"):
        found = result.marginal_effects(X)
    assert found["estimate"].item() == pytest.approx(slopes[np.isfinite(slopes)].mean())


@pytest.mark.parametrize(
    ("term", "derivative"),
    [
        (lambda x: np.log1p(1e7 * x), lambda x: 1e7 / (1 + 1e7 * x)),
        (lambda x: np.arcsinh(1e5 * (x - 7)), lambda x: 1e5 / np.hypot(1, 1e5 * (x - 7))),
        (lambda x: np.log(19.0001 - x), lambda x: -1 / (19.0001 - x)),
    ],
)
def test_a_sharp_bend_is_not_taken_for_an_infinite_slope(term, derivative):
    result, X = through(term)
    expected = result.params.iloc[1] * derivative(X).mean()
    assert result.marginal_effects(X)["estimate"].item() == pytest.approx(expected, rel=2e-3)


def test_a_step_of_the_pipeline_that_looks_across_rows_is_refused():
    result, X = through(lambda x: x - x.mean())
    with pytest.raises(ValueError, match="depends on the rows that come with it"):
        result.marginal_effects(X)


@pytest.mark.parametrize(
    "model",
    [skqr.BoxCoxQuantileRegressor(lmbda=0.5, upper=9), skqr.CensoredQuantileRegressor(upper=9)],
)
def test_a_censored_effects_error_is_its_spread_under_the_estimates_law(model):
    """The mean slope is a staircase in the coefficients, whose gradient says nothing."""
    power = 2 if hasattr(model, "lmbda") else 1
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x = rng.uniform(0, 4, 400)
        y = ((1.5 + x / 2 + rng.normal(size=400) / 4) ** 2).clip(max=9)
        result = inferred(model, x[:, None], y)
        a, b = rng.multivariate_normal(result.params, result.cov, 2000).T[:, :, None]
        root = 1 + (a + b * x) / 2 if power == 2 else a + b * x
        slopes = b * root ** (power - 1) * (root**power < 9)
        error = result.marginal_effects(x[:, None])["std_error"].item()
        assert error == pytest.approx(slopes.mean(axis=1).std(), rel=0.1)


@pytest.mark.parametrize("origin", [0, 40, 2000])
@pytest.mark.parametrize("last", [StandardScaler(), SplineTransformer(include_bias=False)])
def test_a_cast_to_float32_leaves_the_effects(origin, last):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": origin + rng.integers(20, size=300), "b": rng.uniform(1, 5, 300)})
    y, effects = X["a"] + X["b"] ** 2 + rng.normal(size=300), []
    for dtype in np.float32, np.float64:
        cast = FunctionTransformer(
            pd.DataFrame.astype, kw_args={"dtype": dtype}, feature_names_out="one-to-one"
        )
        model = make_pipeline(cast, last, LinearQuantileRegressor()).fit(X, y)
        effects.append(skqr.infer(model, X, y, method="kernel").marginal_effects(X)["estimate"])
    assert_allclose(*effects, rtol=1e-3)


@pytest.mark.parametrize(
    ("orders", "dtype", "tolerance"), [(11, float, 2e-3), (40, float, 2e-3), (6, np.float32, 0.01)]
)
def test_a_logarithm_over_many_orders_of_magnitude_keeps_every_row(orders, dtype, tolerance):
    rng = np.random.default_rng(0)
    X = 10 ** rng.uniform(-orders / 2, orders / 2, (200, 1))
    logarithm = FunctionTransformer(lambda x: np.log(x.astype(dtype)))
    steps = make_pipeline(logarithm, LinearQuantileRegressor())
    result = inferred(steps, X, np.log(X[:, 0]) + rng.normal(size=200))
    for weights in np.ones(200), X[:, 0]:  # the second makes every row count alike
        found = result.marginal_effects(X, sample_weight=weights)["estimate"].item()
        expected = result.params.iloc[1] * np.average(1 / X[:, 0], weights=weights)
        assert found == pytest.approx(expected, rel=tolerance, abs=0)


def test_integers_that_a_pipeline_wraps_round_are_refused():
    X = pd.DataFrame({"a": np.arange(300) % 50}, dtype=np.uint8)
    y = np.random.default_rng(0).normal(size=300) + X["a"] / 9
    squares, logs = (
        inferred(make_pipeline(FunctionTransformer(term), LinearQuantileRegressor()), X, y)
        for term in (np.square, np.log1p)
    )
    with pytest.raises(ValueError, match="other terms of 'a' as uint8"):
        squares.marginal_effects(X)
    expected = logs.params.iloc[1] * (1 / (1.0 + X["a"])).mean()
    assert logs.marginal_effects(X)["estimate"].item() == pytest.approx(expected, rel=1e-3)


def test_a_dummy_may_be_of_any_type(data):
    X, y = data
    result = inferred(LinearQuantileRegressor(), X, y)
    for dtype in np.float16, np.uint8, bool, "boolean":
        found = result.marginal_effects(X.astype({"d": dtype}), columns="d")
        assert found["estimate"].item() == pytest.approx(result.params[0.5, "d"])


def test_weights_are_read_as_elsewhere(data):
    X, y = data
    result = inferred(skqr.BoxCoxQuantileRegressor(lmbda=0), X, y)
    expected = result.marginal_effects(X, sample_weight=X["x"])
    for weights in "x", 1e307 * X["x"]:
        assert_allclose(result.marginal_effects(X, sample_weight=weights), expected, 1e-6, 1e-12)
    with pytest.warns(UserWarning, match="labels of X in another order"):
        result.marginal_effects(X, sample_weight=X["x"][::-1])


def test_a_row_without_weight_gives_no_warning():
    result, X = through(np.sqrt)
    found = result.marginal_effects(X, sample_weight=X[:, 0] > 0)
    assert_allclose(found, result.marginal_effects(X[X[:, 0] > 0]), 1e-5, 1e-12)
