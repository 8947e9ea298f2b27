"""How often 95% intervals cover the truth, and how often 5% tests reject a true null.

    python benchmarks/coverage_study.py [PART ...] [--only TEXT] [--share 0.1] [--n-jobs 2]

Each batch of replications is kept in `.coverage_cache`, with the commit that it ran on, so a run
can be stopped and taken up again. After a change to a method, --forget the cells that use it. With
--report, the finished cells replace their rows in `coverage.csv`, which keeps the others. The
manual's page follows, and the cells that miss their aim are printed.
"""

import argparse
import json
import re
import shutil
import subprocess
import time
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import coverage_designs as designs
import coverage_models as models
import coverage_report
import coverage_trials as trials
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

FOLDER = Path(__file__).parent
BATCH = 50
THREE, FIVE = designs.LEVELS, (0.1, 0.25, 0.5, 0.75, 0.9)
NINE, NINETEEN = (tuple(np.arange(1, count) / count) for count in (10, 20))


class Part(NamedTuple):
    trial: Callable
    designs: dict
    replications: int = 500
    levels: tuple | dict = THREE  # each makes a cell, and may itself be a grid; or one by design

    def levels_of(self, design):
        return [self.levels[design]] if isinstance(self.levels, dict) else self.levels


JOINT = designs.BASIC | {
    "10 columns, 500 rows": partial(designs.columns, n=500, p=10),
    "10 columns, 5000 rows": partial(designs.columns, n=5000, p=10),
    "two-way, 50 by 30": partial(designs.two_way, n_firms=50, n_years=30, p=3),
}
QUARTILES = {"10 columns, 300 rows": partial(designs.columns, n=300, p=10)}
CLUSTERED = {
    "50 clusters of 100": partial(designs.clusters, sizes=[100] * 50, p=4),
    "25 clusters of 20": partial(designs.clusters, sizes=[20] * 25, p=4, correlation=0.5),
    "15 clusters of 50, no dependence": partial(
        designs.clusters, sizes=[50] * 15, p=4, correlation=0
    ),
}
DECILES = {
    name: designs.LINEAR[name] for name in ("heteroscedastic, 200 rows", "clustered, 500 rows")
}
GRIDS = {f"3 columns, {n} rows": partial(designs.columns, n=n, p=3) for n in (500, 5000)}
RESTRICTED = {
    name: one for name, one in designs.BASIC.items() if name.startswith(designs.KINDS[:2])
}
RESTRICTED |= {f"a square, {n} rows": partial(trials.with_a_square, n=n) for n in (200, 1000)}
RESTRICTED["survey weights, 1600 rows"] = partial(trials.with_an_idle_column, n=2000)
OWN_LEVELS = {name: tau for name, (*_, tau) in designs.POPULATIONS.items()}
CENSORED_LEVELS = {name: tau for name, (*_, tau) in models.CENSORED_POPULATIONS.items()}
CENSORED_LEVELS["AER/CPS1988"] = 0.5
IN_UNITS = {name: one for name, one in models.BOX_COX.items() if "1000" in name}

PARTS = {
    "linear": Part(trials.default_interval, designs.LINEAR, 1000),
    "resampled": Part(trials.default_interval, designs.RESAMPLED, 1000, OWN_LEVELS),
    "joint-tests": Part(trials.joint_tests, JOINT, 1000, (THREE,)),
    "quartile-tests": Part(trials.joint_tests, QUARTILES, 1000, ((0.25, 0.5, 0.75),)),
    "cluster-tests": Part(trials.joint_tests, CLUSTERED, 1000, (FIVE,)),
    "decile-tests": Part(trials.joint_tests, DECILES, 1000, (NINE,)),
    "grid-tests": Part(trials.joint_tests, GRIDS, 1000, (NINETEEN,)),
    "restricted-tests": Part(trials.restricted_tests, RESTRICTED, 1000),
    "censored": Part(trials.default_interval, models.CENSORED),
    "censored-resampled": Part(
        trials.default_interval, models.CENSORED_RESAMPLED, levels=CENSORED_LEVELS
    ),
    "box-cox": Part(trials.default_interval, models.BOX_COX),
    "box-cox-tests": Part(trials.box_cox_tests, IN_UNITS, levels=(THREE,)),
    "zqr": Part(trials.default_interval, models.ZQR, levels=(0.25, 0.5)),
    "transformed": Part(trials.default_interval, models.TRANSFORMED, levels=(0.9,)),
    "instrumental": Part(trials.default_interval, models.INSTRUMENTAL),
    "confidence-sets": Part(trials.confidence_set, models.CONFIDENCE_SETS),
    "panel": Part(trials.default_interval, models.PANEL),
    "nonlinear": Part(trials.default_interval, models.NONLINEAR),
    "binary": Part(trials.default_interval, models.BINARY),
}


class Cell(NamedTuple):
    part: str
    design: str
    level: float | tuple

    @property
    def quantile(self):
        return f"{self.level:g}" if np.ndim(self.level) == 0 else f"{len(self.level)} levels"

    @property
    def name(self):
        return f"{self.part}: {self.design}: {self.quantile}"

    def folder(self, cache):
        return cache / re.sub(r"[^\w.]+", "-", self.name)

    def missing(self, cache, share=1):
        """The batches that are still to run."""
        count = int(np.ceil(share * PARTS[self.part].replications / BATCH))
        return [k for k in range(count) if not (self.folder(cache) / f"{k}.json").exists()]

    def run(self, cache, batch, commit, wait_for=None):
        """A replication's seed is its cell and its number, however the work is split."""
        part, key = PARTS[self.part], zlib.crc32(self.name.encode())
        found, start = [], time.process_time()
        for k in range(batch * BATCH, (batch + 1) * BATCH):
            while wait_for and wait_for.exists():
                time.sleep(1)
            rng = np.random.default_rng([key, k])
            found += part.trial(part.designs[self.design], rng, self.level)
        record = {"commit": commit, "seconds": time.process_time() - start, "outcomes": found}
        path = self.folder(cache) / f"{batch}.part"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(record))
        path.replace(path.with_suffix(".json"))

    def records(self, cache):
        return [json.loads(path.read_text()) for path in sorted(self.folder(cache).glob("*.json"))]

    def outcomes(self, cache):
        rows = [[*row, one["commit"]] for one in self.records(cache) for row in one["outcomes"]]
        frame = pd.DataFrame(rows, columns=[*trials.Outcome._fields, "commit"])
        return frame.assign(part=self.part, design=self.design, quantile=self.quantile)


def cells_of(parts, only=""):
    for name in parts:
        part = PARTS[name]
        cells = (Cell(name, key, tau) for key in part.designs for tau in part.levels_of(key))
        yield from (cell for cell in cells if re.search(only, cell.name))


def current_commit():
    command = "git", "describe", "--always", "--dirty"
    return subprocess.run(command, capture_output=True, text=True, cwd=FOLDER).stdout.strip()


def work_left(cells, cache):
    """By part. A cell that is not begun is taken to be as slow as its part's others."""
    table = pd.DataFrame(
        {
            "part": cell.part,
            "batches": len(cell.missing(cache)),
            "each": pd.Series([one["seconds"] for one in cell.records(cache)], dtype=float).mean(),
        }
        for cell in cells
    )
    each = table["each"].fillna(table.groupby("part")["each"].transform("mean"))
    table = table.assign(cells=table["batches"] > 0, cpu_seconds=each * table["batches"])
    return table.groupby("part", sort=False)[["cells", "cpu_seconds"]].sum(min_count=1).round()


def read_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"by default all: {', '.join(PARTS)}")
    parser.add_argument("--only", default="", help="a pattern for 'part: design: quantile'")
    parser.add_argument("--share", type=float, default=1, help="of the replications, for now")
    parser.add_argument("--n-jobs", type=int)
    parser.add_argument("--cache", type=Path, default=FOLDER / ".coverage_cache")
    parser.add_argument("--commit", help="to record, for a copy that git does not know")
    parser.add_argument("--wait-for", type=Path, help="a file: pause for as long as it exists")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--left", action="store_true", help="print the work that is left")
    instead.add_argument("--forget", action="store_true", help="delete the chosen cells' batches")
    instead.add_argument("--report", action="store_true", help="write the results")
    return parser.parse_args()


def run(cells, options):
    cache, commit = options.cache, options.commit or current_commit()
    with Parallel(options.n_jobs) as pool:
        for cell in cells:
            batches = cell.missing(cache, options.share)
            pool(delayed(cell.run)(cache, batch, commit, options.wait_for) for batch in batches)
            print(coverage_report.line(coverage_report.summarise(cell.outcomes(cache))), flush=True)


def main():
    options = read_options()
    cache, cells = options.cache, cells_of(options.parts or PARTS, options.only)
    if options.left:
        print(work_left(cells, cache))
    elif options.forget:
        for cell in cells:
            shutil.rmtree(cell.folder(cache), ignore_errors=True)
    elif options.report:
        finished = [cell.outcomes(cache) for cell in cells_of(PARTS) if not cell.missing(cache)]
        planned = [(cell.part, cell.design, cell.quantile) for cell in cells_of(PARTS)]
        coverage_report.publish(finished, planned, FOLDER)
    else:
        run(cells, options)


if __name__ == "__main__":
    main()
