import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skqr import BinaryQuantileClassifier, LinearQuantileRegressor
from skqr.inputs.schema import Schema
from skqr.metrics import pinball_loss

hypothesis = pytest.importorskip("hypothesis")
pl = pytest.importorskip("polars")
st = hypothesis.strategies
seeded = hypothesis.settings(derandomize=True, deadline=None, database=None, max_examples=150)

NUMERIC = ["float64", "float32", "int8", "uint16", "Int64", "Float32", "double[pyarrow]", "object"]


@st.composite
def frames(draw):
    n_rows = draw(st.integers(1, 6))
    names = draw(
        st.lists(st.text("ab<$ é", min_size=1, max_size=3), min_size=1, max_size=4, unique=True)
    )
    columns = {}
    for name in names:
        values = draw(st.lists(st.integers(0, 3), min_size=n_rows, max_size=n_rows))
        kind = draw(st.sampled_from([*NUMERIC, "bool", "boolean", "category", "category"]))
        if kind == "category":
            columns[name] = pd.Categorical.from_codes(values, draw(st.permutations("wxyz")))
        else:
            columns[name] = pd.Series(np.minimum(values, 1) if "bool" in kind else values).astype(
                kind
            )
    return pd.DataFrame(columns).set_axis(draw(st.permutations(range(n_rows))))


@seeded
@hypothesis.given(frames())
def test_any_frame_is_encoded_as_pandas_would_and_left_alone(frame):
    before, parts = frame.copy(deep=True), []
    for name, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            dummies = pd.get_dummies(column.cat.remove_unused_categories(), drop_first=True)
            column = dummies.rename(columns=f"{name}[{{}}]".format)
        parts.append(column.astype(float))
    expected, (schema, features) = pd.concat(parts, axis=1), Schema.learn(frame, "A model")
    assert schema.term_names() == list(expected)
    assert_array_equal(features.X, expected)
    assert_array_equal(schema.read(frame[-1:], "A model").X, expected[-1:])
    assert frame.equals(before)


anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 3)
    | st.floats()
    | st.sampled_from(["auto", "", 0.3]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("a"), inner),
    max_leaves=3,
)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@hypothesis.settings(seeded, max_examples=600)
@hypothesis.given(st.sampled_from(sorted(LinearQuantileRegressor().get_params())), anything)
@hypothesis.example("alpha", 1e-200)
@hypothesis.example("alpha", 3e307)
def test_any_parameter_value_fits_or_is_named_in_the_error(name, value):
    X, y = np.arange(12.0).reshape(6, 2) ** 2, np.array([3, 1, 4, 1, 5, 9])
    model = LinearQuantileRegressor(progress=False).set_params(**{name: value})
    try:
        message = name * bool(np.isfinite(model.fit(X, y).predict(X)).all())
    except ValueError as error:
        message = str(error)
    assert name in message


@pytest.fixture
def regions():
    frame = pd.DataFrame({"region": ["south", "north", "west"] * 4, "age": np.arange(12) ** 2})
    return frame, frame["age"] + 10 * (frame["region"] == "south")


def test_levels_are_matched_by_label_across_libraries(regions):
    X, y = regions
    model = LinearQuantileRegressor().fit(pl.from_pandas(X).cast({"region": pl.Categorical}), y)
    assert model.term_names_.tolist() == ["region[south]", "region[west]", "age"]
    reversed_levels = X.astype({"region": pd.CategoricalDtype(["west", "south", "north"])})
    for other in (X, reversed_levels, pl.from_pandas(X)):
        assert_allclose(model.predict(other), y, atol=1e-9)
    ordered = pl.from_pandas(X).cast({"region": pl.Enum(["west", "south", "north"])})
    assert model.fit(ordered, y).term_names_[1] == "region[north]"


def test_errors_name_the_column_and_the_remedy(regions):
    X, y = regions
    model = LinearQuantileRegressor(handle_unknown="error").fit(X, y)
    for changed, message in [
        (X.assign(region="east"), "'region' has levels that fit did not see: 'east'"),
        (X.assign(region=None), "'region' has 12 missing"),
        (X.assign(age=pd.array([None] * 12, "Int64")), "'age' has 12 missing.*SimpleImputer"),
        (X.drop(columns="age"), "now missing:\n- age"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(changed)
    with pytest.raises(ValueError, match="several columns named 'age'"):
        model.fit(X[["age", "age"]], y)
    with pytest.raises(ValueError, match="'x1' holds text"):
        model.fit([[1, "1,5"], [2, "2"]], [1, 2])
    with pytest.raises(ValueError, match="'x0' has 1 missing"):
        model.fit(np.ma.masked_less([[1], [2]], 2), [1, 2])


def test_an_ordered_arrow_dictionary_keeps_its_order():
    pa = pytest.importorskip("pyarrow")
    labels = pd.Categorical(["high", "low", "mid"], ["low", "mid", "high"], ordered=True)
    table = pa.Table.from_pandas(pd.DataFrame({"g": labels}))
    for X in table, table.to_pandas(types_mapper=pd.ArrowDtype):
        assert Schema.learn(X, "A model")[0].term_names() == ["g[mid]", "g[high]"]


def test_sparse_values_may_be_strided():
    X = sparse.csr_array(np.array([[1.0], [2.0], [4.0]]) + 5j).real
    assert_allclose(LinearQuantileRegressor().fit(X, [2, 4, 8]).coef_, [2])


@pytest.mark.parametrize("dtype", ["boolean", "bool[pyarrow]", "Int64", "string", "category"])
def test_class_labels_of_pandas_own_types(dtype):
    X = np.arange(20.0)[:, None]
    y = pd.Series(X[:, 0] > 8).astype(dtype)
    assert BinaryQuantileClassifier(n_restarts=1).fit(X, y).score(X, y) == 1


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(list("abcd")),
        pd.Index([1, 1, 2, 3]),
        pd.MultiIndex.from_product([[1, 2], ["a", "b"]]),
    ],
)
def test_metrics_doubt_only_the_same_labels_in_another_order(index):
    y = pd.Series([1.0, 2, 3, 4], index)
    with pytest.warns(UserWarning, match="index of y_pred has the labels of y_true"):
        assert pinball_loss(y, y[::-1], quantile=0.5) == 1
    assert pinball_loss(y, y[::-1].reset_index(drop=True), quantile=0.5) == 1
