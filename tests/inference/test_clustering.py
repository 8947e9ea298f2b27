"""Joint tests after the default bootstrap of clusters."""

import pickle

import numpy as np
import pytest
from scipy import stats

import skqr
from skqr.inference.clustering import Clustering, inverse_of_mixture


def clustered(rng, count, size, p, correlation):
    groups = np.arange(count * size) // size
    own, common = rng.normal(size=(len(groups), p + 1)), rng.normal(size=(count, p + 1))
    values = np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common[groups]
    return values[:, 1:], values[:, 0], groups


def infer(levels, X, y, groups, weights=None, **options):
    model = skqr.LinearQuantileRegressor(levels).fit(X, y, weights)
    return skqr.infer(model, X, y, groups=groups, sample_weight=weights, **options)


def test_a_covariance_that_is_all_noise_has_hotellings_law():
    inflation, noise = inverse_of_mixture(np.full(6, 1 - 1e-9), 20)
    assert (inflation, 1 / noise) == pytest.approx((20 / 14, 14))


@pytest.mark.parametrize("noisy", [np.full(24, 0.6), np.linspace(0.1, 0.9, 16)])
def test_the_law_for_more_restrictions_than_clusters_is_that_of_simulation(noisy):
    rng, count = np.random.default_rng(0), len(noisy)
    scores = np.sqrt(noisy / 11) * rng.normal(size=(4000, 11, count))
    covariances = scores.swapaxes(1, 2) @ scores + np.diag(1 - noisy)
    misses = rng.normal(size=(4000, count, 1))
    statistics = (misses * np.linalg.solve(covariances, misses)).mean(axis=(1, 2))
    inflation, noise = inverse_of_mixture(noisy, 11)
    p_values = stats.f.sf(statistics / inflation, count, 1 / noise)
    assert np.mean(p_values < 0.05) == pytest.approx(0.05, abs=0.015)


def test_copies_of_a_row_have_their_number_as_the_design_effect():
    X, y, _ = clustered(np.random.default_rng(0), 100, 1, 2, 0)
    rows, levels = np.arange(300) // 3, [0.22, 0.78]
    copied = infer(levels, X[rows], y[rows], rows)
    counted, recoded = (
        infer(levels, columns, y, np.arange(100), np.full(100, 3), weight_type="frequency")
        for columns in (X, 5 + X @ [[1, 2], [0, 1e3]])
    )
    for result in (copied, counted, recoded):
        assert Clustering(*result._clustering) == pytest.approx((100, 100, 3, 200))
    assert copied.equal_slopes_test().p_value == pytest.approx(counted.equal_slopes_test().p_value)


def test_one_restriction_keeps_the_tables_test_and_a_stored_result_its_joint_ones():
    result = infer([0.3, 0.7], *clustered(np.random.default_rng(0), 20, 10, 2, 0.5))
    alone = result.wald_test("x1", quantile=0.3)
    assert alone.p_value == pytest.approx(result.table()["p_value"][0.3, "x1"])
    assert pickle.loads(pickle.dumps(result)).equal_slopes_test() == result.equal_slopes_test()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skqr.exceptions.IdentificationWarning")
@pytest.mark.parametrize(("count", "size", "correlation"), [(12, 60, 0), (25, 20, 0.5)])
def test_equal_slopes_are_rejected_as_often_as_they_should_be(count, size, correlation):
    def p_value(seed):
        sample = clustered(np.random.default_rng(seed), count, size, 4, correlation)
        return infer([0.1, 0.25, 0.5, 0.75, 0.9], *sample).equal_slopes_test().p_value

    assert np.mean([p_value(seed) < 0.05 for seed in range(500)]) == pytest.approx(0.055, abs=0.03)
