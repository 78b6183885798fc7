"""Runs independent tasks on all cores."""

from __future__ import annotations

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_job: Callable[[Any], Any] | None = None
"""A worker is sent its job once, so that whatever the job caches serves all of that worker's tasks."""


def run_all(
    job: Callable[[T], R], tasks: Sequence[T], worth_it: bool, progress: Callable[[float, str], None] | None
) -> list[R]:
    """Return the results in order. Ctrl-C reaches this process alone, which then ends its workers."""
    workers = min(len(os.sched_getaffinity(0)), len(tasks)) if worth_it else 1
    results: list[R] = []
    with ExitStack() as stack:
        done = map(job, tasks)
        if workers > 1 and multiprocessing.parent_process() is None:
            # A fork would copy the locks that the progress bar's thread holds.
            pool = multiprocessing.get_context("spawn").Pool(workers, _start_worker, (job,))
            done = stack.enter_context(pool).imap(_run_task, tasks)  # type: ignore[assignment]
        for result in done:
            results.append(result)
            if progress:
                progress(len(results) / len(tasks), f"{len(results)} of {len(tasks)} runs")
    return results


def _start_worker(job: Callable[[Any], Any]) -> None:
    global _job
    _job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_task(task: object) -> object:
    assert _job
    return _job(task)
