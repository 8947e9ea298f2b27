import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.inspection import partial_dependence
from sklearn.linear_model import LinearRegression

import skqr
from skqr.plots import EffectDisplay
from tests.test_hard_inputs import doubts_allowed
from tests.zoo import for_cases

RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.normal(size=150), "b": RNG.integers(50, size=150)})
X[r"$\g$"] = RNG.choice(["u", "v", r"$\w$"], 150)
Y = pd.Series(X.a + X.b / 9 + RNG.normal(size=150), name="height")
LINEAR = skqr.LinearQuantileRegressor([0.9, 0.1, 0.5]).fit(X, Y)
DATES = pd.DataFrame({"when": pd.date_range("2024-01-01", periods=24 * 140, freq="h"), "a": 1.0})


class Known:
    """A model whose median is a given function of the columns."""

    quantile_ = 0.5

    def __init__(self, function):
        self.function = function

    def predict(self, X):
        return np.asarray(self.function(X if isinstance(X, pd.DataFrame) else X.to_pandas()), float)


def draw(*arguments, **options):
    return EffectDisplay.from_estimator(*arguments, **options)


def test_each_curve_is_the_mean_prediction_with_the_column_set():
    display = draw(LINEAR, X)
    assert [ax.get_xlabel() for ax in display.axes_] == X.columns.tolist()
    assert display.axes_[0].get_ylabel() == "height"
    assert [line.get_label() for line in display.lines_[:3]] == ["τ = 0.1", "τ = 0.5", "τ = 0.9"]
    for name, effect in zip(X, display.effects, strict=True):
        for value in effect.index[[0, -1]]:
            expected = LINEAR.predict(X.assign(**{name: value})).mean(axis=0)[[1, 2, 0]]
            assert_allclose(effect.loc[value], expected)
    assert_allclose(display.lines_[2].get_xydata(), display.effects[0][0.9].reset_index())


def test_another_librarys_model_gives_scikit_learns_partial_dependence():
    rows, weights = X[["a", "b"]].to_numpy().round(), np.arange(150) % 3 + 1
    model = GradientBoostingRegressor(loss="quantile", alpha=0.8, n_estimators=5).fit(rows, Y)
    expected = partial_dependence(model, rows, [0], method="brute", sample_weight=weights)
    (effect,) = draw(model, rows, 0, sample_weight=weights).effects
    assert_allclose(effect.index, expected["grid_values"][0])
    assert_allclose(effect[0.8], expected["average"][0])


def test_a_sample_of_rows_follows_the_weights():
    (effect,) = draw(Known(lambda X: X.b), X, "a", sample_weight=X.b**4, n_rows=100).effects
    assert_allclose(effect, np.average(X.b, weights=X.b**4), atol=2)


def test_a_pair_of_numbers_is_a_map_and_a_pair_with_labels_is_curves():
    display = draw(Known(lambda X: X.a * X.b**2), X, "a", by="b")
    a, b = (display.effects[0].index.unique(name) for name in "ab")
    assert_allclose(display.maps_[0].get_array(), np.outer(b**2, a))
    display = draw(LINEAR, X, "a", by=r"$\g$", quantile=[0.9, 0.1])
    assert [ax.get_title() for ax in display.axes_] == ["τ = 0.1", "τ = 0.9"]
    assert [line.get_label() for line in display.lines_] == [r"$\w$", "u", "v"] * 2
    assert_allclose(display.lines_[4].get_ydata(), display.effects[0][0.9].xs("u", level=1))
    assert len(draw(LINEAR, X, r"$\g$", by="a", quantile=0.5).lines_) == 5


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_a_date_and_its_parts_are_drawn_apart(library):
    def function(X):
        return X.when.dt.hour + 100 * X.when.dt.day_of_week + 1e4 * (X.when > "2024-03-11")

    module = pytest.importorskip(library)
    rows = {"pandas": pd.DataFrame, "polars": getattr(module, "from_pandas", None)}.get(library)
    rows = (rows or module.table)(DATES)
    columns = ["when", "when (time of day)", "when (weekday)"]
    trend, hours, days = (one[0.5] for one in draw(Known(function), rows, columns).effects)
    assert np.ptp(trend[:"2024-03-05"]) == pytest.approx(0, abs=1e-9)
    assert trend.iloc[-1] - trend.iloc[0] == pytest.approx(1e4)
    assert_allclose(hours - hours.iloc[0], np.arange(24), atol=10)
    assert days["Sun"] - days["Tue"] == pytest.approx(500)
    (pair,) = draw(Known(function), rows, columns[1], by=columns[2], n_rows=5).effects
    assert pair[0.5][23, "Sun"] - pair[0.5][1, "Tue"] == pytest.approx(522)


def test_missing_values_and_other_frames():
    pl = pytest.importorskip("polars")
    holes = X.mask(RNG.random(X.shape) < 0.1).assign(flag=X.a > 0)
    model = skqr.AdditiveQuantileRegressor([0.2, 0.8]).fit(holes, Y)
    ours, theirs = (draw(model, rows, n_points=6) for rows in (holes, pl.from_pandas(holes)))
    for one, other in zip(ours.effects, theirs.effects, strict=True):
        pd.testing.assert_frame_equal(one, other)
        assert np.isfinite(one).all(axis=None)


@for_cases()
def test_every_model_can_be_drawn(case):
    X, y = case.data(96)
    with doubts_allowed():
        model = case.make().fit(X, y)
    (effect,) = draw(model, X, "a", n_points=4).effects
    assert (np.diff(effect, axis=0) >= 0).all()
    assert np.ptp(effect.to_numpy()) > 1


def test_centred_curves_on_the_callers_axes(pyplot):
    ax = pyplot.subplots()[1]
    display = draw(LINEAR, X, "b", centered=True, ax=ax)
    assert display.axes_[0] is ax
    assert_allclose(display.effects[0].mean(), 0, atol=1e-12)


def test_the_picture_says_when_labels_are_left_out():
    rows = X.assign(shop=[f"s{k}" for k in np.arange(150) % 110 % 20])
    model = Known(lambda X: X.a)
    assert draw(model, rows, "shop").axes_[0].get_xlabel() == "shop (the 15 commonest of 20)"
    whole = draw(model, rows, "shop", n_points=20)
    assert (whole.axes_[0].get_xlabel(), len(whole.effects[0])) == ("shop", 20)
    (legend,) = draw(model, rows, "a", by="shop").figure_.legends
    assert legend.get_title().get_text() == "shop (the 7 commonest of 20)"


def test_on_the_callers_axes_a_pair_has_one_scale_and_the_legend_hides_nothing(pyplot):
    figure, axes = pyplot.subplots(1, 3, figsize=(12, 3))
    display = draw(LINEAR, X, "a", by=r"$\g$", ax=axes)
    assert len({ax.get_ylim() for ax in axes}) == 1
    figure.draw_without_rendering()
    highest = axes[0].transData.transform((0, display.effects[0].max(axis=None)))[1]
    assert highest < axes[0].get_legend().get_window_extent().y0


def test_the_level_of_a_model_that_does_not_tell_must_be_said():
    model = LinearRegression().fit(X[["a"]], Y)
    with pytest.raises(ValueError, match="Cannot tell which quantile"):
        draw(model, X[["a"]])
    assert draw(model, X[["a"]], quantile=0.5).effects[0].columns.tolist() == [0.5]
    with pytest.raises(ValueError, match="predicts 1 values a row at 2"):
        draw(model, X[["a"]], quantile=[0.1, 0.9])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "z"}, "columns names 'z'"),
        ({"columns": []}, "Name one or more"),
        ({"columns": "a (weekday)"}, "holds no dates"),
        ({"by": "a"}, "pair with one column"),
        ({"columns": "a", "by": 0}, "another column than 'a'"),
        ({"quantile": 0.3}, "among the levels"),
        ({"n_points": 1}, "n_points"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        draw(LINEAR, X, **options)


def test_by_default_a_date_also_shows_the_parts_that_whole_weeks_hide():
    model = Known(lambda X: 8 * (X.when.dt.day_of_week > 4))
    for rows, parts in ((DATES, ["time of day", "weekday"]), (DATES[::24], ["weekday"])):
        effects = draw(model, rows[["when"]], n_rows=5).effects
        assert [one.index.name for one in effects] == ["when", *(f"when ({p})" for p in parts)]
        assert_allclose(effects[-1][0.5], [0, 0, 0, 0, 0, 8, 8])


def test_equal_markers_of_one_label_stand_side_by_side():
    rows = X.assign(other=np.resize(["p", "q"], len(X)))
    first, second = draw(Known(lambda X: X.a), rows, r"$\g$", by="other").lines_
    assert_allclose(first.get_ydata(), second.get_ydata())
    assert (first.get_xdata() < second.get_xdata()).all()
    assert_allclose((first.get_xdata() + second.get_xdata()) / 2, [0, 1, 2])
