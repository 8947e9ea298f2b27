"""Draws solved in blocks, and in a band of the rows, against HiGHS and the plain solve."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skqr
from skqr import LinearQuantileRegressor
from skqr.inference.study import open_study
from skqr.lp import Program
from skqr.lp.solution import Batch, Task
from skqr.models import reweighted
from skqr.stats.loss import check_loss
from tests.inference.test_default import normal

N = 4000


def sample(kind):
    (X, y), rng = normal(N, 3), np.random.default_rng(1)
    return {
        "plain": (X, y),
        "far from 0": (X + 300, 1e-200 * (y + 1e4)),
        "cubes": ((X[:, :1] + 30) ** [1, 2, 3], y),
        "float32": (X.astype(np.float32), y),
        "aliased": (np.c_[X, X[:, 0] - X[:, 1]], y),
        "leverage": (np.exp(2 * X), y * np.exp(X[:, 0])),
        "rare dummy": (np.c_[X, np.arange(N) < 12], y),
        "ties": (X.round(), (y + rng.normal(size=N)).round()),
    }[kind]


def blocks(X, y, tau):
    program = Program(X)
    weights = np.random.default_rng(2).poisson(1, (12, N)).astype(float)
    return reweighted.Reweighted(program, Task(y, tau), program.solve(y, tau), 1), weights


def assert_optimal(many, weights, coef):
    program, y, tau = many.program, many.fit.y, many.fit.tau
    losses = [
        w @ check_loss(y - program.fitted(b), tau) for w, b in zip(weights, coef, strict=True)
    ]
    assert_allclose(losses, [program.solve(y, tau, weights=w).loss for w in weights], rtol=1e-9)


@pytest.mark.parametrize("tau", [0.5, 0.9])
@pytest.mark.parametrize(
    "kind", ["plain", "far from 0", "cubes", "float32", "aliased", "leverage", "rare dummy", "ties"]
)
def test_what_is_proven_is_optimal(kind, tau):
    many, weights = blocks(*sample(kind), tau)
    coef, is_proven = many.proven(weights)
    assert is_proven.sum() >= (10 if kind == "plain" else 1)
    assert_optimal(many, weights[is_proven], coef[is_proven])


def test_a_band_gives_the_answer_of_highs():
    X, y = sample("plain")
    many, weights = blocks(X, y, 0.3)
    coef, _ = many.proven(weights[:1])
    assert max(many._banding._bands) < N / 5
    highs = Program(X, solver="highs").solve(y, 0.3, weights=weights[0])
    assert_allclose(coef[0], highs.coef, atol=1e-8)


def test_a_draw_that_crosses_the_edge_of_its_band_is_not_proven():
    many, weights = blocks(*sample("plain"), 0.5)
    many._banding._errors /= 2.5
    coef, is_proven = many.proven(weights)
    assert 0 < is_proven.sum() < len(weights)
    assert_optimal(many, weights[is_proven], coef[is_proven])


def test_a_spoiled_claim_fails_the_check(monkeypatch):
    many, weights = blocks(*sample("plain"), 0.5)
    honest = reweighted._claims

    def spoiled(program, task, batch):
        found = honest(program, task, batch)
        other = honest(program, replace(task, tau=task.tau + 0.01), batch)
        found.coef[3] = other.coef[3]
        found.pulls[3] = other.pulls[3] + 0.01 * program.column_sums(batch.weights[3])
        return found

    monkeypatch.setattr(reweighted, "_claims", spoiled)
    assert not many.proven(weights)[1][3]


def test_draws_are_the_single_refits_at_any_n_jobs():
    X, y = sample("plain")
    model = LinearQuantileRegressor([0.2, 0.5]).fit(X, y)
    one, two = (
        skqr.bootstrap(model, X, y, n_resamples=30, random_state=5, n_jobs=n).draws for n in (1, 2)
    )
    assert_array_equal(one, two)
    estimation, rng = open_study(model, X, y, None, "sampling").estimation, np.random.default_rng(5)
    counts = [np.bincount(rng.integers(N, size=N), minlength=N) for _ in range(10)]
    assert_allclose(one[:10], [estimation.refit(1.0 * w).ravel() for w in counts], atol=1e-12)


@pytest.mark.parametrize("start", ["cold", "the fit", "one each"])
def test_a_batch_has_the_answers_of_its_single_tasks(start):
    (X, y), rng = normal(300, 3), np.random.default_rng(3)
    program = Program(X)
    task = Task(y, 0.3, start=program.solve(y, 0.3) if start == "the fit" else None)
    starts = rng.normal(size=(6, 4)) if start == "one each" else None
    batch = Batch(rng.exponential(size=(6, 300)), 3 * rng.normal(size=(6, 4)), starts)
    batch.tilts[2] = 1e6  # no optimum
    claims = program.solvers.simplex.solve_batch(task, batch)
    assert claims.is_solved.tolist() == [True, True, False, True, True, True]
    for k in np.flatnonzero(claims.is_solved):
        alone = Program(X, solver="highs").solve(
            y, 0.3, weights=batch.weights[k], tilt=batch.tilts[k]
        )
        assert_allclose(claims.coef[k], alone.coef, atol=1e-8)
    with pytest.raises(ValueError, match="shape"):
        program.solvers.simplex.solve_batch(task, batch._replace(tilts=batch.tilts[1:]))
