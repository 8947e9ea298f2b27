import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KernelDensity
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqr import LinearQuantileRegressor, predict_distribution
from skqr.forecasting import QuantileDistribution
from tests.support import simulate

GRID = np.arange(1, 100) / 100
LEVELS = np.array([0.1, 0.3, 0.5, 0.95])
QUANTILES = np.array([[-2, 0, 1, 5], [1, 2, 4, 4.5], [-1, -0.5, 0, 3]])
BOUNDS = [None, (-2.5, None), (0, 4.7)]


def test_it_passes_through_the_quantiles_given_in_any_order():
    forecast = QuantileDistribution(QUANTILES[:, ::-1], LEVELS[::-1])
    assert_array_equal(forecast.ppf([LEVELS]), QUANTILES)
    assert_allclose(forecast.cdf(QUANTILES), np.tile(LEVELS, (3, 1)))
    between = np.linspace(0.1, 0.95, 30)
    assert_allclose(forecast.ppf([between]), [np.interp(between, LEVELS, row) for row in QUANTILES])


def test_the_tails_are_exact_for_a_laplace_law():
    law = stats.laplace(3, 2)
    forecast = QuantileDistribution([law.ppf(GRID)], GRID)
    far = np.array([0, 1e-9, 0.001, 0.999, 1])
    assert_allclose(forecast.ppf(far), law.ppf(far))
    y = [-np.inf, -30, 25, np.inf]
    assert_allclose(forecast.cdf(y), law.cdf(y))
    assert_allclose(forecast.pdf(y), law.pdf(y))


def test_cdf_undoes_ppf_and_pdf_is_its_slope():
    forecast, levels = QuantileDistribution(QUANTILES, LEVELS), np.arange(0.005, 1, 0.01)
    y = forecast.ppf([levels])
    assert_allclose(forecast.cdf(y), np.tile(levels, (3, 1)))
    slopes = (forecast.cdf(y + 1e-6) - forecast.cdf(y - 1e-6)) / 2e-6
    assert_allclose(forecast.pdf(y), slopes, rtol=1e-6)


@pytest.mark.parametrize("bounds", BOUNDS)
def test_the_mean_is_the_integral_of_the_quantiles(bounds):
    forecast = QuantileDistribution(QUANTILES, LEVELS, bounds=bounds)
    areas = [
        integrate.quad(lambda q, row=row: row.ppf(q)[0], 0, 1, points=LEVELS)[0] for row in forecast
    ]
    assert_allclose(forecast.mean(), areas, atol=1e-6)


@pytest.mark.parametrize("bounds", BOUNDS)
def test_draws_follow_the_cdf(bounds):
    forecast, y = QuantileDistribution(QUANTILES, LEVELS, bounds=bounds), np.arange(-4, 8, 0.5)
    draws = forecast.rvs(20_000, random_state=0)
    assert_allclose((draws[..., None] <= y).mean(axis=1), forecast.cdf([y]), atol=0.012)
    assert abs(stats.spearmanr(draws[0], draws[1]).statistic) < 0.03
    assert_array_equal(draws, forecast.rvs(20_000, random_state=0))
    assert forecast.rvs(random_state=np.random.RandomState(0)).shape == (3,)


def test_equal_quantiles_are_a_point_mass():
    forecast = QuantileDistribution([[0, 0, 0, 2], [3, 3, 3, 3]], LEVELS)
    assert_allclose(forecast.cdf([[-1e-9, 0], [3 - 1e-9, 3]]), [[0, 0.5], [0, 1]])
    assert_array_equal(forecast.ppf([[0, 0.4]]), [[0, 0], [3, 3]])
    assert_array_equal(forecast.pdf([-1, 3]), [0, 0])
    assert forecast.mean()[1] == pytest.approx(3)
    with pytest.raises(ValueError, match="1 of 2 rows"):
        forecast.pdf(0, method="kernel")


def test_the_kernel_density_is_scikit_learns_with_silvermans_width():
    quantiles, y = stats.gamma(2).ppf(GRID), np.linspace(-1, 8, 40)
    width = 0.9 * min(quantiles.std(), (quantiles[74] - quantiles[24]) / 1.349) * 99**-0.2
    forecast = QuantileDistribution([quantiles], GRID)
    for given, used in ((None, width), (0.7, 0.7)):
        kernel = KernelDensity(kernel="epanechnikov", bandwidth=used * 5**0.5)
        expected = np.exp(kernel.fit(quantiles[:, None]).score_samples(y[:, None]))
        assert_allclose(forecast.pdf(y, method="kernel", bandwidth=given), expected, atol=1e-12)


def test_the_kernel_density_allows_for_an_uneven_grid_and_a_bound():
    levels, y = (np.arange(1, 400) / 400) ** 2, np.linspace(-1, 9, 2001)
    forecast = QuantileDistribution([stats.expon.ppf(levels)], levels, bounds=(0, None))
    density = forecast.pdf(y, method="kernel")
    assert not density[y < 0].any()
    assert integrate.trapezoid(density[y >= 0], y[y >= 0]) == pytest.approx(1, abs=1e-3)
    assert_allclose(density[y > 0.5], stats.expon.pdf(y[y > 0.5]), atol=0.03)


@pytest.mark.parametrize(
    ("argument", "shape"),
    [(0.5, (3,)), ([0.5] * 3, (3,)), ([[0.5] * 5], (3, 5)), ([[0.5] * 2] * 3, (3, 2))],
)
def test_shapes_put_rows_first(argument, shape):
    forecast = QuantileDistribution(QUANTILES, LEVELS)
    assert {f(argument).shape for f in (forecast.cdf, forecast.ppf, forecast.pdf)} == {shape}


def test_forecasts_from_a_search_over_a_pipeline_are_calibrated():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 2, size=(12_000, 1))
    y = pd.Series(X[:, 0] + (1 + X[:, 0]) * rng.gamma(2, size=len(X)), name="load")
    pipeline = make_pipeline(StandardScaler(), LinearQuantileRegressor(GRID[::-2]))
    model = GridSearchCV(pipeline, {"linearquantileregressor__alpha": [0.0]}, cv=2)
    forecast = predict_distribution(model.fit(X[:10_000], y[:10_000]), X[10_000:])
    assert stats.kstest(forecast.cdf(y[10_000:]), "uniform").pvalue > 0.01
    assert_allclose(forecast.mean(), 2 + 3 * X[10_000:, 0], rtol=0.05)
    assert_allclose(forecast.interval(0.9), model.predict(X[10_000:])[:, [-3, 2]])
    assert forecast.name == "load"


def test_pickles_name_the_public_class():
    stored = pickle.dumps(QuantileDistribution(QUANTILES, LEVELS, bounds=(0, 9))[1:])
    assert b"forecasting.distribution" not in stored
    assert_array_equal(pickle.loads(stored).ppf(0), [0, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda forecast: forecast.ppf([0.1, 0.9]), r"pass \[q\]"),
        (lambda forecast: forecast.ppf(90), "between 0 and 1"),
        (lambda forecast: forecast.cdf(np.nan), "NaN"),
        (lambda forecast: forecast.pdf(0, bandwidth=1), "no effect"),
        (lambda forecast: forecast.interval(1), "coverage"),
        (lambda forecast: forecast.rvs(0), "size"),
        (lambda _: QuantileDistribution(QUANTILES, LEVELS[1:]), "a column for each"),
        (lambda _: QuantileDistribution([[0, np.inf]], [0.1, 0.9]), "finite bounds"),
        (lambda _: QuantileDistribution(QUANTILES, LEVELS, bounds=(1, 0)), "bounds must"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(QuantileDistribution(QUANTILES, LEVELS))


def test_the_model_must_be_fitted_on_a_grid():
    X, y = simulate(30, 2)
    with pytest.raises(NotFittedError):
        predict_distribution(LinearQuantileRegressor(GRID), X)
    with pytest.raises(ValueError, match="grid of levels"):
        predict_distribution(LinearQuantileRegressor().fit(X, y), X)
