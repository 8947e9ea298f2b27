"""Clusters in one way and two, and designs with many dummies."""

import pickle
import tracemalloc
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import skqr
from skqr import LinearQuantileRegressor, inference
from skqr.exceptions import IdentificationWarning
from skqr.inference.study import open_study
from tests.inference.test_default import infer, normal

pytestmark = pytest.mark.filterwarnings("ignore:Too few (rows|clusters) support")


def kept_dense():
    """Otherwise an array that is mostly dummies is compressed."""
    return mock.patch("skqr.lp.design.prepared._MOST_THIN_SHARE", 0)


def with_effects(count, periods, p=2):
    (X, y), entity = normal(count * periods, p), np.arange(count * periods) // periods
    dummies = sparse.eye_array(count, format="csr")[entity][:, 1:]
    X = sparse.csr_array(sparse.hstack([sparse.csr_array(X), dummies], format="csr"))
    return X, y + np.sin(entity), entity


def test_joint_tests_are_hotellings():
    (X, y), groups = normal(2000, 3), np.arange(2000) // 100
    model = LinearQuantileRegressor([0.3, 0.6]).fit(X, y)
    clustered = skqr.infer(model, X, y, method="kernel", groups=groups)
    drawn = skqr.bootstrap(model, X, y, n_resamples=20, random_state=0)
    for result in (clustered, drawn):
        test = result.equal_slopes_test()
        assert (test.df, test.df_denominator) == (3, pytest.approx(17))
        assert test.p_value == pytest.approx(stats.f.sf(test.statistic * 17 / (3 * 19), 3, 17))
        alone = result.wald_test("x1", quantile=0.3)
        assert alone.p_value == pytest.approx(result.table()["p_value"][0.3, "x1"])


def test_a_joint_test_ignores_the_columns_origins():
    X, y = normal(2000)
    X = X * [1, 0.01] + [0, 1.7e6]
    result = infer(0.5, X, y, method="kernel")
    centred = infer(0.5, X - X.mean(axis=0), y, method="kernel")
    tests = [one.wald_test(["(intercept)", "x0", "x1"]).statistic for one in (result, centred)]
    assert tests[0] == pytest.approx(tests[1], rel=1e-4)


@pytest.fixture(scope="module")
def crossed():
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(1200), 30)
    x, y = rng.normal(size=(2, 40))[:, firm] + rng.normal(size=(2, 30))[:, year]
    index = pd.MultiIndex.from_arrays([firm, year.astype(str)], names=["firm", "year"])
    X = pd.DataFrame({"x": x + rng.normal(size=1200)}, index)
    y = y + rng.normal(size=1200)
    return LinearQuantileRegressor().fit(X, y), X, y


def test_two_way_clusters_are_the_two_ways_less_their_cells(crossed):
    def cov(groups):
        return skqr.infer(*crossed, method="kernel", groups=groups).cov

    result = skqr.infer(*crossed, method="kernel", groups=["firm", "year"])
    assert_allclose(result.cov, cov("firm") + cov("year") - cov(np.arange(1200)))
    assert (result.df_resid, "30 by 40 clusters" in result.description) == (29, True)
    labels = crossed[1].index.to_frame()
    for form in (
        labels,
        labels.index,
        labels.to_numpy(),
        list(labels.index),
        (labels.firm, labels.year),
    ):
        assert_array_equal(cov(form), result.cov)
    assert_array_equal(cov(np.c_[labels.firm, labels.firm // 2]), cov(labels.firm // 2))
    with pytest.raises(ValueError, match="one column of labels, or two; got 3"):
        cov(np.ones((1200, 3)))


def test_the_default_and_the_bootstrap_take_two_ways(crossed):
    groups = ["firm", "year"]
    expected = skqr.infer(*crossed, method="kernel", groups=groups).table()["std_error"]
    drawn = skqr.bootstrap(*crossed, groups=groups, n_resamples=100, random_state=0)
    for result in (skqr.infer(*crossed, groups=groups), drawn):
        assert_allclose(result.table()["std_error"], expected, rtol=0.3)
    with pytest.raises(ValueError, match="one column of groups"):
        skqr.bootstrap(*crossed, groups=groups, method="subsample")


@pytest.mark.parametrize("absent", [0, 3])
def test_a_draw_keeps_the_terms_that_it_determines(absent):
    X, y, entity = with_effects(6, 15)
    X = np.c_[X.toarray(), X.toarray()[:, 0]]
    model, rows = LinearQuantileRegressor(0.3).fit(X, y), entity != absent
    draw = open_study(model, X, y, None, "sampling").estimation.refit(1.0 * rows)[0]
    assert np.flatnonzero(np.isnan(draw)).tolist() == ([5] if absent else [0, 3, 4, 5, 6, 7])
    assert_allclose(draw[1:3], model.fit(X[rows], y[rows]).coef_[:2])


@pytest.mark.parametrize(
    "model", [LinearQuantileRegressor(), skqr.ZQRRegressor(quantile_range=(0.4, 0.6))], ids=repr
)
@pytest.mark.filterwarnings("ignore:Most draws", "ignore::skqr.exceptions.BoundaryWarning")
def test_a_cluster_bootstrap_works_with_cluster_dummies(model):
    X, y, entity = with_effects(20, 15)
    X = X.toarray()
    with pytest.warns(IdentificationWarning, match=r"did not determine '\(intercept\)', 'x2'"):
        result = skqr.bootstrap(
            model.fit(X, y), X, y, groups=entity, n_resamples=40, random_state=0
        )
    slopes = result.draws.iloc[:, 1:3]
    assert (result.n_failed, len(slopes.dropna())) == (40, 40)
    assert_allclose(result.table()["std_error"][:5], result.draws.std()[:5])
    assert_allclose(result.table()["std_error"][1:3], np.sqrt(np.pi / 2 / 300), rtol=0.5)
    both = result.draws.iloc[:, [1, 3]].dropna()
    miss = result.params.iloc[[1, 3]].to_numpy()
    expected = miss @ np.linalg.solve(both.cov(), miss)
    assert result.wald_test(["x0", "x2"]).statistic == pytest.approx(expected)
    assert np.isfinite(result.quantile_limits(X[:20])).all(axis=None)


@pytest.mark.parametrize(
    "options",
    [{}, {"groups": np.arange(1870) % 17}, {"groups": np.arange(1870) // 22}, {"lags": 3}],
)
@pytest.mark.filterwarnings("ignore:method='kernel' has about")
def test_a_sparse_sandwich_answers_as_the_dense_one(options):
    X, y, _ = with_effects(170, 11)
    model = LinearQuantileRegressor([0.4, 0.5]).fit(X.toarray(), y)
    ours = pickle.loads(pickle.dumps(skqr.infer(model, X, y, method="kernel", **options)))
    with kept_dense():
        dense = skqr.infer(model, X.toarray(), y, method="kernel", **options)
    assert (ours._root is None, dense._root is None) == (True, False)
    assert_allclose(ours.table(), dense.table(), 1e-6, 1e-9)
    assert_allclose(ours.cov, dense.cov, 1e-6, 1e-9)
    assert_allclose(ours.quantile_limits(X[:30]), dense.quantile_limits(X[:30]), 1e-6)
    tests = [one.equal_slopes_test(["x0", "x1", "x9"]).p_value for one in (ours, dense)]
    assert tests[0] == pytest.approx(tests[1])
    if not options:
        assert_allclose(*(one.conf_int(method="uniform") for one in (ours, dense)), atol=0.03)


def test_slopes_beside_thousands_of_dummies_need_nothing_dense():
    X, y, entity = with_effects(4000, 9)
    model = LinearQuantileRegressor().fit(X, y)
    tracemalloc.start()
    result = skqr.infer(model, X, y, groups=entity)
    table, test = result.table(), result.wald_test(["x0", "x1"], [1, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6  # the covariance would take 128 MB, and dense dummies 1 GB
    assert_allclose(table["std_error"][1:3], np.sqrt(np.pi / 2 / 32_000), rtol=0.15)
    assert test.p_value > 0.01


@pytest.mark.filterwarnings("ignore::skqr.exceptions.IdentificationWarning")
def test_the_other_calls_give_sparse_dummies_their_dense_answers():
    X, y, _ = with_effects(152, 5, 1)
    model = LinearQuantileRegressor().fit(X, y)

    def answers(X):
        null = np.r_[model.intercept_, model.coef_] + 0.01
        return [
            inference.finite_sample_test(model, X, y, null, n_simulations=2).statistic,
            inference.rank_test(model, X, y, [f"x{j}" for j in range(1, 152)], iid=True).statistic,
            *skqr.bootstrap(model, X, y, method="wild", n_resamples=2, random_state=0).draws.iloc[
                :, 1
            ],
        ]

    with kept_dense():
        expected = answers(X.toarray())
    assert_allclose(answers(X), expected, rtol=1e-5)
    assert_allclose(answers(X.toarray()), expected, rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "adjusted"])
def test_advice_beside_cluster_dummies_is_of_use(method):
    X, y, entity = with_effects(20, 6)
    X = X.toarray()
    model = LinearQuantileRegressor([0.4, 0.6]).fit(X, y)
    with pytest.warns(IdentificationWarning):
        result = skqr.infer(model, X, y, groups=entity, method=method)
    assert not any("Use skqr.bootstrap for them" in note for note in result.notes)
    with pytest.raises(ValueError, match="name the terms, and leave out"):
        result.equal_slopes_test()
    assert result.equal_slopes_test(["x0", "x1"]).df == 2


def with_a_first_level_of(first):
    level = np.repeat(np.arange(161), [first, *[61] * 160])
    X = sparse.eye_array(161, format="csr")[level][:, 1:]
    return X, np.random.default_rng(0).normal(size=len(level)), level


def test_every_dummy_rests_on_the_first_level_too():
    X, y, level = with_a_first_level_of(5)
    groups, model = 10 * level + np.arange(len(y)) % 10, LinearQuantileRegressor().fit(X, y)
    with pytest.warns(IdentificationWarning, match=r"Too few rows support .* and 153 more"):
        rough = skqr.infer(model, X, y, groups=groups).support
    with kept_dense(), mock.patch("skqr.models.estimation._MOST_LEAN_SHARE", 0):
        exact = skqr.infer(model, X.toarray(), y, method="kernel", groups=groups).support
    assert_allclose(rough, exact, rtol=0.02)


@pytest.mark.parametrize("first", [21, 3001])
def test_the_errors_of_sparse_dummies_are_those_of_a_difference_of_medians(first):
    X, y, level = with_a_first_level_of(first)
    spreads = np.where(np.arange(161) % 10 == 1, 3, 1)
    y = y * spreads[level]
    errors = skqr.infer(LinearQuantileRegressor().fit(X, y), X, y).table()["std_error"][1:]
    shares = errors.to_numpy() / np.sqrt(np.pi / 2 * (1 / first + spreads[1:] ** 2 / 61))
    for spread in (1, 3):
        assert np.median(shares[spreads[1:] == spread]) == pytest.approx(1, abs=0.15)
    assert 0.5 < shares.min() < shares.max() < 2  # each rests on some twenty rows near the fit


def test_a_slope_that_few_of_many_clusters_move_is_named():
    X, y, entity = with_effects(200, 5)
    X = X.toarray()
    X[entity >= 12, 0] *= 0.01
    model = LinearQuantileRegressor().fit(X, y)
    with pytest.warns(IdentificationWarning, match=r"clusters support '\(intercept\)', 'x0', 'x2'"):
        skqr.infer(model, X, y, groups=entity)


def test_a_sandwich_warns_when_restrictions_use_up_half_of_its_clusters():
    (X, y), groups = normal(1200, 3), np.c_[np.arange(1200) // 20, np.arange(1200) % 12]
    result = skqr.infer(LinearQuantileRegressor([0.25, 0.5, 0.75]).fit(X, y), X, y, groups=groups)
    result.equal_slopes_test("x0")
    with pytest.warns(IdentificationWarning, match="little power"):
        result.equal_slopes_test()


def test_a_large_dense_array_of_few_dummies_is_not_copied():
    X, y, _ = with_effects(100, 250)
    X = X.toarray()
    model = LinearQuantileRegressor().fit(X, y)
    tracemalloc.start()
    errors = skqr.infer(model, X, y, method="kernel").table()["std_error"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes
    with mock.patch("skqr.models.estimation._MOST_LEAN_SHARE", 0):
        assert_allclose(errors, skqr.infer(model, X, y, method="kernel").table()["std_error"])


def test_weights_by_level_leave_the_errors_of_the_dummies_as_they_are():
    X, y, level = with_a_first_level_of(61)
    weights = np.random.default_rng(1).lognormal(0, 1.5, 161)[level]
    fits = [(LinearQuantileRegressor().fit(X, y, w), w) for w in (None, weights)]
    plain, weighted = (skqr.infer(m, X, y, sample_weight=w).table()["std_error"] for m, w in fits)
    assert_allclose(weighted, plain, rtol=0.15)


@pytest.mark.parametrize("tau", [0.1, 0.9])
def test_effects_that_may_lie_anywhere_between_two_rows_leave_the_slope_s_error_alone(tau):
    """A tenth of 20 rows is whole."""
    X, y, _ = with_effects(200, 20, p=1)
    model = LinearQuantileRegressor(tau).fit(X, y)
    errors = skqr.infer(model, X, y).table()["std_error"].to_numpy()
    by_theory = np.sqrt(0.09 / (200 * 19)) / stats.norm.pdf(stats.norm.ppf(tau))
    assert model.solver_ == "interior-point"
    assert errors[1] == pytest.approx(by_theory, rel=0.25)
    assert errors.max() < 5 * np.median(errors)


def test_large_levels_are_named_too_where_small_ones_crowd_the_window():
    level = np.repeat(np.arange(300), [*[121] * 20, *[3] * 280])
    X = sparse.eye_array(300, format="csr")[level][:, 1:]
    y = np.random.default_rng(0).normal(size=len(level))
    with pytest.warns(IdentificationWarning, match=r"density for '\(intercept\)', 'x0', 'x1'"):
        skqr.infer(LinearQuantileRegressor().fit(X, y), X, y)
