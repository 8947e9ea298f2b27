"""Simulated cases for the coverage study, for the models that are not linear regressions.

Each case draws n rows, fits at level tau, and returns the model's default 95% interval for one
slope, with the slope's true value. Run this file to measure some cases on their own:

    python benchmarks/coverage_models.py --rows 2000 --replications 400
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
from scipy.special import inv_boxcox, ndtri

import skqr

DRAWS = 199
PERIODS = 20


def interval(result, term, truth):
    lower, upper = result.conf_int().xs(term, level="term").iloc[0]
    return lower, upper, truth


def resampled(model, X, y, rng):
    return skqr.bootstrap(model.fit(X, y), X, y, n_resamples=DRAWS, random_state=rng)


def transformed_normal(rng, n, tau):
    """Model 2 of Yang and Tse (2006). Its slope is the same at every level."""
    x = np.linspace(0, 10, n)
    X, y = x[:, None], inv_boxcox(5 + x + 0.1 * np.exp(0.1 * x) * rng.normal(size=n), 0.1)
    model = skqr.TransformedNormalRegressor(tau, variance_columns=0).fit(X, y)
    return interval(skqr.infer(model, X, y), "x0", 1.0)


def instrumental(rng, n, tau):
    """A treatment that depends on the outcome's rank, and whose effect rises with it."""
    rank, control, instrument, noise = rng.normal(size=(4, n))
    treated = instrument + 0.5 * rank + 0.5 * noise > 0
    X, y = np.c_[treated, control, instrument], control + rank + treated * (1 + 0.5 * rank)
    model = skqr.IVQuantileRegressor(tau, endogenous=0, instruments=2).fit(X, y)
    return interval(skqr.infer(model, X, y), "x0", 1 + 0.5 * ndtri(tau))


def panel(rng, n, tau, method, spread=0.0, periods=PERIODS):
    """Effects that are correlated with x. With a `spread`, x widens the errors too."""
    entity = np.arange(n) // periods
    x = rng.uniform(0, 2, n) + rng.uniform(0, 1, n)[entity]
    effects = np.bincount(entity, x) / np.bincount(entity) + rng.normal(size=entity[-1] + 1)
    X, y = np.c_[x, entity], x + effects[entity] + (1 + spread * x) * rng.normal(size=n)
    model = skqr.PanelQuantileRegressor(tau, entity=1, method=method)
    return interval(resampled(model, X, y, rng), "x0", 1 + spread * ndtri(tau))


def binary(rng, n, tau, method, fit_intercept=False):
    """Heteroscedastic errors whose tau-quantile is 0."""
    X = rng.normal(size=(n, 2))
    errors = 0.5 * (1 + np.abs(X[:, 0]) / 2) * (rng.normal(size=n) - ndtri(tau))
    model = skqr.BinaryQuantileClassifier(tau, method=method, fit_intercept=fit_intercept)
    return interval(resampled(model, X, X @ [1, -1] + errors > 0, rng), "x1", -1.0)


def growth(X, level, rate):
    return level * np.exp(rate * X[:, 0])


def nonlinear(rng, n, tau):
    """Exponential growth with lognormal errors, so every quantile grows at the same rate."""
    X = rng.uniform(0, 3, (n, 1))
    y = growth(X, 2, 0.7) * np.exp(0.3 * rng.normal(size=n))
    model = skqr.NonlinearQuantileRegressor(growth, [1, 1], tau).fit(X, y)
    return interval(skqr.infer(model, X, y), "rate", 0.7)


CASES = {
    "TransformedNormalRegressor": transformed_normal,
    "IVQuantileRegressor": instrumental,
    "PanelQuantileRegressor": partial(panel, method="canay"),
    "BinaryQuantileClassifier": partial(binary, method="score"),
    "BinaryQuantileClassifier, smoothed": partial(binary, method="smoothed"),
    "NonlinearQuantileRegressor": nonlinear,
}
# Slower cases, and those that show a limit of a method.
OTHER_CASES = {
    "PanelQuantileRegressor, penalized": partial(panel, method="penalized"),
    "PanelQuantileRegressor, slope varies": partial(panel, method="canay", spread=0.5),
    "PanelQuantileRegressor, short": partial(panel, method="canay", spread=0.5, periods=5),
    "BinaryQuantileClassifier, intercept": partial(binary, method="score", fit_intercept=True),
}


def main():
    cases = CASES | OTHER_CASES
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), help=" | ".join(cases))
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--levels", type=float, nargs="+", default=[0.1, 0.5, 0.9])
    options = parser.parse_args()
    warnings.simplefilter("ignore", skqr.exceptions.IdentificationWarning)
    for name in options.cases:
        for tau in options.levels:
            rng, start = np.random.default_rng([options.rows, int(1000 * tau)]), time.perf_counter()
            runs = [cases[name](rng, options.rows, tau) for _ in range(options.replications)]
            lower, upper, truth = np.transpose(runs)
            print(
                f"{name}, τ = {tau}: covers {np.mean((lower <= truth) & (truth <= upper)):.1%}, "
                f"mean midpoint {np.mean(lower + upper) / 2:.3g} for a true {truth[0]:.3g}, "
                f"median length {np.median(upper - lower):.3g}, "
                f"{(time.perf_counter() - start) / len(runs):.3f} s a replication",
                flush=True,
            )


if __name__ == "__main__":
    main()
