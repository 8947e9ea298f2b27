"""Models and results whose stored state the zoo's plain cases do not reach."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import skqr

N_ROWS, LEVELS = 480, [0.25, 0.5, 0.75]
_rng, _row = np.random.default_rng(0), np.arange(N_ROWS)
FRAME = pd.DataFrame(
    {
        "a": _rng.uniform(-1, 1, N_ROWS),
        "b": _rng.uniform(-1, 1, N_ROWS),
        "g": pd.Categorical(np.array(["u", "v", "w"])[_row % 3]),
    }
)
Y = 5 + 2 * FRAME["a"] - FRAME["a"] * FRAME["b"] + _row % 3 + _rng.logistic(size=N_ROWS) / 5
DATED = FRAME.assign(
    b=FRAME["b"].mask(_row % 7 == 1),
    when=pd.date_range("2024-03-20", periods=N_ROWS, freq="h", tz="Europe/Paris"),
)
WIDE = FRAME.assign(g=pd.Categorical(_row % 160))


class Variant(NamedTuple):
    make: Callable
    ask: Callable = lambda model: [model.predict(FRAME[:4])]
    needs: str = "skqr"


def _table(result):
    return [result.table(), result.cov, result.wald_test("a").p_value, result.support]


def _linear(X=FRAME, levels=LEVELS):
    return skqr.LinearQuantileRegressor(levels).fit(X, Y)


def _updated():
    model = skqr.OnlineCalibratedRegressor(skqr.LinearQuantileRegressor(LEVELS))
    return model.fit(FRAME[:300], Y[:300]).update(FRAME[300:], Y[300:] + 1)


def _censored_box_cox():
    return skqr.BoxCoxQuantileRegressor(lower=4.5, lmbda_step=0.5).fit(FRAME, Y.clip(4.5))


VARIANTS = {
    "additive.dated": Variant(
        lambda: skqr.AdditiveQuantileRegressor(LEVELS).fit(DATED, Y + np.sin(_row * np.pi / 12)),
        lambda model: [model.predict(DATED[:4]), model.effects(DATED[:4])],
    ),
    "box-cox.censored": Variant(_censored_box_cox),
    "conformal.levels": Variant(
        lambda: skqr.ConformalQuantileRegressor(quantile=LEVELS, cv=2).fit(FRAME, Y),
        lambda model: [model.predict_quantiles(FRAME[:4])],
    ),
    "count.distribution": Variant(
        lambda: skqr.forecasting.CountDistribution([[0.5, 2.0, 3.5]], [0.3, 0.7, 0.9]),
        lambda stored: [stored.cdf(2), stored.mean()],
    ),
    "linear.clustered": Variant(
        lambda: skqr.bootstrap(
            _linear(), FRAME, Y, groups=_row // 12, n_resamples=19, random_state=0
        ),
        _table,
    ),
    "linear.formula": Variant(
        lambda: skqr.analyze("y ~ center(a) * g", FRAME.assign(y=Y), method="adjusted"),
        lambda result: [result.table(), result.quantile_limits(FRAME[:4])],
        needs="formulaic",
    ),
    "linear.outcomes": Variant(
        lambda: skqr.LinearQuantileRegressor(LEVELS, alpha=0.01).fit(FRAME, np.c_[Y, Y**2])
    ),
    "linear.wide": Variant(
        lambda: skqr.infer(_linear(WIDE, 0.5), WIDE, Y, method="adjusted"),
        lambda result: [result.table()[:3], result.wald_test("a").p_value],
    ),
    "online.updated": Variant(_updated),
    "survival.timed": Variant(
        lambda: skqr.SurvivalQuantileRegressor(step=0.05).fit(FRAME, np.c_[_row % 9 != 4, Y])
    ),
}
