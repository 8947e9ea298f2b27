"""Runs in a new process: a package of R, or a checkout of skqr."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from contenders import skqr_answer, skqr_fit, with_ones
from measure import Measurement, apart, measure
from scipy import sparse

import skqr

ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
LIMIT = 100  # seconds


def _time_skqr(work, seconds):
    def job():
        found = measure(skqr_fit(work), seconds)
        return found._replace(answer=skqr_answer(work, found.answer))

    return apart(job, LIMIT)


def run_checkout(folder, work, seconds):
    done = subprocess.run(
        [sys.executable, __file__],
        input=pickle.dumps((work, seconds)),
        env=ONE_THREAD | {"PYTHONPATH": str(folder)},
        capture_output=True,
    )
    if done.returncode:
        last_line = done.stderr.decode().splitlines()[-1]
        raise (TimeoutError if last_line == "TimeoutError" else RuntimeError)(last_line)
    return pickle.loads(done.stdout)


def run_skqr(work, seconds):
    """In a new process, like any other checkout: a fork would inherit a warm heap."""
    return run_checkout(Path(skqr.__file__).parents[1], work, seconds)


def run_r(package, work, method, seconds, weights=None, limit=LIMIT):
    if not shutil.which("Rscript"):
        raise ImportError("R")
    X, y = with_ones(work.X), work.y
    if weights is not None:  # a row's weight is a factor of its loss
        X, y = sparse.diags_array(weights) @ X, weights * y
        X = X.sorted_indices() if sparse.issparse(X) else X
    arrays = {"y": y, "levels": work.levels, "grid": work.grid}
    arrays |= (
        {"X": X.data, "indices": X.indices, "indptr": X.indptr}
        if sparse.issparse(X)
        else {"X": X.T}
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            np.asarray(values, np.float64).tofile(Path(folder) / name)
        script = Path(__file__).with_name("peers.R")
        command = ["Rscript", script, folder, method, str(seconds), package]
        done = subprocess.run(
            command, env=ONE_THREAD, capture_output=True, text=True, timeout=limit
        )
        if done.returncode:
            raise (ImportError if "no package" in done.stderr else RuntimeError)(done.stderr[:200])
        values = np.fromfile(Path(folder) / "answer")
    return Measurement(*values[:2], values[2:].reshape(-1, X.shape[1] + (work.task == "box-cox")))


if __name__ == "__main__":
    # An unbuilt checkout would be timed on its fallback, without a word. This raises instead.
    skqr.LinearQuantileRegressor(solver="simplex").fit(np.eye(3), np.arange(3))
    pickle.dump(_time_skqr(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
