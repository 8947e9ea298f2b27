"""The tests of the whole process and of the form. benchmarks/simulations.py has size and power."""

import numpy as np
import pytest

import skqr
from skqr import LinearQuantileRegressor
from skqr.inference import lack_of_fit_test, shift_test
from skqr.inference.lack_of_fit import _Cusum
from skqr.inference.shift import _statistics
from skqr.inference.study import open_study


def sample(kind, n=500):
    rng = np.random.default_rng(0)
    X, e = rng.uniform(size=(n, 2)), rng.normal(size=n)
    errors = {
        "location": e,
        "scale": (0.3 + 2 * X[:, 0]) * e,
        "shape": np.where(e > 0, 0.1 + 5 * X[:, 0], 5.1 - 5 * X[:, 0]) * e,
        "curve": 8 * (X[:, 0] - 0.5) ** 2 + e,
    }
    return X, X.sum(axis=1) + errors[kind]


def run(test, X, y, *arguments, quantile=0.5, **options):
    model = LinearQuantileRegressor(quantile).fit(X, y)
    return test(model, X, y, *arguments, **{"n_resamples": 99} | options)


@pytest.mark.parametrize(
    ("kind", "rejects"), [("location", [0, 0]), ("scale", [1, 0]), ("shape", [1, 1])]
)
def test_each_shift_is_rejected_just_where_it_fails(kind, rejects):
    X, y = sample(kind, 1500 if kind == "shape" else 500)
    nulls = "location", "location-scale"
    assert [run(shift_test, X, y, null).p_value <= 0.02 for null in nulls] == rejects


def test_one_term_can_be_tested_alone():
    X, y = sample("scale")
    assert run(shift_test, X, y, terms="x0").p_value == 0.01
    assert run(shift_test, X, y, terms="x1").p_value > 0.05


@pytest.mark.parametrize(
    ("test", "arguments"), [(shift_test, ["location-scale"]), (lack_of_fit_test, [])]
)
def test_units_shifts_and_workers_change_nothing(test, arguments):
    X, y = sample("scale", 201)
    expected = run(test, X, y, *arguments)
    found = run(test, X * [1e9, 1e-6] + [0, 1e-3], 1e-8 * (y + X[:, 0]), *arguments, n_jobs=2)
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-6)
    assert found.p_value == expected.p_value


def test_a_curve_is_found_and_unequal_spread_is_not_taken_for_one():
    X, y = sample("curve")
    assert run(lack_of_fit_test, X, y).p_value == 0.01
    assert run(lack_of_fit_test, np.c_[X, X[:, 0] ** 2], y, quantile=[0.3, 0.6]).p_value > 0.05
    assert run(lack_of_fit_test, *sample("scale"), quantile=0.75).p_value > 0.05


def test_the_cusum_is_its_definition():
    X, y = sample("curve", 40)
    study = open_study(LinearQuantileRegressor().fit(X, y), X, y, None, "sampling")
    cusum, terms = _Cusum(study.estimation, np.random.default_rng(0)), np.c_[np.ones(40), X]
    orthants = [(row >= X).all(axis=1) for row in X]
    cuts = [x <= cut for x in X.T for cut in np.quantile(x, np.arange(1, 16) / 16, method="lower")]
    sums = [(np.array(sets) * y) @ terms for sets in (orthants, cuts)]
    matrix = sum(one.T @ one / len(one) for one in sums) / 2
    expected = np.linalg.eigvals(np.linalg.solve(terms.T @ terms / 40, matrix)).max()
    assert cusum.statistics(y[None])[0] == pytest.approx(expected)


def test_refusals():
    X, y = sample("location", 200)
    with pytest.raises(ValueError, match="cannot misfit"):
        run(lack_of_fit_test, 1.0 * (X[:, :1] > 0.5), y)
    with pytest.raises(ValueError, match="none of them aliased"):
        run(shift_test, X, y, terms="(intercept)")
    with pytest.raises(ValueError, match="three levels or more"):
        shift_test(skqr.CensoredQuantileRegressor(lower=-9).fit(X, y), X, y)
    with pytest.raises(ValueError, match="imposes the null"):
        shift_test(skqr.CompositeQuantileRegressor([0.3, 0.5, 0.7]).fit(X, y), X, y, n_resamples=19)
    with pytest.raises(ValueError, match="Add squares and products"):
        lack_of_fit_test(skqr.CensoredQuantileRegressor(lower=-9).fit(X, y), X, y)


@pytest.mark.parametrize("null", ["location", "location-scale"])
def test_a_true_shift_has_p_values_all_over(null):
    """With many slopes, draws that are rougher than the estimate put them all near 1."""
    rng, found = np.random.default_rng(0), []
    for _ in range(6):
        X = rng.normal(size=(120, 6))
        found.append(run(shift_test, X, rng.normal(size=120), null, n_resamples=19).p_value)
    assert 0.3 < np.mean(found) < 0.8


def test_noise_in_each_levels_variance_does_not_inflate_the_statistic():
    """The draws' variances are right on average. To divide by each would give a mean near 1.5."""
    rng, levels, found = np.random.default_rng(0), np.arange(2, 19) / 20, []
    for _ in range(200):
        draws = rng.normal(size=(99, 17, 1)) * np.sqrt(rng.gamma(3, 1 / 3, (17, 1)))
        departures = rng.normal(size=(17, 1)) + np.r_[0 * draws[:1], draws]
        departures /= np.sqrt(levels * (1 - levels))[:, None]
        found.append(_statistics(departures, np.ones(1), levels)[0])
    assert np.mean(found) == pytest.approx(1, abs=0.1)
