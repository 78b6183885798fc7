"""Logs go to standard error: readable on a terminal, and one JSON object a line anywhere else."""

from __future__ import annotations

import logging
import sys
from typing import Any

import structlog
from structlog.typing import EventDict


def configure(least_level: int = logging.INFO) -> None:
    ending: list[Any] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    if sys.stderr.isatty():
        plain_traceback = structlog.dev.plain_traceback
        ending = [structlog.dev.ConsoleRenderer(exception_formatter=plain_traceback, sort_keys=False)]
    stamp = structlog.processors.TimeStamper("iso")
    structlog.configure(
        processors=[structlog.processors.add_log_level, stamp, _round, *ending],
        wrapper_class=structlog.make_filtering_bound_logger(least_level),
        logger_factory=lambda: _Stderr(),
    )


def _round(_logger: object, _method: str, event: EventDict) -> EventDict:
    return {key: round(value, 3) if isinstance(value, float) else value for key, value in event.items()}


class _Stderr:
    def info(self, line: str) -> None:
        try:
            print(line + "\n", end="", file=sys.stderr, flush=True)  # One write, since two threads log.
        except OSError:  # A closed pipe or a full disk must not stop control.
            return

    debug = warning = error = critical = info
