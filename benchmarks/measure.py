"""Timing a call, and its peak memory, in a process of its own."""

import ctypes
import multiprocessing
import re
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

# The first call in a process pays for its new memory, and must not decide the median.
LEAST_CALLS, LONGEST_WAIT = 3, 2  # the latter in seconds; peers.R has the same


class Measurement(NamedTuple):
    seconds: float  # the median of the repeats
    megabytes: float  # the rise of the peak resident size in the first call; NaN off Linux
    answer: object


def _megabytes(field):
    status = Path("/proc/self/status")
    found = re.search(rf"{field}:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 1024 if found else np.nan


def measure(call, seconds):
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)  # or the call could hide in freed memory
        Path("/proc/self/clear_refs").write_text("5")
    before, times = _megabytes("VmRSS"), []
    while sum(times) < seconds or (len(times) < LEAST_CALLS and sum(times) < LONGEST_WAIT):
        start = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - start)
        if len(times) == 1:
            memory = _megabytes("VmHWM") - before
    return Measurement(float(np.median(times)), memory, answer)


def _report(connection, job):
    warnings.simplefilter("ignore")
    try:
        with threadpool_limits(1):
            connection.send(job())
    except Exception as error:
        connection.send(error)


def apart(job, limit):
    """Return `job()` from a forked process, or raise what it raised, or TimeoutError."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_report, args=(theirs, job))
    process.start()
    theirs.close()
    try:
        if not ours.poll(limit):
            raise TimeoutError
        outcome = ours.recv()
    finally:
        process.kill()
        process.join()
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
