"""How skqr's costs grow, and where they come from.

python benchmarks/scaling.py [PART ...]
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
import workloads
from contenders import skqr_fit
from measure import apart, measure
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from workloads import WORKLOADS, simulate

import skqr
from skqr import LinearQuantileRegressor


def timed(call, seconds=1.0):
    return apart(lambda: measure(call, seconds)._replace(answer=None), 600)


def with_bootstrap(X, y):
    skqr.bootstrap(LinearQuantileRegressor().fit(X, y), X, y, n_resamples=100, random_state=0)


def rows():
    """Ten times the rows, with 10 columns."""
    for name, fit, make, n in [
        ("linear", LinearQuantileRegressor().fit, simulate, 500_000),
        ("Box-Cox", skqr.BoxCoxQuantileRegressor().fit, workloads.positive_response, 10_000),
        ("ZQR", skqr.ZQRRegressor().fit, simulate, 20_000),
        (
            "censored",
            skqr.CensoredQuantileRegressor(lower=0).fit,
            workloads.censored_response,
            20_000,
        ),
        ("bootstrap", with_bootstrap, simulate, 20_000),
    ]:
        small, large = (timed(partial(fit, *make(size, 10))) for size in (n, 10 * n))
        print(
            f"{name:10}{n:9,} rows {small.seconds:6.3f} s {small.megabytes:4.0f} MB;  ten times "
            f"as many: {large.seconds / small.seconds:4.1f}x the time, "
            f"{large.megabytes / small.megabytes:4.1f}x the memory"
        )


def on_two_cores(name, calls):
    one, two = np.median([[measure(call, 0.3).seconds for call in calls] for _ in range(5)], axis=0)
    print(f"{name:10}{one:7.3f} s, and {one / two:.2f}x as fast on two")


def workers():
    """n_jobs=2 against n_jobs=1, with BLAS left as it comes."""
    for name in ("bootstrap", "census", "grid", "box-cox"):
        on_two_cores(name, [skqr_fit(WORKLOADS[name](), n_jobs) for n_jobs in (1, 2)])
    X, y = simulate(10_000, 15)
    draw = partial(skqr.bootstrap, LinearQuantileRegressor().fit(X, y), X, y)
    for count in (999, 4999):
        on_two_cores(f"{count:,}", [partial(draw, n_resamples=count, n_jobs=n) for n in (1, 2)])
    for model, (X, y) in [
        (skqr.ZQRRegressor(), simulate(200_000, 10)),
        (skqr.CensoredQuantileRegressor(lower=0), workloads.censored_response(50_000, 10)),
    ]:
        fits = [partial(clone(model).set_params(n_jobs=n).fit, X, y) for n in (1, 2)]
        on_two_cores(type(model).__name__[:8], fits)


def passes():
    """One fit, in plain passes X @ b."""
    for name in ("tall", "census"):
        work = WORKLOADS[name]()
        b, out = np.ones(work.X.shape[1]), np.ones(len(work.y))
        fit, plain = timed(skqr_fit(work)), timed(partial(np.dot, work.X, b, out))
        print(f"{name:10}{fit.seconds / plain.seconds:5.1f} passes of {1e3 * plain.seconds:.2f} ms")


def tiny():
    """Microseconds a call, beside scikit-learn's LinearRegression."""
    X, y = simulate(80, 4)
    for form, data in (("array", X), ("frame", pd.DataFrame(X).add_prefix("x"))):
        for model in (LinearQuantileRegressor().fit(data, y), LinearRegression().fit(data, y)):
            calls = partial(model.fit, data, y), partial(model.predict, data[:1])
            fit, predict = (1e6 * timed(call, 0.3).seconds for call in calls)
            print(f"{form} {type(model).__name__:24} 80 rows {fit:5.0f}, one row {predict:4.0f}")


def wide():
    """Designs with thousands of columns."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 5000))
    y = X[:, :10].sum(axis=1) + rng.standard_t(3, 500)
    cases = [(f"lasso, alpha {alpha}", X, y, alpha) for alpha in (0.06, 0.02, 0.001)]
    X, y = workloads.one_hot_levels(400_000, 20_000)
    cases += [(f"one-hot, alpha {alpha}", X, y, alpha) for alpha in (0.0, 1e-5)]
    for name, X, y, alpha in cases:
        fit = partial(LinearQuantileRegressor(alpha=alpha).fit, X, y)
        seconds, megabytes, model = apart(partial(measure, fit, 1e-9), 600)
        print(
            f"{name:22}{X.shape[0]:8,} x {X.shape[1]:6,}: {seconds:5.2f} s, {megabytes:4.0f} MB "
            f"for {X.size / 1e6:.1f}M values, {np.count_nonzero(model.coef_):,} kept, "
            f"gap {model.dual_gap_:.0e}"
        )


def solvers():
    """The interior-point method's time over the simplex's, which sets solver="auto"."""
    cases = [
        ("dense", *simulate(n, p)) for n, p in ((200, 5), (20_000, 20), (5000, 300), (3000, 800))
    ]
    cases += [
        ("sparse", *workloads.one_hot_levels(n, k))
        for n in (5000, 100_000)
        for k in (50, 100, 200, 400)
    ]
    for kind, X, y in cases:
        simplex, interior = (
            timed(partial(LinearQuantileRegressor(solver=name).fit, X, y), 0.2).seconds
            for name in ("simplex", "interior-point")
        )
        print(f"{kind:7}{X.shape[0]:8,} x {X.shape[1]:3}: {interior / simplex:5.2f}")


PARTS = {part.__name__: part for part in (rows, workers, passes, tiny, wide, solvers)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default all: {', '.join(PARTS)}")
    for name in parser.parse_args().parts or PARTS:
        print(f"\n{name}: {PARTS[name].__doc__}")
        PARTS[name]()
