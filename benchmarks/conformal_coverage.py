"""The coverage of 90% intervals in small simulated samples, before and after calibration.

    python benchmarks/conformal_coverage.py

Ten normal columns, and t(3) errors whose scale varies with the first. Each sample's intervals
are tried on 200 new rows.
"""

import numpy as np

from skqr import ConformalQuantileRegressor, LinearQuantileRegressor
from skqr.metrics import coverage

N_SAMPLES, N_NEW = 500, 200


def one_sample(n, rng):
    X = rng.normal(size=(n + N_NEW, 10))
    y = X @ np.linspace(1, -1, 10) + (1 + np.abs(X[:, 0]) / 2) * rng.standard_t(3, len(X))
    intervals = [LinearQuantileRegressor([0.05, 0.95]).fit(X[:n], y[:n]).predict(X[n:])]
    for cv in (0.25, 5):
        intervals.append(
            ConformalQuantileRegressor(cv=cv).fit(X[:n], y[:n]).predict_interval(X[n:])
        )
    return [(coverage(y[n:], ends), np.diff(ends).mean()) for ends in intervals]


def main():
    rng = np.random.default_rng(0)
    print("Coverage ± its standard error (mean width)\n")
    print("| rows | uncalibrated | `cv=0.25` | `cv=5` |\n|---|---|---|---|")
    for n in (76, 196, 996):
        shares, widths = np.transpose([one_sample(n, rng) for _ in range(N_SAMPLES)])
        cells = [
            f"{share.mean():.3f} ± {share.std() / np.sqrt(N_SAMPLES):.3f} ({width.mean():.1f})"
            for share, width in zip(shares, widths, strict=True)
        ]
        print(f"| {n} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
