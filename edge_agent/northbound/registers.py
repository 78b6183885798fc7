"""The status as Modbus registers. docs/scada.md is the map. Nothing in it ever moves: new points take free places."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from edge_agent.northbound.status_cache import MODES, StatusSample, alarm_kinds

MAP_VERSION = 1
STATUS_COUNT = 100
"""Registers from 0. Those that are not in use read 0."""
UNKNOWN = 0xFFFF
MISSING = -(2**31)
FIRST_VALUE = 10

ALARMS = (
    "other",
    "meter_lost",
    "meter_counter",
    "meter_direction",
    "unavailable",
    "not_delivering",
    "wrong_direction",
    "mode_dropped",
    "flash_budget",
    "solver",
    "clock",
    "database",
    "database_damaged",
    "not_charging",
    "power_cut",
)
LIMITS = (None, "rating", "device", "energy", "export", "headroom", "full")
OVERRIDES = (None, "hold", "discharge", "limit", "charge")
VALUES = {
    "grid_kw": 10,
    "storage_kw": 10,
    "load_kw": 10,
    "setpoint_kw": 10,
    "soc_pct": 10,
    "energy_left_kwh": 10,
    "level_kw": 10,
    "period_peak_kw": 10,
    "period_peak_without_kw": 10,
    "ratio": 1000,
    "bound_kw": 10,
    "hindsight_kw": 10,
    "interval.heading_kw": 10,
    "interval.remaining_s": 1,
    "period_saving": 1,
    "charge_ceiling_kw": 10,
    "override.kw": 10,
    "worst_kw": 10,
}
"""Each is a signed 32-bit count of this many to the unit."""


def status_words(sample: StatusSample, age_s: float, stale: bool) -> list[int]:
    """Of a stale sample, only the heartbeat, the age and the time are given."""
    status = sample.status
    words = [MAP_VERSION, sample.polls % 0x10000, min(int(age_s), 0xFFFF)]
    words += [0, UNKNOWN, _alarm_bits({"other"}), UNKNOWN, UNKNOWN] if stale else _state_words(status)
    words += divmod(int(datetime.fromisoformat(status["time"]).timestamp()) % 2**32 if status["time"] else 0, 0x10000)
    for path, scale in VALUES.items():
        value = None if stale else _at(status, path)
        count = MISSING if value is None else max(MISSING + 1, min(round(value * scale), -MISSING - 1))
        words += divmod(count % 2**32, 0x10000)
    return words + [0] * (STATUS_COUNT - len(words))


def _state_words(status: dict[str, Any]) -> list[int]:
    quality = (
        status["time"] is not None,
        status["grid_kw"] is not None,
        all(unit["storage_kw"] is not None for unit in status["units"]),
        status["ratio"] is not None,
        status["in_control"],
        _at(status, "interval.billed"),
        status["shadow"],
    )
    return [
        _bits(quality),
        _number(status["mode"], MODES),
        _alarm_bits(alarm_kinds(status)),
        _number(status["limited_by"], LIMITS),
        _number(_at(status, "override.action"), OVERRIDES),
    ]


def _alarm_bits(kinds: set[str]) -> int:
    return _bits(name in kinds for name in ALARMS) | bool(kinds - set(ALARMS))


def _bits(flags: Iterable[object]) -> int:
    return sum(1 << bit for bit, flag in enumerate(flags) if flag)


def _number(name: str | None, names: tuple[str | None, ...]) -> int:
    return names.index(name) if name in names else UNKNOWN


def _at(status: dict[str, Any], path: str) -> Any:
    table, _, key = path.rpartition(".")
    return ((status.get(table) or {}) if table else status).get(key)
