"""Running independent pieces of work through joblib, with a progress bar when they take long."""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, partial
from math import ceil
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import ThreadingBackend, get_active_backend
from threadpoolctl import ThreadpoolController

from skqr.exceptions import Notice, each_warning_once, warn, warnings_sent_to
from skqr.stopping import StopFlag

Task = TypeVar("Task")
Result = TypeVar("Result")

QUIET_SECONDS = 2.0
_MOST_UNTHREADED_VALUES, _WIDEST_ON_ONE_THREAD = 10_000, 300
_AS_IT_IS = nullcontext()

_blas_lock = threading.Lock()


@cache
def _blas_libraries() -> list[ThreadpoolController]:
    """One controller for each. NumPy and SciPy may both bring their own."""
    blas = ThreadpoolController().select(user_api="blas")
    return [blas.select(filepath=library["filepath"]) for library in blas.info()]


def _is_threaded(library: ThreadpoolController) -> bool:
    return library.lib_controllers[0].num_threads != 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from fighting joblib for cores, and from rounding differently with `n_jobs`.

    A limit may hold for one thread or for the process, and the thread that enters it must leave
    it. So a thread keeps only a limit that changed something: leaving any other would put back
    another thread's passing value for good.
    """
    limits = ExitStack()
    try:
        with _blas_lock:
            for library in filter(_is_threaded, _blas_libraries()):
                with ExitStack() as trial:
                    trial.enter_context(library.limit(limits=1))
                    if not _is_threaded(library):
                        limits.push(trial.pop_all())
        yield
    finally:
        with _blas_lock:
            limits.close()


def blas_threads_for(X: object) -> AbstractContextManager[None]:
    """One BLAS thread, unless X is too small for BLAS to use more, or wide enough to gain.

    After a threaded call BLAS spins on every core for a while, and so would stall joblib.
    """
    shape: tuple[Any, ...] = getattr(X, "shape", ())
    # A lazy collection may not know its number of rows.
    if len(shape) != 2 or not isinstance(shape[0], int):
        return _AS_IT_IS
    is_between = shape[0] * shape[1] > _MOST_UNTHREADED_VALUES and shape[1] <= _WIDEST_ON_ONE_THREAD
    return one_blas_thread() if is_between else _AS_IT_IS


class Workers(NamedTuple):
    """A model's `n_jobs` and `progress`, to hand on together."""

    n_jobs: int | None = None
    progress: bool | str = False

    def run(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str
    ) -> list[Result]:
        return run_tasks(function, tasks, n_jobs=self.n_jobs, progress=self.progress, label=label)


def split(count: int, length: int) -> list[range]:
    """Cut `range(count)` into even runs of at most `length`, the same at any `n_jobs`."""
    runs = ceil(count / length)
    return [range(k * count // runs, (k + 1) * count // runs) for k in range(runs)]


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


@contextmanager
def progress_bar(progress: bool | str, total: int, label: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that counts finished steps."""
    if not progress or (progress == "auto" and not _is_watched()):
        yield lambda steps: None
        return
    from tqdm import tqdm

    delay = QUIET_SECONDS if progress == "auto" else 0
    with tqdm(total=total, desc=label, delay=delay, leave=False) as bar:
        yield bar.update


@contextmanager
def _warnings_kept(caller: int) -> Iterator[list[Notice]]:
    """skqr's warnings. In another process than the `caller`'s, those of other libraries too."""
    notices: list[Notice] = []
    # The filters belong to the whole process, so only its main thread may swap them.
    if os.getpid() == caller or threading.current_thread() is not threading.main_thread():
        with warnings_sent_to(notices.append):
            yield notices
        return
    with warnings.catch_warnings(record=True) as caught, warnings_sent_to(None):
        warnings.simplefilter("always")
        yield notices
    notices += dict.fromkeys(Notice(str(one.message), one.category) for one in caught)


def _run_in_worker(
    function: Callable[[Task], Result], stop: StopFlag, caller: int, task: Task
) -> tuple[Result, list[Notice]]:
    with stop.obeyed(), one_blas_thread(), _warnings_kept(caller) as notices:
        return function(task), notices


def _from_threads(
    work: Callable[[Task], Result], tasks: Sequence[Task], n_workers: int
) -> Iterator[Result]:
    """joblib's own threads are polled every 10 ms, which is as long as many whole jobs."""
    pool = ThreadPoolExecutor(n_workers)
    try:
        futures = [pool.submit(work, task) for task in tasks]
        n_given = 0
        for finished in as_completed(futures):
            finished.result()  # an error does not wait for the earlier tasks
            while n_given < len(futures) and futures[n_given].done():
                yield futures[n_given].result()
                n_given += 1
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _from_workers(
    function: Callable[[Task], Result], tasks: Sequence[Task], n_workers: int, stop: StopFlag
) -> Iterable[tuple[Result, list[Notice]]]:
    """On the backend that joblib is set to use, which by default is threads."""
    work = partial(_run_in_worker, function, stop, os.getpid())
    backend, _ = get_active_backend(prefer="threads")
    if isinstance(backend, ThreadingBackend):
        return _from_threads(work, tasks, n_workers)
    return_as = "generator" if backend.supports_return_generator else "list"
    return Parallel(n_workers, prefer="threads", return_as=return_as)(map(delayed(work), tasks))


def _run_all(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    n_jobs: int | None,
    advance: Callable[[int], object],
) -> list[Result]:
    # joblib forgets the n_jobs of `parallel_config` once threads are preferred, so count first.
    n_workers, stop = effective_n_jobs(n_jobs), StopFlag()
    results, notices = [], []
    try:
        if n_workers == 1:
            outcomes: Iterable[tuple[Result, list[Notice]]] = ((function(t), []) for t in tasks)
        else:
            outcomes = _from_workers(function, tasks, n_workers, stop)
        for (result, said), task in zip(outcomes, tasks, strict=True):
            results.append(result)
            notices += said
            advance(_size(task))
    finally:
        stop.set()
    for notice in notices:
        warn(*notice)
    return results


def _size(task: object) -> int:
    return len(task) if isinstance(task, range) else 1


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    n_jobs: int | None,
    progress: bool | str,
    label: str,
) -> list[Result]:
    """Return `function(task)` for each task. A task that is a `range` counts as its length.

    The tasks' warnings reach the caller, once each. After Ctrl-C or an error, tasks that still
    run end at their next `skqr.stopping.raise_if_stopped()`.
    """
    if len(tasks) == 1 and progress is not True:
        return [function(tasks[0])]
    bar = progress_bar(progress, sum(map(_size, tasks)), label)
    with one_blas_thread(), each_warning_once(), bar as advance:
        return _run_all(function, tasks, n_jobs, advance)
