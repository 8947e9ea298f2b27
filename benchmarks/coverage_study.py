"""How often 95% intervals cover the truth, and how often 5% tests reject a true null.

python benchmarks/coverage_study.py [PART ...] [--share 0.1] [--n-jobs 2]

Prints the tables of docs/coverage.md. A cell is the percentage at τ = 0.1, 0.5 and 0.9.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import signal, special

import skqr
from skqr import inference

LEVELS = np.array([0.1, 0.5, 0.9])
SIZES = (200, 2000)
DESIGNS = ("iid", "heteroscedastic", "clustered", "autocorrelated")
CLUSTER_SIZE = 10
DRAWS = 99
SANDWICHES = ("nid", "kernel", "misspecified", "iid")
SCHEMES = ("pairs", "weighted", "subsample", "block", "residual", "wild", "pwy", "mcmb")


def normals(rng, n, design):
    """Standard normal values with the design's dependence, a correlation of 1/2."""
    values = rng.standard_normal(n)
    if design == "clustered":
        shared = np.repeat(rng.standard_normal(n // CLUSTER_SIZE), CLUSTER_SIZE)
        return (values + shared) / np.sqrt(2)
    if design == "autocorrelated":
        values[1:] *= np.sqrt(0.75)
        return signal.lfilter([1], [1, -0.5], values)
    return values


def sample(rng, n, design, errors=np.asarray):
    """y = x0 + x1 + (1 + spread x0) e, with x0 uniform on (0, 2). x2 has no effect."""
    x0, x2 = 2 * special.ndtr(normals(rng, n, design)), normals(rng, n, design)
    X, spread = np.c_[x0, rng.random(n) < 0.5, x2], 1.0 * (design == "heteroscedastic")
    y = X[:, 0] + X[:, 1] + (1 + spread * x0) * errors(normals(rng, n, design))
    return X, y, 1 + spread * special.ndtri(LEVELS)


def linear(rng, n, design):
    X, y, slope = sample(rng, n, design)
    return skqr.LinearQuantileRegressor(LEVELS), X, y, {"x0": slope}


def box_cox(rng, n, design):
    X, y, slope = sample(rng, n, design)
    # λ = 1/2, with a trend that is strong enough to reveal it.
    y = (1 + 0.5 * (0.2 * y + 2 * X[:, 0] + X[:, 1])) ** 2
    model = skqr.BoxCoxQuantileRegressor(LEVELS, lmbda_range=(-0.25, 1.25))
    return model, X, y, {"x0": 2 + 0.2 * slope, "(lambda)": 0.5}


def zqr(rng, n, design):
    X, y, _ = sample(rng, n, design, lambda z: special.stdtrit(5, special.ndtr(z)))
    return skqr.ZQRRegressor(), X, y, {"x0": 1.0, "(quantile)": 0.5}


def zqr_laplace(rng, n, design):
    law = skqr.asymmetric_laplace(quantile=0.25)
    X, y, _ = sample(rng, n, design, lambda z: law.ppf(special.ndtr(z)))
    return skqr.ZQRRegressor(), X, y, {"x0": 1.0, "(quantile)": 0.25}


def censored(rng, n, design):
    X, y, slope = sample(rng, n, design)
    y = np.maximum(y + 3 * X[:, 0] - 2.5, 0)  # about a quarter of the rows
    return skqr.CensoredQuantileRegressor(LEVELS, lower=0, n_restarts=4), X, y, {"x0": 3 + slope}


def dependence(method, design, n):
    """What tells this method of the design's dependence; None if it cannot be told."""
    if design == "clustered":
        is_able = method in ("auto", *SANDWICHES[:3], *SCHEMES[:3])
        return {"groups": np.arange(n) // CLUSTER_SIZE} if is_able else None
    if design == "autocorrelated" and method != "block":
        return {"lags": round(n ** (1 / 3))} if method in ("auto", *SANDWICHES[:3]) else None
    return {}


def intervals(case, methods, rng, n, design):
    model, X, y, truths = case(rng, n, design)
    model.fit(X, y)
    hits = {}
    for method in methods:
        options, call = dependence(method, design, n), skqr.infer
        if method in SCHEMES:
            call = partial(skqr.bootstrap, n_resamples=DRAWS, random_state=rng)
        if method in SCHEMES and (options is None or (method == "block" and design != DESIGNS[3])):
            continue
        try:
            bounds = call(model, X, y, method=method, **options or {}).conf_int()
        except ValueError:
            bounds = None  # a refusal counts as a miss
        for term, truth in truths.items():
            found = (
                np.nan * LEVELS[:, None] if bounds is None else bounds.xs(term, level=1).to_numpy()
            )
            covers = (found[:, 0] <= truth) & (truth <= found[:, -1])
            hits[f"`{method}`" + f", {term}" * (term != "x0")] = covers[: np.size(model.quantile_)]
    return hits


def tests(rng, n, design):
    X, y, slope = sample(rng, n, design)
    options, grid = dependence("auto", design, n), skqr.LinearQuantileRegressor(LEVELS).fit(X, y)
    result = skqr.infer(grid, X, y, **options)
    found = {
        "Wald": [result.wald_test("x2", quantile=tau) for tau in LEVELS],
        "equal slopes": [result.equal_slopes_test(["x1", "x2"])],
        "symmetry": [result.symmetry_test()],
    }
    if not options:
        fits = [skqr.LinearQuantileRegressor(tau).fit(X, y) for tau in LEVELS]
        for form in ("difference", "log"):
            found[f"LR, {form}"] = [inference.lr_test(fit, X, y, "x2", form=form) for fit in fits]
        found["rank, tau"] = [inference.rank_test(fit, X, y, "x2") for fit in fits]
        found["finite sample"] = [
            inference.finite_sample_test(
                fit, X, y, [z, b, 1, 0], n_simulations=99, random_state=rng
            )
            for fit, z, b in zip(fits, special.ndtri(LEVELS), slope, strict=True)
        ]
    return {name: [test.p_value <= 0.05 for test in row] for name, row in found.items()}


def score_tests(rng, n, design):
    if dependence("auto", design, n):
        return {}
    X, y, _ = sample(rng, n, design)
    fit = skqr.LinearQuantileRegressor().fit(X, y)
    return {
        f"rank, {score}": [inference.rank_test(fit, X, y, "x2", score=score).p_value <= 0.05]
        for score in ("sign", "wilcoxon", "normal")
    }


def other_models(rng, n, design):
    from coverage_models import CASES

    if design != "iid":
        return {}
    bounds = {name: [case(rng, n, tau) for tau in LEVELS] for name, case in CASES.items()}
    return {
        name: [low <= truth <= high for low, high, truth in row] for name, row in bounds.items()
    }


# Each part's experiment, and its number of replications.
PARTS = {
    "linear": (partial(intervals, linear, SANDWICHES), 1000),
    "censored": (partial(intervals, censored, SANDWICHES), 400),
    "box-cox": (partial(intervals, box_cox, SANDWICHES), 400),
    "zqr": (partial(intervals, zqr, ("nid", "kernel", "iid")), 500),
    "zqr-laplace": (partial(intervals, zqr_laplace, ("nid",)), 500),
    "tests": (tests, 500),
    "linear-bootstrap": (partial(intervals, linear, SCHEMES), 200),
    "linear-rank": (partial(intervals, linear, ("rank",)), 200),
    "censored-bootstrap": (partial(intervals, censored, SCHEMES[:4]), 100),
    "zqr-bootstrap": (partial(intervals, zqr, SCHEMES[:4]), 100),
    "box-cox-bootstrap": (partial(intervals, box_cox, ("pairs", "block")), 40),
    "score-tests": (score_tests, 60),
    "other-models": (other_models, 100),
}


def replicate(experiment, n, design, seed):
    warnings.simplefilter("ignore")
    return experiment(np.random.default_rng([seed, n, DESIGNS.index(design)]), n, design)


def run(part, share, n_jobs):
    experiment, count = PARTS[part]
    count, rows = max(2, round(share * count)), {}
    for n, design in ((n, design) for n in SIZES for design in DESIGNS):
        runs = Parallel(n_jobs)(delayed(replicate)(experiment, n, design, k) for k in range(count))
        for name in runs[0]:
            rates = 100 * np.mean([found[name] for found in runs], axis=0)
            rows.setdefault((n, name), {})[design] = " / ".join(f"{rate:.1f}" for rate in rates)
    print(f"\n{part}: {count:,} replications\n\n| n | method | {' | '.join(DESIGNS)} |")
    print("|---" * (2 + len(DESIGNS)) + "|")
    for (n, name), cells in rows.items():
        print(f"| {n:,} | {name} | {' | '.join(cells.get(d, '') for d in DESIGNS)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default all: {', '.join(PARTS)}")
    parser.add_argument("--share", type=float, default=1, help="of the usual replications")
    parser.add_argument("--n-jobs", type=int)
    options = parser.parse_args()
    for name in options.parts or PARTS:
        run(name, options.share, options.n_jobs)
