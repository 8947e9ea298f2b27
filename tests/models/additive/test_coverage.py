"""The additive model's 90% intervals on dependent rows, over many records."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold

from skqr import AdditiveQuantileRegressor
from skqr.metrics import coverage

pytestmark = pytest.mark.slow


def drifting(rng):
    """The level and two idle columns are random walks. An eighth of the record is forecast."""
    level, first, second = rng.normal(size=(3, 900)).cumsum(axis=1)
    X = pd.DataFrame(
        {"when": pd.date_range("2020", periods=900, freq="h"), "a": first, "b": second}
    )
    y = level / 10 + rng.normal(size=900)
    model = AdditiveQuantileRegressor([0.05, 0.95]).fit(X[:800], y[:800])
    return coverage(y[800:], model.predict(X[800:]))


def few_groups(rng):
    """24 groups with heavy-tailed effects and one X each. 200 more are forecast."""
    group = np.arange(224 * 25) // 25
    X = rng.normal(size=(224, 4))[group]
    y = X[:, 0] + rng.standard_t(4, size=224)[group] + rng.normal(size=len(X)) / 2
    model = AdditiveQuantileRegressor([0.05, 0.95], cv=GroupKFold(8))
    return coverage(y[600:], model.fit(X[:600], y[:600], groups=group[:600]).predict(X[600:]))


@pytest.mark.filterwarnings("ignore:y shifts to a new level")
@pytest.mark.parametrize("draw", [drifting, few_groups])
def test_few_independent_pieces_cost_little_coverage(draw):
    covered = [draw(np.random.default_rng(seed)) for seed in range(100)]
    print(f"{np.mean(covered):.3f} ± {np.std(covered) / 10:.3f}")
    assert 0.84 < np.mean(covered) < 0.93
