"""Size and power of the specification tests, and coverage of the intervals of docs/simulations.md.

python -m benchmarks.simulations [--replications N] [--only NAME ...] [--list]
"""

import argparse
import warnings
import zlib
from functools import partial

import numpy as np
from scipy.special import ndtri
from sklearn.compose import TransformedTargetRegressor

import skqr
from skqr import LinearQuantileRegressor
from skqr.inference import decompose, lack_of_fit_test, shift_test

DRAWS, POWER_DRAWS = 99, 39  # the second for shift_test's power, since a draw of it is 34 fits
LEVELS = np.array([0.25, 0.5])
# Each takes the first column, which is uniform, and standard normal errors.
ERRORS = {
    "normal": lambda x, e, rng: e,
    "t(2)": lambda x, e, rng: e / np.sqrt(rng.chisquare(2, len(e)) / 2),
    "scale": lambda x, e, rng: (0.5 + x) * e,
    "skew": lambda x, e, rng: np.where(e > 0, 0.25 + 1.5 * x, 1.75 - 1.5 * x) * e,
    "square": lambda x, e, rng: 4 * (x - 0.5) ** 2 + e,
}


def rejects(test, draws, errors, n, p, tau, rng):
    X = rng.uniform(size=(n, p))
    y = X.sum(axis=1) + ERRORS[errors](X[:, 0], rng.normal(size=n), rng)
    model = LinearQuantileRegressor(tau).fit(X, y)
    return [test(model, X, y, n_resamples=draws, random_state=rng).p_value <= 0.05]


def rejects_a_true_shift(rows, rng):
    """40 clusters of 5 share half the variance of x and of e. The weights are from 1 to 5."""
    groups = np.arange(200) // 5 if rows == "clusters" else None
    weights = None if rows == "clusters" else rng.integers(1, 6, 200)
    values = rng.normal(size=(200, 3))
    if groups is not None:
        values += rng.normal(size=(40, 3))[groups]
    X, y = values[:, :2], values.sum(axis=1)
    model = LinearQuantileRegressor().fit(X, y, weights)
    options = {"groups": groups, "sample_weight": weights, "random_state": rng}
    return [shift_test(model, X, y, n_resamples=DRAWS, **options).p_value <= 0.05]


def covers(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()


def slopes_covered(model, X, y, truth, rng):
    result = skqr.bootstrap(model.fit(X, y), X, y, n_resamples=DRAWS, random_state=rng)
    return covers(result.table().xs("x0", level="term"), truth)


def survival(method, rng):
    X = rng.uniform(size=(200, 2))
    life = np.exp(X @ [1, -0.5] + (1 + X[:, 0]) * rng.normal(size=200) / 2)
    end = rng.uniform(0, 6, 200)
    model = skqr.SurvivalQuantileRegressor(LEVELS, method=method)
    y = np.c_[life <= end, np.minimum(life, end)]
    return slopes_covered(model, X, y, 1 + ndtri(LEVELS) / 2, rng)


def closed_early(rng):
    """A sixth have their event. Whether 0.2 gets an answer, and whether one that covers."""
    X = rng.normal(size=(400, 2))
    life = np.exp(rng.normal(size=400) - X[:, 0] / 2)
    y, model = np.c_[life <= 0.35, np.minimum(life, 0.35)], skqr.SurvivalQuantileRegressor(0.2)
    is_answered = model.fit(X, y).max_quantile_ >= 0.2
    return [is_answered, is_answered and slopes_covered(model, X, y, -0.5, rng)[0]]


def composite(rng):
    X = rng.normal(size=(200, 2))
    y = X[:, 0] + rng.standard_t(2, 200)
    return slopes_covered(skqr.CompositeQuantileRegressor(), X, y, 1, rng)[:1]


def unconditional(n, rng):
    X, model = rng.normal(size=(n, 2)), skqr.UnconditionalQuantileRegressor([0.1, 0.5, 0.9])
    return slopes_covered(model, X, X[:, 0] + rng.normal(size=n), 1, rng)


def decomposition(rng):
    """Each of the two parts at the median, and then its band over three levels."""
    group, levels = np.arange(400) % 2, np.array([0.2, 0.5, 0.8])
    x = rng.normal(group)
    y = (1 + group / 2) * x + (1 + group) * rng.normal(size=400)
    options = {"n_levels": 50, "n_resamples": DRAWS, "random_state": rng}
    table = decompose(LinearQuantileRegressor(levels), x[:, None], y, group, **options)
    truth = np.r_[np.ones(3), 0.5 + (2.5 - np.sqrt(2)) * ndtri(levels)]
    table = table.loc[["covariates", "coefficients"]]
    in_band = covers({"lower": table["band_lower"], "upper": table["band_upper"]}, truth)
    return [*covers(table, truth)[1::3], *in_band.reshape(2, 3).all(axis=1)]


def turning_point(rng):
    x = rng.uniform(0, 4, 500)
    X, y = np.c_[x, x**2], 3 * x - x**2 / 2 + rng.normal(size=500)
    result = skqr.infer(LinearQuantileRegressor().fit(X, y), X, y)
    return covers(result.contrast("-x0 / (2 * x1)"), 3)


def effect_through_logs(rng):
    X = rng.uniform(size=(500, 2))
    y = np.exp(X.sum(axis=1) + rng.normal(size=500) / 2)
    model = TransformedTargetRegressor(LinearQuantileRegressor(), func=np.log, inverse_func=np.exp)
    effects = skqr.infer(model.fit(X, y), X, y).marginal_effects(X, columns=0)
    return covers(effects, np.exp(X.sum(axis=1)).mean())


def censored_effect(lmbda, rng):
    """√y is linear, and about 30% of y is top-coded."""
    X = rng.uniform(0, 4, (400, 1))
    root = 1.5 + X[:, 0] / 2
    y = np.square(root + rng.normal(size=400) / 4).clip(max=9)
    model = skqr.BoxCoxQuantileRegressor(lmbda=lmbda, lmbda_step=0.05, upper=9).fit(X, y)
    effects = skqr.infer(model, X, y, method="kernel").marginal_effects(X)
    return covers(effects, np.mean(root * (root < 3)))


STUDIES = {
    f"{null}/{errors}/{n}x{p}": partial(
        rejects, partial(shift_test, null=null), draws, errors, n, p, 0.5
    )
    for null, designs in (
        ("location", {"normal": DRAWS, "t(2)": DRAWS, "scale": POWER_DRAWS}),
        ("location-scale", {"normal": DRAWS, "scale": DRAWS, "skew": POWER_DRAWS}),
    )
    for errors, draws in designs.items()
    for n, p in ((200, 2), (800, 2), (200, 8))
} | {
    f"lack-of-fit/{errors}/{n}x{p}/{tau}": partial(
        rejects, lack_of_fit_test, DRAWS, errors, n, p, tau
    )
    for errors in ("t(2)", "scale", "square")
    for n, p, tau in ((200, 2, 0.5), (200, 2, 0.9), (400, 8, 0.5))
}
STUDIES |= {
    "location/clusters": partial(rejects_a_true_shift, "clusters"),
    "location/weights": partial(rejects_a_true_shift, "weights"),
    "peng-huang": partial(survival, "peng-huang"),
    "peng-huang/closed-early": closed_early,
    "portnoy": partial(survival, "portnoy"),
    "composite": composite,
    "unconditional/300": partial(unconditional, 300),
    "unconditional/3000": partial(unconditional, 3000),
    "decompose": decomposition,
    "turning-point": turning_point,
    "effect-through-logs": effect_through_logs,
    "censored-effect/known": partial(censored_effect, 0.5),
    "censored-effect/estimated": partial(censored_effect, None),
}
SLOW = "location", "peng-huang", "portnoy", "composite", "decompose"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, help="by default 1,000, or 400 if slow")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES, metavar="NAME")
    parser.add_argument("--list", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", skqr.exceptions.IdentificationWarning)
    for name in options.only:
        count = options.replications or (400 if name.startswith(SLOW) else 1000)
        seeds = range(0 if options.list else count)
        own = zlib.crc32(name.encode())  # so that no two studies err together
        found = [STUDIES[name](np.random.default_rng([own, seed])) for seed in seeds]
        print(name, *(100 * np.mean(found, axis=0)).round(1) if found else (), flush=True)
