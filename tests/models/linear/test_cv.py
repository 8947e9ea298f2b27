import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, TimeSeriesSplit
from sklearn.utils.estimator_checks import parametrize_with_checks

import skqr
from skqr import LinearQuantileRegressor, LinearQuantileRegressorCV
from skqr.metrics import make_pinball_scorer
from tests.support import check_loss, least_objective, simulate


def sparse_truth(n=120, p=10):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, 2 * X[:, 0] - X[:, 1] + rng.standard_t(3, n)


@pytest.mark.parametrize(
    ("parameters", "shape"),
    [
        ({}, (120, 10)),
        ({}, (48, 80)),
        ({"l1_ratio": 0.5}, (60, 5)),
        ({"l1_ratio": 0.0}, (60, 5)),
        ({"positive": True, "fit_intercept": False}, (120, 10)),
    ],
)
def test_warm_paths_equal_a_search_of_cold_fits(parameters, shape):
    (X, y), cv = sparse_truth(*shape), TimeSeriesSplit(3)
    model = LinearQuantileRegressorCV(0.7, alphas=6, cv=cv, **parameters).fit(X, y)
    search = GridSearchCV(
        LinearQuantileRegressor(0.7, **parameters),
        {"alpha": list(model.alphas_)},
        scoring=make_pinball_scorer(),
        cv=cv,
    ).fit(X, y)
    cold = [-search.cv_results_[f"split{k}_test_score"] for k in range(3)]
    assert_allclose(model.loss_path_, np.transpose(cold), rtol=1e-6)
    assert model.alpha_ == search.best_params_["alpha"]
    assert_allclose(model.predict(X), search.predict(X), atol=1e-6)


def test_the_last_fit_is_optimal_at_the_chosen_penalty():
    X, y = sparse_truth()
    model = LinearQuantileRegressorCV(0.3).fit(sparse.csr_array(X), y)
    reached = check_loss(y - model.predict(X), 0.3) + model.alpha_ * np.abs(model.coef_).sum()
    assert reached == pytest.approx(least_objective(X, y, 0.3, alpha=model.alpha_))
    assert model.alphas_[-1] < model.alpha_ < model.alphas_[0]


@pytest.mark.parametrize("intercept", [True, False])
def test_the_path_starts_where_the_first_slope_enters(intercept):
    X, y = sparse_truth(121)
    top = LinearQuantileRegressorCV(0.3, alphas=1, fit_intercept=intercept).fit(X, y)
    assert not top.coef_.any()
    below = LinearQuantileRegressor(0.3, alpha=0.999 * top.alpha_, fit_intercept=intercept)
    assert below.fit(X, y).coef_.any()


@pytest.mark.parametrize("l1_ratio", [0.0, 0.5, 1.0])
def test_the_path_reaches_the_levels_of_a_factor_beside_a_large_column(l1_ratio):
    rng, level = np.random.default_rng(0), np.arange(240) // 6
    X = pd.DataFrame({"miles": rng.normal(1000, 500, 240), "route": pd.Categorical(level)})
    y = X["miles"] / 100 + 10 * rng.normal(size=40)[level] + rng.normal(size=240)
    folds = KFold(3, shuffle=True, random_state=0)
    automatic, far = (
        LinearQuantileRegressorCV(alphas=alphas, l1_ratio=l1_ratio, cv=folds).fit(X, y)
        for alphas in (30, np.geomspace(1e-2, 1e-9, 15))
    )
    assert automatic.loss_path_.mean(axis=1).min() < 1.02 * far.loss_path_.mean(axis=1).min()


def test_a_path_that_ends_while_the_loss_falls_gives_a_warning():
    with pytest.warns(skqr.exceptions.BoundaryWarning, match="still falling.*eps, now 0.5"):
        LinearQuantileRegressorCV(alphas=5, eps=0.5).fit(*sparse_truth())


@pytest.mark.parametrize("l1_ratio", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_the_path_spans_no_fit_to_a_full_one_in_any_units(l1_ratio, unit):
    X, y = sparse_truth(80, 3)
    model = LinearQuantileRegressorCV(alphas=5, cv=2, l1_ratio=l1_ratio).fit(X, y * unit)
    first, last = (
        LinearQuantileRegressor(alpha=alpha, l1_ratio=l1_ratio).fit(X, y * unit).coef_[0] / unit
        for alpha in model.alphas_[[0, -1]]
    )
    assert abs(first) < 0.05
    assert last == pytest.approx(LinearQuantileRegressor().fit(X, y).coef_[0], rel=0.15)


def test_each_level_gets_its_own_penalty_at_any_n_jobs():
    X, y = sparse_truth()
    model = LinearQuantileRegressorCV([0.9, 0.2], alphas=8, n_jobs=2).fit(X, y)
    assert model.loss_path_.shape == (2, 8, 5)
    for k, tau in enumerate([0.9, 0.2]):
        alone = LinearQuantileRegressorCV(tau, alphas=8).fit(X, y)
        assert alone.alpha_ == model.alpha_[k]
        assert_array_equal(alone.coef_, model.coef_[k])


def test_no_penalty_can_be_a_candidate():
    X, y = simulate(200, 3)
    model = LinearQuantileRegressorCV(alphas=[0, 5, 9]).fit(np.c_[X, X[:, 0]], y)
    assert (model.alpha_, list(model.aliased_)) == (0, ["x3"])
    assert_allclose(model.coef_[:3], LinearQuantileRegressor().fit(X, y).coef_)


def test_equal_losses_go_to_the_largest_penalty():
    assert LinearQuantileRegressorCV(alphas=[5, 9, 7]).fit(*simulate(50, 3)).alpha_ == 9


def test_weights_count_as_copies_within_folds():
    (X, y), counts = sparse_truth(60, 4), np.random.default_rng(1).integers(0, 4, 60)
    source, splits = np.arange(60).repeat(counts), list(KFold(3).split(X))
    copies = [[np.flatnonzero(np.isin(source, side)) for side in split] for split in splits]
    weighted = LinearQuantileRegressorCV(alphas=8, cv=splits).fit(X, y, counts)
    repeated = LinearQuantileRegressorCV(alphas=8, cv=copies).fit(X[source], y[source])
    assert_allclose(weighted.loss_path_, repeated.loss_path_)
    assert weighted.alpha_ == pytest.approx(repeated.alpha_)


def test_frames_keep_their_names_and_the_pickle_keeps_no_rows():
    X, y = sparse_truth(3000, 2)
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(side=pd.Categorical(["l", "r"] * 1500))
    model = LinearQuantileRegressorCV(alphas=3).fit(frame, y)
    stored = pickle.dumps(model)
    assert list(model.term_names_) == ["a", "b", "side[r]"]
    assert len(stored) < 3000
    assert b"skqr.models" not in stored
    assert_array_equal(pickle.loads(stored).predict(frame), model.predict(frame))
    with pytest.raises(ValueError, match="penalised"):
        skqr.infer(model, frame, y)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"alphas": 0}, "alphas must be a whole number"),
        ({"alphas": 0.1}, "alphas must be a count or a list"),
        ({"alphas": [1, -1]}, "Each of alphas"),
        ({"eps": 2}, "eps"),
        ({"l1_ratio": 2}, "l1_ratio"),
        ({"noncrossing": "constrain"}, "noncrossing"),
        ({"cv": GroupKFold()}, r"needs groups.*groups=\.\.\."),
        ({"cv": []}, "no split"),
        ({"cv": [([0, 1], [99])]}, "positions among the 30 rows"),
    ],
)
def test_bad_parameters_are_named_and_leave_no_fit(parameters, message):
    model = LinearQuantileRegressorCV(**parameters)
    with pytest.raises(ValueError, match=message):
        model.fit(*simulate(30, 2))
    assert vars(model).keys() == model.get_params(deep=False).keys()


@parametrize_with_checks([LinearQuantileRegressorCV(alphas=3, cv=2)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_a_splitter_gets_the_frame_as_it_came():
    class ByIndex:
        def split(self, X, y):
            return [(np.flatnonzero(X.index != "late"), np.flatnonzero(X.index == "late"))]

    X, y = sparse_truth(60, 3)
    frame = pd.DataFrame(X, index=["early"] * 40 + ["late"] * 20)
    model = LinearQuantileRegressorCV(alphas=3, cv=ByIndex()).fit(frame, y)
    listed = LinearQuantileRegressorCV(alphas=3, cv=[(range(40), range(40, 60))]).fit(X, y)
    assert_allclose(model.loss_path_, listed.loss_path_)
