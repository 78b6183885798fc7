"""Tells the devices of the faults that only the control step can see, such as frozen values."""

from __future__ import annotations

from collections.abc import Iterable

from edge_agent.config.equipment import Equipment

METER_ALARMS = ("meter_lost", "meter_power", "meter_counter", "meter_reactive")
STORAGE_ALARMS = ("unavailable", "not_delivering", "not_charging", "no_discharge", "gauge")
"""A stale connection or a moved register can cause any of these, so a new connection may cure them."""


def note_faults(equipment: Equipment, alarm_names: Iterable[str]) -> None:
    for alarm_name in alarm_names:
        kind, _, unit = alarm_name.partition(":")
        if kind in METER_ALARMS:
            for meter in equipment.meters:
                meter.points.note_fault()
        elif kind in STORAGE_ALARMS and unit in equipment.storage:
            points = equipment.storage[unit].points
            points.note_fault()
            if points.bms:
                points.bms.note_fault()
