import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skqr
from skqr import LinearQuantileRegressor, analyze
from tests.test_storage import PublicUnpickler

pytest.importorskip("formulaic")


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(1, 3, 400), "g": rng.choice(["u", "v"], 400)})
    frame = frame.assign(w=rng.uniform(1, 2, 400), firm=np.arange(400) % 40, unused=np.nan)
    return frame.assign(y=np.exp(frame["x"] + (frame["g"] == "v") + rng.normal(size=400) / 3))


def test_it_is_the_fit_and_the_inference_by_hand(data):
    options = {"method": "kernel", "sample_weight": "w", "groups": "firm", "quantile": [0.3, 0.6]}
    result = analyze("np.log(y) ~ g + x + I(x**2)", data, **options)
    X, y = data[["g", "x"]].assign(square=data["x"] ** 2), np.log(data["y"])
    model = LinearQuantileRegressor([0.3, 0.6]).fit(X, y, data["w"])
    expected = skqr.infer(
        model, X, y, method="kernel", sample_weight=data["w"], groups=data["firm"]
    )
    assert_allclose(result.table(), expected.table(), rtol=1e-6, atol=1e-12)
    assert result.response_name == "np.log(y)"
    assert result.wald_test("g").df == 2
    effects = result.marginal_effects(data)
    assert effects.loc[0.3].index.tolist() == ["x", "g[v]"]
    by_hand = result.contrast(f"x + {2 * data['x'].mean()} * I(x ** 2)")
    assert_allclose(effects.xs("x", level="term"), by_hand, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("by_name", [True, False])
def test_missing_rows_are_dropped_everywhere_and_counted(data, by_name):
    data = data.astype({"g": "string", "firm": "Int64"}).set_axis(np.arange(400) // 2)
    for row, name in enumerate(["y", "x", "g", "w", "firm"]):
        data.iloc[row, data.columns.get_loc(name)] = None
    given = {"sample_weight": "w", "groups": "firm"}
    options = given if by_name else {role: data[name] for role, name in given.items()}
    formula = "y ~ bs(center(x), df=3) + g"
    with pytest.warns(UserWarning, match=r"Dropped 5 of 400 rows with missing values: x \(1\)"):
        result = analyze(formula, data, method="kernel", **options)
    assert result.n_obs == 395
    assert "Dropped 5 of 400" in repr(result)
    assert_allclose(result.table(), analyze(formula, data[5:], method="kernel", **given).table())


def test_the_callers_functions_a_dot_and_no_intercept(data):
    def double(values):
        return 2 * values

    plain = analyze("y ~ .", data[["y", "x"]], method="kernel").params
    assert_allclose(analyze("y ~ double(x)", data, method="kernel").params, plain / [1, 2])
    assert analyze("y ~ g - 1", data, method="kernel").params[0.5].index.tolist() == [
        "g[u]",
        "g[v]",
    ]
    polars = pytest.importorskip("polars").from_pandas(data)
    assert analyze("y ~ x + g", polars, n_resamples=9).draws.shape == (9, 3)


def test_other_estimators_get_their_roles_and_outcomes(data):
    data = data.assign(z=data["x"] + np.sin(np.arange(400)) / 3, died=np.arange(400) % 5 > 0)
    panel = skqr.PanelQuantileRegressor(entity="firm")
    instrumental = skqr.IVQuantileRegressor(endogenous="x", instruments="z")
    for formula, model in (
        ("np.log(y) ~ x + g", panel),
        ("np.log(y) ~ x + g", instrumental),
        ("died + y ~ x + g", skqr.SurvivalQuantileRegressor(step=0.05)),
    ):
        result = analyze(formula, data, model, n_resamples=5)
        assert result.params[0.5, "x"] == pytest.approx(1, abs=0.15)
        assert not hasattr(model, "coef_")


def test_it_is_stored_by_public_names_and_predicts_new_rows(data):
    result = analyze("y ~ bs(x, df=4) + g", data, method="kernel")
    opened = PublicUnpickler(io.BytesIO(pickle.dumps(result))).load()
    assert_allclose(opened.quantile_limits(data[:1]), result.quantile_limits(data)[:1])
    with pytest.raises(ValueError, match="level that fit did not see"):
        result.quantile_limits(data[:1].assign(g="new"))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + g", "of the form 'y ~ x'"),
        ("~ x", "of the form 'y ~ x'"),
        ("I(~(x > 2))", "of the form 'y ~ x'"),
        ("y ~ x ~ g", "Cannot read the formula"),
        ("y ~ x | firm", "only one part"),
        ("y ~ np.log(x - 2)", "no value for some rows"),
        ("y ~ unused", r"Every row has a missing value: unused \(400\)"),
        ("g ~ x", "outcome must be numbers"),
        ("y ~ x + nothing", "nothing"),
        ("y ~ x + (g", "Cannot read the formula"),
        ("y ~ I(x +)", "Cannot read the formula"),
        ("y ~ 1", "a term besides the intercept"),
        ("y + w ~ x", r"outcomes \['y', 'w'\]. Analyze one at a time"),
    ],
)
def test_bad_formulas(data, formula, message):
    with pytest.raises(ValueError, match=message):
        analyze(formula, data)


def test_a_column_of_ones_gives_a_plain_quantile(data):
    result = analyze("y ~ ones - 1", data[1:].assign(ones=1), method="kernel")
    assert result.params.item() == pytest.approx(data["y"][1:].median())


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I(x / np.max(x))",
        "I(x > x.median())",
        "I(x.rank())",
        "C(np.digitize(x, x.quantile([0.3, 0.6])))",
        "I(x.groupby(firm).transform('mean'))",
        "g:I(np.cumsum(x))",
    ],
)
def test_a_term_that_looks_across_rows_is_fitted_but_never_taken_afresh(data, term):
    result = analyze(f"np.log(y) ~ w + {term}", data, method="nid")
    assert len(result.quantile_limits(data.assign(w=1.0))) == 400
    for use in (result.marginal_effects, lambda rows: result.quantile_limits(rows[:50])):
        with pytest.raises(ValueError, match=r"computed afresh.*center\(x\)"):
            use(data)


@pytest.mark.parametrize("term", ["center(x)", "scale(x):g", "poly(x, 2)", "C(firm // 20)"])
def test_a_term_that_keeps_what_it_learnt_takes_any_rows(data, term):
    result = analyze(f"np.log(y) ~ {term}", data, method="nid")
    assert_allclose(result.quantile_limits(data[:3]), result.quantile_limits(data)[:3])


def test_a_term_may_be_spaced_as_in_the_formula(data):
    result = analyze("np.log(y) ~ x + I(x**2)", data, method="nid")
    assert_allclose(result.contrast("-x / (2*I(x**2))"), result.contrast("-x / (2 * I(x ** 2))"))


def test_effects_pass_over_unused_columns_in_silence_and_name_missing_values(data):
    result = analyze("np.log(y) ~ x", data, method="nid")
    assert result.marginal_effects(data[:1]).index.tolist() == [(0.5, "x")]
    with pytest.raises(ValueError, match=r"missing values: x \(2\)"):
        result.marginal_effects(data.assign(x=data["x"][2:]))


def years(dtype):
    rng = np.random.default_rng(0)
    year = rng.integers(1920, 1968, 500)
    y = 0.01 * (year - 1950.0) ** 2 + rng.normal(size=500)
    return pd.DataFrame({"year": year, "y": y}).astype({"year": dtype})


@pytest.mark.parametrize("dtype", ["int16", "uint16", "Int16"])
def test_the_squares_of_small_integers_do_not_wrap_round(dtype):
    small, wide = (analyze("y ~ year + I(year**2)", years(one)) for one in (dtype, "float64"))
    assert_allclose(small.params, wide.params)


def terms(formula, frame):
    return skqr.FormulaTerms(formula).fit_transform(frame)


@pytest.mark.parametrize("dtype", ["uint64", "UInt64", "float16", "Float32", "Sparse[float32]"])
def test_a_columns_storage_does_not_change_its_terms(dtype):
    formula = "I(1950 - year) + I(year**3) + np.log(year) + year:y"
    assert_allclose(terms(formula, years(dtype)), terms(formula, years("float64")), 1e-14)


def test_a_float32_meets_a_threshold_as_it_was_written():
    frame = pd.DataFrame({"x": np.float32([0, 0.1, 0.7, 1 / 3, 2**24 + 2])})
    found = terms("I(x >= 0.7) + I(x > 0.1) + I(x)", frame).to_numpy().T
    assert found[:2].tolist() == [[0, 0, 1, 0, 1], [0, 0, 1, 1, 1]]
    assert found[2].astype(np.float32).tolist() == frame["x"].tolist()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(year**6 / 1e20)", r"overflow.*astype\({'year': 'float64'}\)"),
        ("big:large", "overflow"),
        ("I(a + b)", "booleans add as 'or'"),
        ("I(((year > 1930) + ~(y > 1)) / 2)", "adds comparisons"),
    ],
)
def test_arithmetic_that_a_type_would_spoil_is_refused(formula, message):
    data = years("int64").eval("a = y > 0\nb = y > 1\nbig = year**3\nlarge = big + 1")
    with pytest.raises(ValueError, match=message):
        terms(f"I(a & ~b) + {formula}", data)
    with pytest.raises(ValueError, match=message):
        analyze(f"{formula} ~ y", data)


def test_new_rows_may_not_overflow_either():
    step = skqr.FormulaTerms("I(year**5)").fit(years("int64"))
    with pytest.raises(ValueError, match="overflow"):
        step.transform(pd.DataFrame({"year": [9000]}))


def test_labels_and_masks_keep_their_types():
    frame = pd.DataFrame({"k": np.uint64([1, 2, 1, 2]), "on": [True, True, False, False]})
    frame["id"] = np.uint64(2**63) + frame["k"]
    found = terms("C(k) + I(~on) + I(id % 2) + I(1 * (k > 1) + on) + C(on):k", frame)
    assert found["C(k)[T.2]"].tolist() == [0, 1, 0, 1]
    assert found.iloc[:, 1:4].T.to_numpy().tolist() == [[0, 0, 1, 1], [1, 0, 1, 0], [1, 2, 0, 1]]


@pytest.mark.parametrize("flag", [bool, "boolean", object, "category"])
def test_1_is_true_in_new_rows_and_true_is_1(flag):
    numbers = pd.DataFrame({"k": [1, 0]})
    flags = (numbers == 1).astype(flag)
    for fitted, new in (flags, numbers), (flags, 1.0 * numbers), (numbers, flags):
        assert skqr.FormulaTerms("C(k)").fit(fitted).transform(new).iloc[:, 0].tolist() == [1, 0]


def test_a_dot_leaves_out_the_weights_and_clusters(data):
    data, options = data[["y", "x", "w", "firm"]], {"method": "kernel", "groups": ["firm"]}
    result = analyze("y ~ .", data, sample_weight="w", **options)
    assert result.params[0.5].index.tolist() == ["(intercept)", "x"]
    assert "firm" in analyze("y ~ . + firm", data, sample_weight=2, **options).params[0.5]


@pytest.mark.parametrize(
    ("formula", "product"),
    [("g * x", "g:x"), ("x * g", "x:g"), ("C(g, contr.treatment('u')) * x", "g:x")],
)
def test_a_factors_name_stands_for_its_own_levels_in_any_order(data, formula, product):
    result = analyze(f"np.log(y) ~ {formula}", data, method="kernel")
    X = data[["g", "x"]].assign(both=(data["g"] == "v") * data["x"])
    y = np.log(data["y"])
    expected = skqr.infer(LinearQuantileRegressor().fit(X, y), X, y, method="kernel")
    for ours, theirs in ("g", "g"), (product, "both"):
        assert_allclose(result.contrast(ours), expected.contrast(theirs), 1e-6, 1e-12)


def test_the_effect_through_one_term_in_float32():
    data = years("float64")
    result = analyze("y ~ year + I(year.astype('float32')**2)", data, method="kernel")
    _, slope, bend = result.params
    exact = slope + 2 * bend * data["year"].mean()
    assert_allclose(result.marginal_effects(data)["estimate"], exact, rtol=0.01)


def test_options_reach_the_call_that_takes_them_and_clusters_reach_the_table(data):
    result = analyze("y ~ x", data[:100], method="auto", n_resamples=50)
    X, y = data[["x"]][:100], data["y"][:100]
    direct = skqr.infer(skqr.LinearQuantileRegressor().fit(X, y), X, y, n_resamples=50)
    assert_allclose(result.table(), direct.table())
    assert "clusters" not in result.summary().index
    table = analyze("y ~ x", data, groups="firm").summary()
    assert set(table.loc["clusters"]) == {str(data["firm"].nunique())}
    with pytest.raises(TypeError, match=r"no option 'cluster'.*Clusters are groups"):
        analyze("y ~ x", data, cluster="firm")
