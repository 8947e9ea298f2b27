import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skqr import LinearQuantileRegressor, predict_distribution
from skqr.forecasting import covariate_profile


@pytest.fixture
def people():
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 80, 1000)
    stage = pd.Categorical(
        np.where(age > 60, "retired", "working"), ["working", "child", "retired"]
    )
    return pd.DataFrame(
        {"age": age, "stage": stage, "income": 100 * age + rng.normal(0, 500, 1000)}
    )


def test_other_columns_follow_their_weighted_regression(people):
    X, counts = people[["income", "age"]].to_numpy(), np.arange(1000) % 3
    line = np.polyfit(X[:, 1].repeat(counts), X[:, 0].repeat(counts), 1)
    ages = np.quantile(X[:, 1].repeat(counts), [0.02, 0.1, 0.9, 0.98], method="inverted_cdf")
    expected = np.c_[np.polyval(line, ages), ages]
    assert_allclose(covariate_profile(X, 1, sample_weight=counts), expected)


def test_the_profile_gives_the_mean_outcome_where_means_do_not(people):
    """The second example of Schulze (2004, section 2.2.3)."""
    X = people[["age", "income"]]
    y = 1000 - 10 * X.age + 0.2 * X.income + np.random.default_rng(1).normal(0, 200 - X.age)
    model = LinearQuantileRegressor(np.arange(1, 20) / 20).fit(X, y)
    rows = covariate_profile(X, "age", [25, 75])
    assert_allclose(predict_distribution(model, rows).mean(), [1250, 1750], rtol=0.02)
    at_means = predict_distribution(model, rows.assign(income=X.income.mean())).mean()
    assert at_means[0] > at_means[1]


def test_categories_keep_their_type(people):
    rows = covariate_profile(people, "age", [25, 78])
    assert rows.stage.dtype == people.stage.dtype
    assert list(rows.stage) == ["working", "retired"]
    assert list(rows) == list(people)


def test_a_categorical_column_gives_group_means(people):
    rows, means = covariate_profile(people, "stage"), people.groupby("stage", observed=True).mean()
    assert list(rows.stage) == ["working", "retired"]
    assert_allclose(rows[["age", "income"]], means)


def test_polars_frames_and_lists_give_the_same_rows(people):
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame(people.to_dict("list")).cast({"stage": pl.Categorical})
    rows, expected = covariate_profile(frame, "age"), covariate_profile(people, "age")
    assert rows.schema == frame.schema
    assert rows["stage"].to_list() == list(expected.stage)
    assert_allclose(rows["income"], expected.income)
    assert covariate_profile(frame[["stage"]], "stage").shape == (2, 1)
    listed = covariate_profile(people.to_numpy().tolist(), 0)
    assert list(listed[:, 1]) == list(expected.stage)


def test_timestamps_lose_no_digits():
    X = np.c_[1.7e9 + np.arange(7) / 3, 1e6 + np.arange(7)]
    assert_allclose(covariate_profile(X, 0, 1.7e9 + 1)[0, 1], 1e6 + 3, atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, ("height",), "'height'"),
        ({}, ("stage", ["child"]), "no level 'child'"),
        ({}, ("age", []), "values is empty"),
        ({"age": 1}, ("age",), "'age' is constant"),
        ({"income": np.nan}, ("age",), "'income' contains NaN"),
        ({"day": pd.Timestamp("2020-01-01")}, ("age",), "'day' holds dates"),
    ],
)
def test_bad_input_is_named(people, change, arguments, message):
    with pytest.raises(ValueError, match=message):
        covariate_profile(people.assign(**change), *arguments)
