"""Draws the README's chart from a run of speed.py: python benchmarks/chart.py RUN.json OUT.png"""

import sys

import matplotlib.pyplot as plt
import pandas as pd

LABELS = {
    "small": "1,000 × 10",
    "tall": "100,000 × 20",
    "census": "2,900,000 × 13",
    "wide": "20,000 × 200",
    "diamonds": "diamonds, 53,940 × 23",
    "bikes": "bicycle rentals, 17,379 × 47",
    "ties": "integers, 100,000 × 10",
    "grid": "99 quantiles",
    "box-cox": "Box-Cox, 601 values of λ",
    "bootstrap": "200 bootstrap draws",
    "lasso-path": "lasso, 30 penalties",
    "sparse": "2,000 sparse dummies",
}

if __name__ == "__main__":
    runs = pd.read_json(sys.argv[1]).query("peer == 'quantreg' and excess <= 1e-6")
    ratios = runs.groupby("workload")["ratio"].min()[list(LABELS)].rename(LABELS).sort_values()
    figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
    bars = ax.barh(ratios.index, ratios, color="#0072b2")
    ax.bar_label(bars, [f"{ratio:.{int(ratio < 10)}f}×" for ratio in ratios], padding=3)
    ax.set(xscale="log", xlim=(1, 1.4 * ratios.max()), xlabel="quantreg's time over skqr's")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(axis="y", length=0)
    figure.savefig(sys.argv[2], dpi=110)
