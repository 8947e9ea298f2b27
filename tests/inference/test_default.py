"""What `infer` does by default, and the "adjusted" sandwich."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import skqr
from skqr import LinearQuantileRegressor
from skqr.exceptions import IdentificationWarning
from skqr.inference import sandwich
from skqr.inference.adjusted import jackknifed
from skqr.inference.roughness import expected_share
from skqr.models.protocols import Influence
from tests.zoo import CASES


def normal(n, p=2, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, 0] + rng.normal(size=n)


def infer(tau, X, y, **options):
    model = LinearQuantileRegressor(tau).fit(X, y, options.get("sample_weight"))
    return skqr.infer(model, X, y, **options)


@pytest.mark.parametrize(
    ("n", "tau", "options", "method"),
    [
        (300, 0.9, {}, "pairs"),
        (300, 0.9, {"groups": np.arange(300) // 5}, "pairs"),
        (300, 0.9, {"lags": 3}, "block"),
        (300, 0.9, {"bandwidth": "bofinger"}, "adjusted"),
        (300, 0.9, {"groups": np.transpose(np.divmod(np.arange(300), 15))}, "adjusted"),
        (3000, 0.9, {}, "adjusted"),
        (30_000, 0.998, {}, "adjusted"),
    ],
)
def test_the_choice_follows_the_data_and_is_printed(n, tau, options, method):
    result = infer(tau, *normal(n), **options)
    assert result.method == method
    assert f"Method {method!r}" in str(result)


def test_the_default_is_seeded():
    X, y = normal(100)
    first = infer(0.5, X, y).table()
    assert_array_equal(infer(0.5, X, y, n_jobs=2).table(), first)
    assert not infer(0.5, X, y, random_state=1).table().equals(first)


@pytest.mark.parametrize(
    ("name", "options"), [("panel", {}), ("transformed", {"groups": np.arange(240) // 4})]
)
def test_a_model_with_no_sandwich_for_these_rows_is_resampled(name, options):
    X, y = CASES[name].data()
    model = CASES[name].make().fit(X, y)
    drawn = skqr.bootstrap(model, X, y, n_resamples=200, random_state=0, **options)
    assert_array_equal(skqr.infer(model, X, y, **options).cov, drawn.cov)


def test_adjusted_errors_reach_the_theory_under_unequal_spread():
    rng, levels = np.random.default_rng(0), np.array([0.2, 0.5])
    x = rng.uniform(0, 3, 100_000)
    terms, spread = np.c_[np.ones(100_000), x], 0.1 + x
    bread = np.linalg.inv(terms.T / spread @ terms)
    density = stats.norm.pdf(special.ndtri(levels))
    signs = sandwich.sign_covariance(levels) / np.outer(density, density)
    result = infer(levels, x[:, None], spread * rng.normal(size=100_000))
    assert_allclose(result.cov, np.kron(signs, bread @ terms.T @ terms @ bread), rtol=0.2)


def test_adjusted_errors_hold_for_a_line_through_a_curve_where_nid_fails():
    estimates, errors = [], []
    for seed in range(100):
        X, y = normal(4000, 1, seed)
        y = y + X[:, 0] ** 2
        model = LinearQuantileRegressor(0.2).fit(X, y)
        estimates.append(model.coef_[0])
        if seed < 9:
            found = (skqr.infer(model, X, y, method=name) for name in ("adjusted", "nid"))
            errors.append([result.cov.iloc[1, 1] ** 0.5 for result in found])
    adjusted, nid = np.median(errors, axis=0) / np.std(estimates)
    assert adjusted == pytest.approx(1, abs=0.2)
    assert nid < 0.75


def test_the_shortcut_over_bands_is_the_plain_outer_product():
    rng = np.random.default_rng(0)
    design, weights, levels = rng.normal(size=(200, 3)), rng.random(200), [0.7, 0.2, 0.5]
    residuals = (rng.normal(size=200) + 0.4 * rng.normal(size=(3, 200))).round(1)  # cross, and tie
    signs = list(map(sandwich.signs_of, residuals, levels))
    scores = np.hstack([design * sign[:, None] for sign in signs])
    meat = sandwich.independent_meat([Influence(np.eye(3), design)] * 3, signs, weights)
    assert_allclose(meat, scores.T * weights @ scores)


def test_the_cluster_correction_is_the_jackknife_of_least_squares():
    X, y = normal(120)
    design, codes, ones = np.c_[np.ones(120), X], np.arange(120) // 10, np.ones(120)
    residuals = y - design @ np.linalg.lstsq(design, y, rcond=None)[0]
    left_out = np.empty(120)
    for rows in codes == np.arange(12)[:, None]:
        left_out[rows] = y[rows] - design[rows] @ np.linalg.lstsq(design[~rows], y[~rows], None)[0]
    assert_allclose(jackknifed(residuals, design, ones, ones, codes) * 12 / 11, left_out, atol=2e-3)


@pytest.mark.parametrize("method", ["adjusted", "nid", "kernel", "iid", "pwy", "rank"])
def test_weights_that_depend_on_y_widen_the_errors_as_theory_says(method):
    rng, edge = np.random.default_rng(0), special.ndtri(0.8)
    x, y = rng.normal(size=(2, 12_000))
    weights = np.where(y > edge, 5.0, 1.0)
    kept = rng.random(12_000) < 1 / weights
    X, y, weights = x[kept, None], y[kept], weights[kept]
    if method == "pwy":
        model = LinearQuantileRegressor(0.9).fit(X, y, weights)
        options = {"method": method, "n_resamples": 100, "random_state": 0}
        result = skqr.bootstrap(model, X, y, sample_weight=weights, **options)
    else:
        result = infer(0.9, X, y, method=method, sample_weight=weights)
    variance = 0.8 * 0.1**2 + 5 * 0.1 * (0.1**2 + 0.9**2)  # the model's signs would give 0.16
    error = np.sqrt(variance / 12_000) / stats.norm.pdf(special.ndtri(0.9))
    assert result.table()["std_error"].mean() == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize("call", [skqr.infer, skqr.bootstrap])
def test_counts_on_a_mass_point_get_errors_that_reach_the_smooth_quantile(call):
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((1500, 1)) < 0.5)
    y = np.round(3.3 + 1.4 * X[:, 0] + rng.normal(size=1500))
    model = LinearQuantileRegressor().fit(X, y)
    options = {"n_resamples": 50} if call is skqr.bootstrap else {}
    with pytest.warns(IdentificationWarning, match="mass point.*ties spread"):
        result = call(model, X, y, random_state=0, **options)
    table = result.table()
    assert table["estimate"].tolist() == [3, 2]
    assert_allclose(table["std_error"], [0.3, 0.6], atol=0.12)
    lower, upper = result.quantile_limits([[1]]).iloc[0, 1:]
    assert lower < 4.7 < 5 < upper


def test_a_table_of_counts_is_smoothed_as_its_rows_are():
    cells = pd.DataFrame({"x": np.repeat([0, 1], 3), "y": [1, 2, 3] * 2})
    counts = np.array([4000, 3000, 1000, 1000, 4000, 3000])
    rows = cells.loc[cells.index.repeat(counts)]
    with pytest.warns(IdentificationWarning, match="mass point"):
        errors = [
            infer(0.6, frame[["x"]], frame["y"], **options).table()["std_error"]
            for frame, options in (
                (cells, {"sample_weight": counts, "weight_type": "frequency"}),
                (rows, {}),
            )
        ]
    assert_allclose(*errors, rtol=0.1)


@pytest.mark.parametrize("kind", [skqr.BoxCoxQuantileRegressor, skqr.TransformedNormalRegressor])
@pytest.mark.parametrize("call", ["infer", "bootstrap"])
def test_tests_of_a_transformed_slope_ignore_the_unit_of_y(kind, call):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 2, (1500, 2))
    y = (2 + X[:, 0] + 0.03 * X[:, 1] + 0.3 * rng.normal(size=1500)) ** 2
    is_box_cox, found = kind is skqr.BoxCoxQuantileRegressor, []
    options = {"n_resamples": 12, "random_state": 0} if call == "bootstrap" else {}
    for unit in (1, 1e6):
        model = kind([0.4, 0.6], **{"lmbda_step": 0.05} if is_box_cox else {}).fit(X, unit * y)
        result = getattr(skqr, call)(model, X, unit * y, **options)
        slopes = result.table().loc[0.4].loc[["x0", "x1"]]
        tests = [result.wald_test(["x0", "x1"], quantile=0.4)]
        tests += [result.equal_slopes_test(), result.wald_test("x1")] if is_box_cox else []
        found.append([*slopes["statistic"], *(test.statistic for test in tests)])
    assert_allclose(*found, rtol=1e-4)
    assert found[0][0] > 20
    if call == "infer":  # an interval leaves out 0 just when the test rejects
        level = 1 - slopes["p_value"]["x1"]
        bounds = result.conf_int(level).loc[0.4, "x1"]
        assert bounds["lower"] == pytest.approx(0, abs=1e-3 * bounds["upper"])
    if not is_box_cox:
        with pytest.raises(ValueError, match="may impose them"):
            result.equal_slopes_test()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skqr.exceptions.IdentificationWarning")
@pytest.mark.parametrize(("n", "p", "tau"), [(300, 30, 0.5), (200, 3, 0.9), (5000, 10, 0.9)])
def test_default_intervals_cover(n, p, tau):
    bounds = [infer(tau, *normal(n, p, seed)).conf_int().iloc[1] for seed in range(500)]
    assert np.mean([lower <= 1 <= upper for lower, upper in bounds]) == pytest.approx(
        0.95, abs=0.03
    )


def test_finer_differences_between_levels_allow_more_for_the_roughness_of_draws():
    levels = np.arange(2, 9) / 10
    steps, slopes = np.diff(np.eye(7), axis=0), np.eye(3)[1:]

    def share(over_levels, terms=slopes, terms_a_row=0.015):
        return expected_share(np.kron(np.atleast_2d(over_levels), terms), levels, terms_a_row)

    assert share(np.eye(7)[1]) == pytest.approx(1, abs=0.03)
    assert 1 > share(steps.sum(axis=0)) > share(steps) > share(np.diff(steps, axis=0)) > 0.25
    assert share(steps) == pytest.approx(share(steps.cumsum(axis=0), 3 * slopes[::-1]))
    assert share(steps[0], slopes[:1]) == 1
    assert share(np.eye(7), terms_a_row=1e-12) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("levels", "name"),
    [([0.3, 0.4, 0.5, 0.6, 0.7], "symmetry_test"), ([0.25, 0.5, 0.75], "equal_slopes_test")],
)
def test_the_share_for_roughness_is_that_of_simulation(levels, name):
    def trial(rng):
        X, y = rng.normal(size=(200, 8)), rng.normal(size=200)
        test = getattr(infer(levels, X, y), name)()
        return test.statistic / test.df * (test.df_denominator - 2) / 199

    # Hotelling's statistic, so scaled, has mean 1. Without the share these have 0.5 and 0.7.
    assert np.mean([trial(np.random.default_rng(seed)) for seed in range(12)]) == pytest.approx(
        1, abs=0.2
    )


def test_an_exact_fit_is_refused_as_one():
    X, _ = normal(1000)
    model = LinearQuantileRegressor().fit(X, 1 + 2 * X[:, 0])
    with pytest.raises(ValueError, match="passes through every row"):
        skqr.infer(model, X, 1 + 2 * X[:, 0])


def test_more_draws_make_the_default_depend_less_on_the_seed():
    X, y = normal(150, 2)
    model = LinearQuantileRegressor().fit(X, y)

    def spread(count):
        results = [skqr.infer(model, X, y, n_resamples=count, random_state=k) for k in range(8)]
        assert len(results[0].draws) == (count or 200)
        return np.std([result.table()["std_error"] for result in results], axis=0).mean()

    assert spread(2000) < spread(None) / 2
    with pytest.raises(ValueError, match="would ignore n_resamples"):
        skqr.infer(model, X, y, method="nid", n_resamples=2000)
