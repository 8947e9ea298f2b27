"""The forecasters that benchmarks/accuracy.py compares. Each fits, and predicts every level."""

import numpy as np
import pandas as pd

import skqr

LEVELS = np.arange(1, 20) / 20
MOST_CATEGORIES = 255  # that HistGradientBoostingRegressor takes


def with_calendar(X):
    """Trees take no dates, so they get the parts that a forecaster would give them."""
    for name in X.select_dtypes("datetime"):
        dates = X[name].dt
        parts = {
            "days": (X[name] - pd.Timestamp(0)) / pd.Timedelta(days=1),
            "hour": dates.hour + dates.minute / 60,
            "weekday": dates.day_of_week,
            "day_of_year": dates.day_of_year,
        }
        X = X.drop(columns=name).assign(**{f"{name}_{part}": parts[part] for part in parts})
    return X


def with_codes(X, most_levels=0):
    """Factors with more levels than this become their codes."""
    wide = [
        name for name in X.select_dtypes("category") if len(X[name].cat.categories) > most_levels
    ]
    return X.assign(**{name: X[name].cat.codes for name in wide})


def additive(X, y, new, is_series):
    return skqr.AdditiveQuantileRegressor(LEVELS).fit(X, y).predict(new)


def _booster(level, **options):
    from lightgbm import LGBMRegressor

    return LGBMRegressor(objective="quantile", alpha=level, n_jobs=1, verbose=-1, **options)


def lightgbm(X, y, new, is_series):
    X, new = with_calendar(X), with_calendar(new)
    return np.column_stack([_booster(level).fit(X, y).predict(new) for level in LEVELS])


def lightgbm_stopped(X, y, new, is_series):
    """Each level's number of trees is chosen on a fifth of the rows, and then all are fitted."""
    from lightgbm import early_stopping

    X, new, columns = with_calendar(X), with_calendar(new), []
    order = np.arange(len(y)) if is_series else np.random.default_rng(0).permutation(len(y))
    train, test = np.split(order, [len(y) * 4 // 5])
    for level in LEVELS:
        trial = _booster(level, n_estimators=1000).fit(
            X.iloc[train],
            y[train],
            eval_X=X.iloc[test],
            eval_y=y[test],
            callbacks=[early_stopping(20, verbose=False)],
        )
        final = _booster(level, n_estimators=max(trial.best_iteration_, 1))
        columns.append(final.fit(X, y).predict(new))
    return np.column_stack(columns)


def histogram_boosting(X, y, new, is_series):
    from sklearn.ensemble import HistGradientBoostingRegressor

    X, new = (with_codes(with_calendar(rows), MOST_CATEGORIES) for rows in (X, new))
    models = (
        HistGradientBoostingRegressor(loss="quantile", quantile=level, random_state=0)
        for level in LEVELS
    )
    return np.column_stack([model.fit(X, y).predict(new) for model in models])


def forest(X, y, new, is_series):
    from quantile_forest import RandomForestQuantileRegressor

    X, new = (with_codes(with_calendar(rows)) for rows in (X, new))
    medians = X.median()
    model = RandomForestQuantileRegressor(random_state=0).fit(X.fillna(medians), y)
    return model.predict(new.fillna(medians), quantiles=LEVELS.tolist())


CONTENDERS = {
    "skqr": additive,
    "LightGBM": lightgbm,
    "LightGBM, stopped early": lightgbm_stopped,
    "HistGradientBoosting": histogram_boosting,
    "quantile-forest": forest,
}
