"""What the additive model's parameters promise, and how it works with the rest of skqr."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, ShuffleSplit

import skqr
from skqr import AdditiveQuantileRegressor
from skqr.metrics import coverage, pinball_loss

LEVELS = [0.1, 0.5, 0.9]


def data(n=400, seed=0):
    """In a, the centre goes up and down, and the spread grows so fast that low quantiles fall."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(0, 2, (n, 3)), columns=list("abc"))
    X["g"] = rng.choice(["u", "v"], n)
    noise = (0.1 + X.a / 2) * rng.normal(size=n)
    return X, 9 + X.a / 2 + np.sin(5 * X.a) + 3 * (X.b - 1) * (X.c - 1) + X.a * (X.g == "u") + noise


X, Y = data()


def fit(**options):
    return AdditiveQuantileRegressor(LEVELS, **options).fit(X, Y)


def along(model, column, values):
    """Predictions, by row, value and level."""
    rows = X.iloc[np.arange(20).repeat(len(values))].assign(**{column: np.tile(values, 20)})
    return model.predict(rows).reshape(20, len(values), -1)


def pairs(model):
    return {name for name in model.terms_.index if " × " in name}


@pytest.mark.parametrize("lmbda", [1, 0])
@pytest.mark.parametrize("direction", [1, -1])
def test_every_quantile_is_monotone_everywhere(direction, lmbda):
    model = AdditiveQuantileRegressor(LEVELS, monotonic_cst={"a": direction}, lmbda=lmbda)
    values = direction * np.linspace(-3, 5, 400)
    found = along(model.fit(X.assign(a=direction * X.a), Y), "a", values)
    assert np.diff(found, axis=1).min() >= 0
    assert (found[:, 250, 2] > found[:, 150, 2] + 1).all()
    assert np.diff(along(fit(lmbda=lmbda), "a", np.abs(values[150:])), axis=1).min() < -0.01


def test_directions_may_be_listed_as_in_scikit_learn():
    listed, named = fit(monotonic_cst=[1, 0, -1, 0]), fit(monotonic_cst={"a": 1, 2: -1})
    assert_array_equal(listed.predict(X), named.predict(X))


def test_every_quantile_repeats_with_the_period():
    model, values = fit(periodic={"a": 1.25}), np.arange(0, 80) / 64
    found = along(model, "a", values)
    assert np.ptp(found, axis=1).min() > 1
    for turns in (-3, 1, 1000):
        assert_array_equal(along(model, "a", values + 1.25 * turns), found)
    assert_allclose(along(model, "a", [1.25 - 1e-9]), found[:, :1], atol=1e-6)


def test_every_quantile_is_straight_in_a_linear_column():
    found = along(fit(linear="a", lmbda=1), "a", np.linspace(0.5, 500, 9))
    assert_allclose(np.diff(found, 2, axis=1), 0, atol=1e-8)
    slopes = (found[:, -1] - found[:, 0]) / 499.5
    assert (slopes[:, 2] > slopes[:, 0] + 0.5).all()


def test_interactions_are_found_counted_or_given():
    assert pairs(fit()) >= {"b × c", "a × g"}
    assert pairs(fit(interactions=1)) == {"b × c"}
    assert pairs(fit(interactions=0)) == pairs(fit(interactions=[])) == set()
    assert pairs(fit(interactions=[("g", "b"), (0, 2)])) == {"b × g", "a × c"}


def test_smoothing_takes_degrees_of_freedom_away():
    rough, usual, smooth = (fit(smoothing=one).terms_["df"]["a"] for one in (0.01, "auto", 1000))
    assert rough > usual > smooth + 1


def test_the_loss_is_that_of_predict():
    weights = np.arange(400) % 3 / 2
    model = AdditiveQuantileRegressor([0.9, 0.2]).fit(X, Y, weights)
    for k, tau in enumerate([0.9, 0.2]):
        loss = pinball_loss(Y, model.predict(X)[:, k], quantile=tau, sample_weight=weights)
        assert model.loss_[k] == pytest.approx(loss)


def test_workers_and_other_levels_change_nothing():
    levels = np.arange(1, 40) / 40
    one, two = (AdditiveQuantileRegressor(levels, n_jobs=n).fit(X, Y).predict(X) for n in (1, 2))
    assert_array_equal(one, two)
    assert (np.diff(one) >= 0).all()
    assert np.median(np.abs(AdditiveQuantileRegressor().fit(X, Y).predict(X) - one[:, 19])) < 1e-9


def test_it_shows_progress(capsys):
    fit(progress=True)
    assert "Curves" in capsys.readouterr().err
    fit()
    assert not capsys.readouterr().err


def test_declared_groups_give_intervals_for_new_groups():
    def sites(seed):
        rng, site = np.random.default_rng(seed), np.arange(2000) // 25
        X = pd.DataFrame(rng.normal(size=(80, 3))[site], columns=list("abc"))
        return X, X.a + rng.normal(size=80)[site] + rng.normal(size=2000) / 5, site

    (X, y, site), (new, outcomes, _) = sites(0), sites(1)
    declared = AdditiveQuantileRegressor([0.05, 0.95], cv=GroupKFold(8)).fit(X, y, groups=site)
    assert coverage(outcomes, declared.predict(new)) > 0.83
    assert coverage(outcomes, AdditiveQuantileRegressor([0.05, 0.95]).fit(X, y).predict(new)) < 0.6


@pytest.mark.filterwarnings("ignore:The training rows had no missing value in 'b'")
def test_the_conformal_wrapper_and_distributions_take_it():
    new, outcomes = data(3000, 1)
    new.loc[0, "b"] = np.nan
    wrapper = skqr.ConformalQuantileRegressor(AdditiveQuantileRegressor(), coverage=0.8, cv=0.5)
    found = coverage(outcomes, wrapper.fit(X, Y).predict_interval(new))
    assert found == pytest.approx(0.8, abs=0.06)
    model = fit()
    assert_allclose(skqr.predict_distribution(model, new).ppf(0.9), model.predict(new)[:, 2])


@pytest.mark.parametrize("call", [skqr.infer, skqr.bootstrap])
def test_inference_says_what_there_is_instead(call):
    with pytest.raises(TypeError, match=r"no standard errors.*ConformalQuantileRegressor"):
        call(fit(), X, Y)


def test_a_stored_model_holds_no_training_rows():
    small, large = (AdditiveQuantileRegressor().fit(*data(n)) for n in (2500, 10_000))
    assert len(pickle.dumps(large)) < len(pickle.dumps(small)) + 7500


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interactions": "all"}, "interactions must be 'auto', a count"),
        ({"interactions": ("a", "b")}, "list of pairs"),
        ({"interactions": -1}, "interactions"),
        ({"interactions": [("a", "z")]}, "interactions names 'z'"),
        ({"interactions": [("a", "a")]}, "paired with itself"),
        ({"interactions": [("a", "b")], "monotonic_cst": {"a": 1}}, "nor a monotone one"),
        ({"smoothing": 0}, "smoothing"),
        ({"lmbda": "log"}, "lmbda"),
        ({"lmbda": 500}, "overflows"),
        ({"linear": "g"}, "applies to numbers, but column 'g' holds labels"),
        ({"periodic": ["a"]}, "dict of column: period"),
        ({"periodic": {"a": 0}}, "period of 'a'"),
        ({"periodic": {"a": 1}, "linear": "a"}, "neither linear nor monotone"),
        ({"monotonic_cst": [1]}, "each of the 4 columns"),
        ({"monotonic_cst": {"a": 2}}, "only -1, 0 and 1"),
        ({"cv": ShuffleSplit(2, random_state=0)}, "never tests"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options)


def test_bad_data_are_named():
    model = AdditiveQuantileRegressor(lmbda=0)
    with pytest.raises(ValueError, match="lmbda=0 needs y > 0, but 400 of 400"):
        model.fit(X, -Y)
    with pytest.raises(ValueError, match="groups"):
        model.fit(X, Y, groups=X.g)
    for values in ("1,5", np.inf, 1e200):
        with pytest.raises(ValueError, match="Column 'b'"):
            model.fit(X.assign(b=values), Y)
    with pytest.raises(ValueError, match=r"Out of place: .*'a'"):
        model.fit(X, Y).predict(X[X.columns[::-1]])
    with pytest.raises(ValueError, match="Column 'b' holds dates"):
        model.predict(X.assign(b=pd.Timestamp(0)))
