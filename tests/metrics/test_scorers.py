import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.exceptions import NotFittedError, UnsetMetadataPassedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, QuantileRegressor
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqr import ConformalQuantileRegressor, LinearQuantileRegressor
from skqr.metrics import make_d2_scorer, make_laplace_scorer, make_pinball_scorer
from tests.support import check_loss, simulate

X, Y = simulate(150, 3)
WEIGHTS = np.random.default_rng(1).uniform(0.1, 3, 150)
SCORERS = {"loss": make_pinball_scorer, "d2": make_d2_scorer, "laplace": make_laplace_scorer}


def by_hand(y, predicted, tau, weights=None):
    loss = check_loss(y - predicted, tau, weights)
    least = min(check_loss(y - constant, tau, weights) for constant in y)
    law = stats.laplace_asymmetric(np.sqrt(tau / (1 - tau)), scale=loss / np.sqrt(tau * (1 - tau)))
    likelihood = np.average(law.logpdf(y - predicted), weights=weights)
    return {"loss": -loss, "d2": 1 - loss / least, "laplace": likelihood}


def pipeline():
    return make_pipeline(StandardScaler(), LinearQuantileRegressor(0.8))


@pytest.mark.parametrize(
    "model",
    [
        LinearQuantileRegressor(0.8),
        pipeline(),
        make_pipeline(pipeline()),
        TransformedTargetRegressor(pipeline(), func=np.arcsinh, inverse_func=np.sinh),
        GridSearchCV(LinearQuantileRegressor(), {"quantile": [0.8]}, cv=2),
        FrozenEstimator(pipeline().fit(X, Y)),
        ConformalQuantileRegressor(pipeline()),
        QuantileRegressor(quantile=0.8),
        HistGradientBoostingRegressor(loss="quantile", quantile=0.8, max_iter=2),
        GradientBoostingRegressor(loss="quantile", alpha=0.8, n_estimators=2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_scorers_find_the_level_through_wrappers(model):
    expected = by_hand(Y, model.fit(X, Y).predict(X), 0.8, WEIGHTS)
    for name, make in SCORERS.items():
        assert make()(model, X, Y, sample_weight=WEIGHTS) == pytest.approx(expected[name])


def test_a_grid_of_levels_scores_their_mean():
    model = LinearQuantileRegressor([0.8, 0.3]).fit(X, Y)
    each = [by_hand(Y, model.predict(X)[:, k], tau) for k, tau in enumerate([0.8, 0.3])]
    for name, make in SCORERS.items():
        assert make()(model, X, Y) == pytest.approx((each[0][name] + each[1][name]) / 2)


def test_only_some_scorers_can_choose_the_level():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(5000, 1))
    y = x[:, 0] + stats.laplace_asymmetric(np.sqrt(0.3 / 0.7)).rvs(5000, random_state=rng)
    levels = [0.02, 0.1, 0.3, 0.5, 0.7, 0.9]
    scoring = {
        "own": make_pinball_scorer(),
        "costs": make_pinball_scorer(quantile=0.7),
        "laplace": make_laplace_scorer(),
    }
    search = GridSearchCV(LinearQuantileRegressor(), {"quantile": levels}, scoring=scoring)
    results = search.set_params(refit="laplace").fit(x, y).cv_results_
    chosen = [levels[results[f"mean_test_{name}"].argmax()] for name in scoring]
    assert chosen == [0.02, 0.7, 0.3]


@pytest.mark.parametrize("scorer_wants_weights", [True, False])
def test_weights_are_routed_to_the_fit_and_to_each_scorer(scorer_wants_weights):
    with config_context(enable_metadata_routing=True):
        model = make_pipeline(
            StandardScaler().set_fit_request(sample_weight=False),
            LinearQuantileRegressor(0.8).set_fit_request(sample_weight=True),
        )
        scoring = {
            name: make().set_score_request(sample_weight=scorer_wants_weights)
            for name, make in SCORERS.items()
        }
        found = cross_validate(
            model, X, Y, scoring=scoring, cv=KFold(3), params={"sample_weight": WEIGHTS}
        )
    for k, (train, test) in enumerate(KFold(3).split(X)):
        predicted = LinearQuantileRegressor(0.8).fit(X[train], Y[train], WEIGHTS[train]).predict(X)
        weights = WEIGHTS[test] if scorer_wants_weights else None
        for name, expected in by_hand(Y[test], predicted[test], 0.8, weights).items():
            assert found[f"test_{name}"][k] == pytest.approx(expected)


def test_a_search_routes_weights_under_an_alias():
    with config_context(enable_metadata_routing=True):
        scorer = make_pinball_scorer().set_score_request(sample_weight="importance")
        search = GridSearchCV(LinearQuantileRegressor(), {"alpha": [0.0]}, scoring=scorer, cv=2)
        score = search.fit(X, Y, importance=WEIGHTS).cv_results_["split0_test_score"]
    predicted = LinearQuantileRegressor().fit(X[75:], Y[75:]).predict(X[:75])
    assert_allclose(score, -check_loss(Y[:75] - predicted, 0.5, WEIGHTS[:75]))


def test_a_scorer_must_say_whether_it_wants_routed_weights():
    with config_context(enable_metadata_routing=True):
        model = LinearQuantileRegressor().set_fit_request(sample_weight=True)
        search = GridSearchCV(model, {"alpha": [0.0]}, scoring=make_pinball_scorer())
        with pytest.raises(UnsetMetadataPassedError):
            search.fit(X, Y, sample_weight=WEIGHTS)


def test_a_search_without_routing_takes_weights_and_several_scorers():
    scoring = {name: make() for name, make in SCORERS.items()}
    search = GridSearchCV(LinearQuantileRegressor(), {"alpha": [9, 0]}, scoring=scoring, refit="d2")
    search.fit(X, Y, sample_weight=WEIGHTS)
    assert_allclose(
        search.best_estimator_.coef_, LinearQuantileRegressor().fit(X, Y, WEIGHTS).coef_
    )


def test_a_model_with_no_level_needs_one_given():
    model = LinearRegression().fit(X, Y)
    with pytest.raises(ValueError, match="which quantile this LinearRegression"):
        make_pinball_scorer()(model, X, Y)
    scorer = pickle.loads(pickle.dumps(make_pinball_scorer(0.8)))
    assert scorer(model, X, Y) == pytest.approx(-check_loss(Y - model.predict(X), 0.8))


def test_an_unfitted_model_is_named_as_such():
    with pytest.raises(NotFittedError):
        make_pinball_scorer()(pipeline(), X, Y)
