"""What skqr owes the process: BLAS as it was, joblib's settings, warnings, and a prompt stop."""

import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import skqr
from skqr.exceptions import BoundaryWarning, ConvergenceWarning, warn
from skqr.parallel import one_blas_thread, run_tasks
from skqr.stopping import Stopped, raise_if_stopped
from tests.support import simulate

PATIENCE = 60  # seconds; only a failing test waits so long
run = partial(run_tasks, progress=False, label="")


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def in_another_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture
def threaded_blas():
    """Two BLAS threads, with no thread in control of that number."""
    before = blas_threads()
    if not before:
        pytest.skip("threadpoolctl cannot control this BLAS")
    in_another_thread(partial(threadpool_limits, 2, "blas"))
    if blas_threads() != {2}:
        pytest.skip("this BLAS has a limit for each thread")
    yield
    in_another_thread(partial(threadpool_limits, max(before), "blas"))


def test_control_of_blas_is_given_back(threaded_blas):
    def limited():
        with threadpool_limits(1, "blas"):
            return blas_threads()

    assert run(lambda task: blas_threads(), [0, 1, 2], n_jobs=2) == [{1}] * 3
    skqr.LinearQuantileRegressor().fit(*simulate(4000, 3))
    assert blas_threads() == {2}
    assert in_another_thread(limited) == {1}


@pytest.mark.parametrize("first", [one_blas_thread, partial(threadpool_limits, 1, "blas")])
def test_blas_is_as_it_was_when_the_first_thread_in_leaves_first(threaded_blas, first):
    with ThreadPoolExecutor(1) as other:
        second = one_blas_thread()
        with first():
            other.submit(second.__enter__).result()
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == {2}


def test_fits_from_a_thread_pool_leave_blas_alone(threaded_blas):
    X, y = simulate(4000, 3)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda tau: skqr.LinearQuantileRegressor(tau).fit(X, y), [0.3, 0.6] * 10))
        assert blas_threads() == {2}


def test_parallel_config_gives_the_number_of_workers():
    both = threading.Barrier(2, timeout=PATIENCE)
    with joblib.parallel_config(n_jobs=2):
        assert sorted(run(lambda task: both.wait(), [0, 1], n_jobs=None)) == [0, 1]
        assert run(lambda task: threading.get_ident(), [0, 1], n_jobs=1)[0] == threading.get_ident()


def complain(task):
    warn("shared", BoundaryWarning)
    warn(f"task {task % 2}", ConvergenceWarning)
    return task


@pytest.mark.parametrize(("backend", "n_jobs"), [("threading", 1), ("threading", 2), ("loky", 2)])
def test_warnings_reach_the_callers_line_once_each(backend, n_jobs):
    with joblib.parallel_config(backend), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert run(complain, list(range(6)), n_jobs=n_jobs) == list(range(6))
    assert [(str(one.message), one.category, one.filename) for one in caught] == [
        ("shared", BoundaryWarning, __file__),
        ("task 0", ConvergenceWarning, __file__),
        ("task 1", ConvergenceWarning, __file__),
    ]


def test_other_libraries_warnings_come_back_from_other_processes():
    with joblib.parallel_config("loky"), pytest.warns(RuntimeWarning, match="divide") as caught:
        pids = run(lambda task: (np.log(task), os.getpid())[1], [0.0, 0.0], n_jobs=2)
    assert len(caught) == 1
    assert os.getpid() not in pids


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("is_nested", [False, True])
def test_workers_stop_with_their_run(error, is_nested):
    started, stopped = threading.Event(), threading.Event()

    def work_on(task):
        started.set()
        try:
            for _ in range(100 * PATIENCE):
                raise_if_stopped()
                stopped.wait(0.01)
        except Stopped:
            stopped.set()
            raise

    def work_or_fail(task):
        if task == "work":
            return run(work_on, [0, 1], n_jobs=2) if is_nested else work_on(task)
        started.wait(PATIENCE)
        raise error

    with pytest.raises(error):
        run(work_or_fail, ["work", "fail"], n_jobs=2)
    assert stopped.wait(PATIENCE)
    assert run(lambda task: raise_if_stopped(), [0, 1], n_jobs=2) == [None, None]
