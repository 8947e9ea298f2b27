"""A rolling backtest of day-ahead forecasts of hourly bicycle rentals.

    SKQR_REFERENCE_DATA=folder python benchmarks/backtest.py

The folder holds bike_hour.csv: hour.csv of the Bike Sharing data (Fanaee-T and Gama, 2013).
Each model is fitted on a window of past days and forecasts the next four weeks, a day ahead. It
is told the weather that came to pass. All run on one thread, and none is tuned.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor
from sklearn.model_selection import TimeSeriesSplit
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, SplineTransformer
from threadpoolctl import threadpool_limits

from skqr import ConformalQuantileRegressor, LinearQuantileRegressor
from skqr.metrics import coverage, interval_score, pinball_loss

LEVELS = [0.05, 0.5, 0.95]
DAY = 24
PAST = ["day_before", "week_before", "week_mean"]


def read_rentals(path):
    """The calendar, the weather, and rentals that are at least a day old; and the rentals."""
    frame = pd.read_csv(path)
    frame.index = pd.to_datetime(frame["dteday"]) + pd.to_timedelta(frame["hr"], "h")
    hourly = frame["cnt"].asfreq("h", fill_value=0)  # the file leaves out hours with no rental
    X = frame[["hr", "workingday", "weekday", "temp", "hum", "windspeed"]].assign(
        weather=frame["weathersit"].clip(upper=3),
        day_before=hourly.shift(DAY),
        week_before=hourly.shift(7 * DAY),
        week_mean=hourly.shift(DAY).rolling(7 * DAY).mean(),
    )
    X = X.dropna()
    return X, frame.loc[X.index, "cnt"].to_numpy(float)


def linear_design(X, train, scale):
    """Terms for a linear model, learnt from the training rows. `scale` applies to past rentals."""
    terms = make_column_transformer(
        (OneHotEncoder(drop="first"), ["slot", "weather"]),
        (SplineTransformer(n_knots=3, include_bias=False), ["temp"]),
        ("passthrough", ["hum", "windspeed"]),
        (FunctionTransformer(scale), PAST),
        sparse_threshold=0,
    )
    X = X.assign(slot=X["hr"] + DAY * X["workingday"])
    return terms.fit(X.iloc[train]).transform(X)


def on_logs(model):
    return TransformedTargetRegressor(model, func=np.log1p, inverse_func=np.expm1)


def contenders():
    """For each name, the design that it gets, and models whose predictions fill the levels."""
    linear = LinearQuantileRegressor(LEVELS)
    highs = [QuantileRegressor(quantile=tau, alpha=0) for tau in LEVELS]
    boosters = [
        HistGradientBoostingRegressor(loss="quantile", quantile=tau, random_state=0)
        for tau in LEVELS
    ]
    cv = TimeSeriesSplit(4, test_size=14 * DAY, gap=DAY)
    return {
        "skqr": ("counts", [linear]),
        "scikit-learn QuantileRegressor": ("counts", highs),
        "skqr on logs": ("logs", [on_logs(linear)]),
        "skqr on logs, conformal": (
            "logs",
            [ConformalQuantileRegressor(on_logs(LinearQuantileRegressor()), cv=cv)],
        ),
        "HistGradientBoostingRegressor": ("raw", boosters),
        "HistGradientBoostingRegressor on logs": ("raw", [on_logs(each) for each in boosters]),
        "HistGradientBoostingRegressor on logs, conformal": (
            "raw",
            [ConformalQuantileRegressor(on_logs(boosters[1]), cv=cv)],
        ),
    }


def forecast(models, X):
    columns = [model.predict(X) for model in models]
    columns += [m.predict_interval(X) for m in models if hasattr(m, "predict_interval")]
    return np.sort(np.column_stack(columns))


def backtest(X, y, n_origins, window):
    origins = TimeSeriesSplit(n_origins, max_train_size=window * DAY, test_size=28 * DAY, gap=DAY)
    observed, runs = [], {name: [] for name in contenders()}
    for train, test in origins.split(X):
        designs = {"raw": X.to_numpy(float)}
        designs |= {
            "counts": linear_design(X, train, None),
            "logs": linear_design(X, train, np.log1p),
        }
        observed.append(y[test])
        for name, (kind, models) in contenders().items():
            start = time.perf_counter()
            fitted = [clone(model).fit(designs[kind][train], y[train]) for model in models]
            runs[name].append((time.perf_counter() - start, forecast(fitted, designs[kind][test])))
    return np.concatenate(observed), runs


def report(observed, runs):
    losses = " | ".join(f"check loss, τ {tau}" for tau in LEVELS)
    print(f"{len(observed):,} hours forecast\n")
    print(
        f"| model | {losses} | 90% coverage | interval score | seconds a fit |\n" + "|---" * 7 + "|"
    )
    for name, results in runs.items():
        seconds, predicted = np.mean([r[0] for r in results]), np.vstack([r[1] for r in results])
        each = pinball_loss(observed, predicted, quantile=LEVELS, multioutput="raw_values")
        ends = predicted[:, [0, -1]]
        cells = [f"{loss:.2f}" for loss in each] + [f"{coverage(observed, ends):.3f}"]
        cells += [f"{interval_score(observed, ends, coverage=0.9):.0f}", f"{seconds:.3f}"]
        print(f"| {name} | {' | '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--origins", type=int, default=6)
    parser.add_argument("--window", type=int, default=182, help="days to fit on")
    arguments = parser.parse_args()
    path = Path(os.environ.get("SKQR_REFERENCE_DATA", "")) / "bike_hour.csv"
    if not path.exists():
        sys.exit("Set SKQR_REFERENCE_DATA to a folder that holds bike_hour.csv.")
    with threadpool_limits(1):
        report(*backtest(*read_rentals(path), arguments.origins, arguments.window))


if __name__ == "__main__":
    main()
