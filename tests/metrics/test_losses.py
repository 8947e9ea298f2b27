import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import mean_pinball_loss

from skqr.metrics import coverage, crps, d2_pinball_score, interval_score, pinball_loss
from tests.support import check_loss

rng = np.random.default_rng(0)
Y, COUNTS, LEVELS = rng.normal(size=50), rng.integers(0, 4, 50), [0.9, 0.1, 0.4]
PREDICTED = Y[:, None] + rng.normal(size=(50, 3))
INTERVALS = np.sort(PREDICTED[:, :2])


def test_pinball_loss_is_scikit_learns_at_each_level():
    given = {"quantile": LEVELS, "sample_weight": COUNTS}
    expected = [
        mean_pinball_loss(Y, column, alpha=tau, sample_weight=COUNTS)
        for column, tau in zip(PREDICTED.T, LEVELS, strict=True)
    ]
    assert_allclose(pinball_loss(Y, PREDICTED, multioutput="raw_values", **given), expected)
    assert pinball_loss(Y, PREDICTED, **given) == pytest.approx(np.mean(expected))


def test_d2_compares_with_the_best_constant():
    least = min(check_loss(Y - constant, 0.9, COUNTS) for constant in Y)
    score = d2_pinball_score(Y, PREDICTED[:, 0], quantile=0.9, sample_weight=COUNTS)
    assert score == pytest.approx(1 - check_loss(Y - PREDICTED[:, 0], 0.9, COUNTS) / least)


def test_d2_of_a_constant_outcome():
    assert d2_pinball_score([2, 2], [2, 2], quantile=0.3) == 1
    assert d2_pinball_score([2, 2], [2, 3], quantile=0.3) == 0


@pytest.mark.parametrize("y", [-1.5, 0.0, 0.7])
@pytest.mark.parametrize("levels", [np.arange(1, 200) / 200, (np.arange(399, 0, -1) / 400) ** 1.5])
def test_crps_nears_the_closed_form_for_a_normal_law(y, levels):
    exact = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - 1 / np.sqrt(np.pi)
    assert crps([y], [stats.norm.ppf(levels)], quantile=levels) == pytest.approx(exact, rel=1e-3)


def test_crps_of_a_point_forecast_is_its_absolute_error():
    point = PREDICTED[:, [0, 0, 0]]
    assert crps(Y, point, quantile=[0.1, 0.5, 0.9]) == pytest.approx(np.abs(Y - point[:, 0]).mean())


def test_interval_score_is_the_scaled_check_loss_of_its_ends():
    ends = check_loss(Y - INTERVALS[:, 0], 0.1) + check_loss(Y - INTERVALS[:, 1], 0.9)
    assert interval_score(Y, INTERVALS, coverage=0.8) == pytest.approx(10 * ends)


def test_closed_and_infinite_ends():
    intervals = [[1, 2], [0, 2], [-np.inf, np.inf], [np.inf, np.inf]]
    assert coverage([1, 2, 3, 4], intervals) == 0.75
    assert interval_score([1, 2, 3, 4], intervals, coverage=0.9) == np.inf
    assert interval_score([1, 2, 3, 4], intervals, coverage=0.9, sample_weight=[1, 1, 0, 0]) == 1.5


@pytest.mark.parametrize(
    ("score", "forecast", "options"),
    [
        (coverage, INTERVALS, {}),
        (interval_score, INTERVALS, {"coverage": 0.9}),
        (crps, PREDICTED, {"quantile": LEVELS}),
        (d2_pinball_score, PREDICTED, {"quantile": LEVELS}),
    ],
)
def test_whole_weights_count_as_copies(score, forecast, options):
    repeated = score(Y.repeat(COUNTS), forecast.repeat(COUNTS, 0), **options)
    assert score(Y, forecast, sample_weight=COUNTS, **options) == pytest.approx(repeated)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: coverage(Y, PREDICTED), "take two columns"),
        (lambda: coverage(Y, INTERVALS[:, ::-1]), "50 of 50 rows"),
        (lambda: coverage([1], [[np.nan, 1]]), "NaN"),
        (lambda: interval_score(Y, INTERVALS, coverage=90), "coverage"),
        (lambda: crps(Y, PREDICTED, quantile=[0.1, 0.9]), "each of 2 level"),
        (lambda: pinball_loss(Y, Y, quantile=50), "write 0.5"),
        (lambda: pinball_loss(Y, Y, quantile=0.5, sample_weight=-COUNTS), "negative"),
        (lambda: pinball_loss(Y, Y, quantile=0.5, multioutput="sum"), "multioutput"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
