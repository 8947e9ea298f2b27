import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skqr
from skqr import LinearQuantileRegressor, inference
from tests.support import least_objective, simulate

# The simulated errors' spread varies.
pytestmark = pytest.mark.filterwarnings("ignore:.* assumes one spread")


def test_likelihood_ratios_are_koenker_and_machados():
    X, y = simulate(300, 3)
    model, terms = LinearQuantileRegressor(0.3).fit(X, y), np.c_[np.ones(300), X]
    full, restricted = (300 * least_objective(part, y, 0.3) for part in (X, X[:, :1]))
    variance = skqr.infer(model, X, y, method="iid").cov.iloc[0, 0]
    sparsity = np.sqrt(variance / np.linalg.inv(terms.T @ terms)[0, 0] / 0.21)
    for form, rise in (
        ("difference", restricted - full),
        ("log", full * np.log(restricted / full)),
    ):
        test = inference.lr_test(model, X, y, ["x1", "x2"], form=form)
        assert (test.statistic, test.df) == (pytest.approx(2 * rise / (0.21 * sparsity)), 2)


def test_the_finite_sample_test_of_a_lone_quantile_is_the_sign_test():
    y = np.random.default_rng(0).normal(size=25)
    X = np.ones((25, 1))
    model, null = LinearQuantileRegressor(fit_intercept=False).fit(X, y), np.sort(y)[7] + 1e-9
    test = inference.finite_sample_test(model, X, y, {"x0": null}, random_state=0)
    assert test.p_value == pytest.approx(stats.binomtest(8, 25).pvalue, abs=0.01)
    # The order statistics 8 and 18 of 25 bound a median with 95.7% confidence.
    interval = inference.finite_sample_conf_int(model, X, y, n_lines=2, random_state=0)
    assert_allclose(interval.iloc[0], np.sort(y)[[7, 17]])


def test_projected_intervals_reach_as_far_as_a_fine_grid():
    X, y = simulate(40, 1)
    model, terms = LinearQuantileRegressor().fit(X, y), np.c_[np.ones(40), X]
    found = inference.finite_sample_conf_int(model, X, y, level=0.9, random_state=0).to_numpy()
    inverse = np.linalg.inv(0.25 * terms.T @ terms)

    def statistic(below):
        sums = (0.5 - below) @ terms
        return np.einsum("ij,jk,ik->i", sums, inverse, sums)

    null = statistic(np.random.default_rng(1).random((50_000, 40)) < 0.5)
    planes = np.stack(np.meshgrid(*[np.linspace(-1, 3, 401)] * 2), axis=-1).reshape(-1, 2)
    values = statistic(y <= planes @ terms.T)
    inner, outer = (planes[values <= np.quantile(null, level)] for level in (0.89, 0.91))
    assert (found[:, 0] <= inner.min(axis=0)).all()
    assert (found[:, 1] >= inner.max(axis=0)).all()
    assert_allclose(found, np.c_[outer.min(axis=0), outer.max(axis=0)], atol=0.1)


def test_tests_say_what_they_need():
    X, y = simulate(200, 2)
    with pytest.raises(ValueError, match="one level"):
        inference.lr_test(LinearQuantileRegressor([0.3, 0.6]).fit(X, y), X, y, "x0")
    with pytest.raises(ValueError, match="needs a LinearQuantileRegressor"):
        inference.rank_test(skqr.ZQRRegressor().fit(X, y), X, y, "x0")
    weights = 1 + np.arange(200)
    with pytest.raises(ValueError, match="not chi-square"):
        inference.lr_test(
            LinearQuantileRegressor().fit(X, y, weights), X, y, "x0", sample_weight=weights
        )
    with pytest.raises(ValueError, match="one finite value for each"):
        inference.finite_sample_test(LinearQuantileRegressor().fit(X, y), X, y, [1, 1])


def test_the_rank_test_partials_out_under_the_rows_densities():
    x = np.random.default_rng(0).uniform(0, 3, 20_000)
    X, spread = np.c_[x, x * x], 0.3 + x
    y = x + spread * np.random.default_rng(1).normal(size=20_000)
    line, root = np.c_[np.ones(20_000), x], spread**-0.5
    added = x * x - line @ np.linalg.lstsq(line * root[:, None], x * x * root, rcond=None)[0]
    model = LinearQuantileRegressor().fit(X, y)
    ours, theirs = (inference.rank_test(model, X, y, "x1", iid=iid) for iid in (False, True))
    plain = x * x - line @ np.linalg.lstsq(line, x * x, None)[0]
    assert ours.statistic / theirs.statistic == pytest.approx(plain @ plain / (added @ added), 0.07)
    assert ours.statistic < 0.8 * theirs.statistic
