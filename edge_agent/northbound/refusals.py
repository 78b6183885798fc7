"""Logs refused writes, sparingly: a client that retries must not fill the log."""

from __future__ import annotations

import math
from collections.abc import Callable

import structlog

EVERY_S = 60.0

log = structlog.get_logger()


class Refusals:
    def __init__(self, interface: str, monotonic_s: Callable[[], float]) -> None:
        self._interface = interface
        self._monotonic_s = monotonic_s
        self._logged_s = -math.inf

    def note(self, client: str, reason: str) -> None:
        if (now_s := self._monotonic_s()) - self._logged_s >= EVERY_S:
            self._logged_s = now_s
            log.warning("write_refused", interface=self._interface, client=client, message=reason)
