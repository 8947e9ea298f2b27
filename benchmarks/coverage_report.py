"""The coverage study's outcomes as a table, a verdict on each cell, and the manual's picture."""

import re
from collections import Counter

import numpy as np
import pandas as pd

KEYS = ["part", "design", "quantile", "term"]
COVERAGE, SIZE = (0.93, 0.97), (0.03, 0.08)
MOSTLY_WARNS = 0.9
WIDEST = 1.2  # times the former default, where that covers
ERRORS = 2  # of the simulation, by which a rate may lie outside its band
VERDICTS = ("holds", "warns", "wide", "misses")
GROUPS = {
    "Linear": "linear",
    "Linear, on four hard real data sets": "resampled",
    "Censored": "censored",
    "Censored, on seven real data sets": "censored-resampled",
    "Box-Cox": "box-cox",
    "ZQR": "zqr",
    "Instrumental, and its confidence sets": "instrumental confidence-sets",
    "Panel": "panel",
    "Transformed-normal, nonlinear, binary": "transformed nonlinear binary",
    "Wald tests": (
        "joint-tests quartile-tests cluster-tests decile-tests grid-tests box-cox-tests"
    ),
    "Rank, likelihood-ratio and exact tests": "restricted-tests",
}


def is_within(rates, counts, band):
    low, high = (
        end + side * ERRORS * np.sqrt(end * (1 - end) / counts)
        for end, side in zip(band, (-1, 1), strict=True)
    )
    return (rates >= low) & (rates <= high)


def summarise(outcomes):
    """A row for each method and term of one cell."""
    outcomes = outcomes.astype({"width": float})
    table = (
        outcomes.groupby([*KEYS, "method"], sort=False)
        .agg(
            replications=("hit", "size"),
            rate=("hit", "mean"),
            warns=("warned", "mean"),
            width=("width", "median"),
            chosen=("chosen", lambda names: names.mode()[0]),
            commit=("commit", lambda names: " ".join(names.unique())),
        )
        .reset_index()
    )
    is_test = table["part"].str.endswith("tests")
    rates, counts = table["rate"], table["replications"]
    holds = is_within(rates, counts, SIZE).where(is_test, is_within(rates, counts, COVERAGE))
    table["verdict"] = np.select(
        [holds, table["warns"] >= MOSTLY_WARNS], ["holds", "warns"], "misses"
    )
    former = table[(table["method"] == "former") & (rates >= COVERAGE[0])].set_index("term")
    ratios = table["width"] / table["term"].map(former["width"])
    table["width_ratio"] = ratios.where(table["method"] == "auto")
    table.loc[(table["width_ratio"] > WIDEST) & (table["verdict"] == "holds"), "verdict"] = "wide"
    return table


def line(table):
    former = table[table["method"] == "former"].set_index("term")["rate"]
    lines = [
        f"{row.part}: {row.design}: {row.quantile}: {row.term}".ljust(64)
        + f" {row.chosen:9} {row.rate:6.1%} of {row.replications:4}, warns {row.warns:4.0%}"
        + (f", formerly {former[row.term]:5.1%}" if row.term in former else "")
        + (f", width {row.width_ratio:.2f}" if row.width_ratio > 0 else "")
        + f"  {row.verdict}"
        for row in table[table["method"] != "former"].itertuples()
    ]
    return "\n".join(lines)


def draw(table, path):
    """Each default cell beside the former default's. A ring marks a cell that warns."""
    from matplotlib.figure import Figure

    former = table[table["method"] == "former"].set_index(KEYS)["rate"].rename("former")
    cells = table[(table["method"] == "auto") & (table["part"] == "linear")].join(former, on=KEYS)
    names = list(dict.fromkeys(cells["design"]))
    figure = Figure(figsize=(7.5, 1.2 + 0.19 * len(names)), layout="constrained")
    axes, places = figure.subplots(), cells["design"].map(names.index)
    places, warns = (
        places + (cells["quantile"].astype(float) - 0.5) / 2,
        cells["warns"] >= MOSTLY_WARNS,
    )
    today, before = (100 * cells[name].clip(0.7) for name in ("rate", "former"))
    axes.axvspan(*np.multiply(100, COVERAGE), color="0.92", linewidth=0)
    axes.scatter(before, places, 14, "0.55", marker="x", linewidths=0.8, label='"nid"')
    axes.scatter(today[~warns], places[~warns], 14, "C0", label='"auto"')
    axes.scatter(today[warns], places[warns], 18, "none", edgecolors="C3", label='"auto", warns')
    axes.set_yticks(range(len(names)), names, fontsize=8)
    axes.set_xticks(range(70, 101, 5), ["≤ 70", *map(str, range(75, 101, 5))])
    levels = ", ".join(sorted(set(cells["quantile"])))
    axes.set(ylim=(len(names) - 0.3, -0.7), xlabel=f"Coverage of 95% intervals, at τ = {levels}")
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=110)


def _span(values):
    low, high = (f"{value:.1f}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def short_table(defaults, planned):
    """The manual's table, with a row for each group of parts."""
    lines = ["| | Runs | Cells | In the band | Warn | Too wide | Miss | Rate, % |"]
    lines.append("|---" * 8 + "|")
    for title, names in GROUPS.items():
        cells = defaults[defaults["part"].isin(names.split())]
        done, total = len(cells[KEYS[:3]].drop_duplicates()), sum(map(planned.get, names.split()))
        counts = [(cells["verdict"] == name).sum() for name in VERDICTS]
        rates = cells.loc[cells["verdict"] != "warns", "rate"]
        runs = done if done == total else f"{done} of {total}"
        row = title, runs, len(cells), *counts, _span(100 * rates) if len(rates) else ""
        lines.append(f"| {' | '.join(map(str, row))} |")
    return "\n".join(lines) + "\n"


def renewed(path, frames, cells):
    """The published rows of the planned cells, with each finished cell's replaced."""
    old = [pd.read_csv(path, dtype={"quantile": str, "commit": str})] if path.exists() else []
    tables = [*old, *map(summarise, frames)]
    latest = {key: rows for table in tables for key, rows in table.groupby(KEYS[:3])}
    return pd.concat([latest[key] for key in cells if key in latest], ignore_index=True)


def publish(frames, cells, folder):
    """`frames` has each finished cell's outcomes, and `cells` each planned cell's first keys."""
    table = renewed(folder / "coverage.csv", frames, cells)
    table.to_csv(folder / "coverage.csv", index=False, float_format="%.4g")
    docs, defaults = folder.parent / "docs", table[table["method"] == "auto"]
    draw(table, docs / "images" / "coverage_study.png")
    page, planned = (docs / "coverage.md").read_text("utf-8"), Counter(key[0] for key in cells)
    page = re.sub(r"(?m)(^\|.*\n)+", short_table(defaults, planned), page, count=1)
    (docs / "coverage.md").write_text(page, "utf-8")
    print(line(defaults[defaults["verdict"].isin(["misses", "wide"])]))
