"""The status after the latest poll. The control loop posts it, and every interface reads it, from any thread."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

STALE_S = 15.0
"""The slowest profile polls every 10 s, and a device may take 3 s to answer."""

MODES = ("starting", "idle", "shaving", "override", "degraded", "safe", "charging", "trading")
"""The register map numbers them in this order, so a new one goes last."""


class StatusSample:
    def __init__(self, status: dict[str, Any], polls: int, at_s: float) -> None:
        self.polls = polls
        self.at_s = at_s
        self._status = status

    @cached_property
    def status(self) -> dict[str, Any]:
        """Tidied by its first reader, not by the control loop."""
        status: dict[str, Any] = tidied(self._status)
        return status


class StatusCache:
    def __init__(self, status: dict[str, Any], monotonic_s: Callable[[], float]) -> None:
        self._monotonic_s = monotonic_s
        self.latest = StatusSample(status, 0, monotonic_s())

    def post(self, status: dict[str, Any]) -> None:
        self.latest = StatusSample(status, self.latest.polls + 1, self._monotonic_s())

    def age_s(self, sample: StatusSample) -> float:
        return self._monotonic_s() - sample.at_s

    def is_stale(self, sample: StatusSample) -> bool:
        return self.age_s(sample) > STALE_S


def tidied(value: Any) -> Any:
    """As JSON can hold it, rounded as the command line rounds."""
    if isinstance(value, dict):
        return {key: tidied(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [tidied(item) for item in value]
    if isinstance(value, float):
        return round(value, 6) + 0.0 if math.isfinite(value) else None
    return value


def alarm_kinds(status: dict[str, Any]) -> set[str]:
    """The alarms' names, without the unit that each concerns."""
    return {alarm["name"].partition(":")[0] for alarm in status["alarms"]}
