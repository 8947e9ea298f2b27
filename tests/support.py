"""Oracles and data that many tests share."""

import json
import os
import runpy
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import ndtri

ROOT = Path(__file__).parent.parent


def check_loss(residuals, tau, weights=None):
    """The weighted mean check loss, written apart from the package's."""
    return np.average(np.maximum(tau * residuals, (tau - 1) * residuals), weights=weights)


def least_objective(X, y, tau, weights=None, *, intercept=True, alpha=0.0, low=None, limits=None):
    """The least mean check loss plus lasso penalty, from HiGHS on the textbook primal.

    `low` bounds every slope from below, and `limits` is (A, b) for A @ slopes <= b.
    """
    n, p = X.shape
    weights = np.ones(n) if weights is None else np.asarray(weights, float)
    shares, prices = weights / weights.sum(), np.broadcast_to(alpha, p)
    X, eye = sparse.csr_array(X), sparse.eye_array(n)
    rows = sparse.hstack([X, -X, sparse.csr_array(np.ones((n, 1)) * intercept), eye, -eye])
    bounds = [(0, None)] * p + [(0, None if low is None else -low)] * p
    extra = {}
    if limits is not None:
        A, b = limits
        extra = {"A_ub": np.c_[A, -A, np.zeros((len(A), 1 + 2 * n))], "b_ub": b}
    result = linprog(
        np.r_[prices, prices, 0, tau * shares, (1 - tau) * shares] * n,
        A_eq=rows,
        b_eq=y,
        bounds=[*bounds, (None, None)] + [(0, None)] * (2 * n),
        **extra,
    )
    assert result.status == 0, result.message
    return result.fun / n


def simulate(n, p, seed=0):
    """Normal columns, slopes from 1 to -1, and t(3) errors whose scale varies with the first."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, 1 + X @ np.linspace(1, -1, p) + (1 + np.abs(X[:, 0]) / 2) * rng.standard_t(3, n)


def real_data(name):
    """A public data set that is too large to ship, or whose licence is unclear."""
    folder = os.environ.get("SKQR_REFERENCE_DATA")
    if not folder:
        pytest.skip("SKQR_REFERENCE_DATA does not name a folder of reference data")
    return pd.read_csv(Path(folder) / f"{name}.csv")


@cache
def stored(name):
    """Numbers from R's quantreg. The script of the same name beside them made them."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def censored_sample(n, seed):
    """The sample of tests/reference/censored.R, from Park and Miller's generator."""
    state, values = seed * 7919, []
    for _ in range(4 * n + 10):
        state = 16807 * state % 2147483647
        values.append(state / 2147483647)
    draws = ndtri(values[10:]).reshape(4, n).T
    X = np.c_[draws[:, :2], draws[:, 2] > 0.5]
    return X, np.maximum(0, 0.3 + X @ [1, -0.5, 0.5] + draws[:, 3])


def example(path):
    """The names that an example script defines, without running its main part."""
    return SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / path)))


def jtpa():
    """Log earnings on the offer of training and its controls, for those with earnings."""
    frame = real_data("jtpa").query("earnings > 0")
    columns = ["offer", "sex", "hsorged", "black", "hispanic", "married", "wkless13"]
    return frame[columns + list(frame.filter(regex="^age"))], np.log(frame["earnings"])
