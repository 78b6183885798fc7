"""The agent's working state, as it is kept in the table `state` for the next run.

Its version is the database's format. `formats.py` marks the keys that format 1 did not have.
Format 3 added the clock's spans.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from edge_agent.control.override import Override
from edge_agent.control.sensing.interval_meter import ResumePoint
from edge_agent.control.units.energy_budget import Spent
from edge_agent.database.clock_log import ClockSpan
from edge_agent.database.database import Database
from edge_agent.database.formats import (
    CALL,
    CLOCK_SPAN,
    OVERRIDE,
    OWNERSHIP,
    RESUME_POINT,
    SPENT,
    UNIT,
    Format,
    FormatMismatch,
    Key,
    SavedUnit,
)
from edge_agent.database.rows import ENDED_CALL
from edge_agent.devices.storage import ControlOwnership
from edge_agent.tariff.calls import CalledEvent

K = TypeVar("K")
T = TypeVar("T")


@dataclass(frozen=True)
class Checkpoint:
    """
    Attributes:
        shadow: Whether it is shadow mode's, which is kept apart from the state of real control.
        resume_points: Keyed by whether the meter is shadow mode's imagined one.
        spent, units, ownership: Keyed by the unit's name.
        calls: None if none were ever saved.
        clock_spans, misdated_spans: Those of the `ClockLog`.
    """

    shadow: bool
    resume_points: dict[bool, ResumePoint] = field(default_factory=dict)
    spent: dict[str, Spent] = field(default_factory=dict)
    units: dict[str, SavedUnit] = field(default_factory=dict)
    ownership: dict[str, ControlOwnership] = field(default_factory=dict)
    override: Override | None = None
    calls: tuple[CalledEvent, ...] | None = None
    clock_spans: Sequence[ClockSpan] = ()
    misdated_spans: Sequence[int] = ()

    def to_state(self) -> dict[str, Any]:
        state = ownership_state(self.ownership)
        for shadow, resume_point in self.resume_points.items():
            state[_key("meter", shadow)] = RESUME_POINT.to_json(resume_point)
        for name, spent in self.spent.items():
            state[_key(f"spent:{name}", self.shadow)] = SPENT.to_json(spent)
        for name, unit in self.units.items():
            state[_key(f"unit:{name}", self.shadow)] = UNIT.to_json(unit)
        state[_key("override", self.shadow)] = self.override and _override_to_json(self.override)
        if self.calls is not None:
            state[_key("calls", self.shadow)] = [CALL.to_row(call) for call in self.calls]
        if self.clock_spans:
            state["clock_spans"] = [CLOCK_SPAN.to_json(span) for span in self.clock_spans]
            state["misdated_spans"] = list(self.misdated_spans)
        return state


def load_checkpoint(database: Database, shadow: bool, unit_names: Collection[str]) -> Checkpoint:
    """A value that cannot be used is left out, and listed in `database.unusable_state`."""

    def read(stored_as: Format[T], keys: dict[K, str]) -> dict[K, T]:
        values = {name: database.read_state(key, stored_as.from_json) for name, key in keys.items()}
        return {name: value for name, value in values.items() if value is not None}

    database.read_damage()
    for key in database.state_keys("custody:"):
        if key.removeprefix("custody:") not in unit_names:
            database.read_state(key, _require_released)
    for key in database.state_keys(ENDED_CALL):
        database.read_state(key, CALL.from_json)  # Only a statement uses these, and it cannot raise an alarm.
    database.read_state(_key("calls", not shadow), calls_from)
    return Checkpoint(
        shadow,
        resume_points=read(RESUME_POINT, {each: _key("meter", each) for each in {False, shadow}}),
        spent=read(SPENT, {name: _key(f"spent:{name}", shadow) for name in unit_names}),
        units=read(UNIT, {name: _key(f"unit:{name}", shadow) for name in unit_names}),
        ownership=load_ownership(database, shadow, unit_names),
        override=database.read_state(_key("override", shadow), _override_from),
        calls=database.read_state(_key("calls", shadow), calls_from),
        clock_spans=database.read_state("clock_spans", partial(_list_of, CLOCK_SPAN.from_json)) or (),
        misdated_spans=database.read_state("misdated_spans", partial(_list_of, Key("number", int).checked)) or (),
    )


def give_up_checkpoint(database: Database, shadow: bool, unit_names: Collection[str]) -> None:
    """For a checkpoint that the disk would not yield, and that the next save would otherwise overwrite."""
    keys = [_key(key, shadow) for key in ("override", "calls", *(f"spent:{name}" for name in unit_names))]
    for key in keys + [f"custody:{name}" for name in unit_names if not shadow]:
        database.give_up_state(key, "it could not be read at the start")


def load_ownership(database: Database, shadow: bool, unit_names: Collection[str]) -> dict[str, ControlOwnership]:
    ownership = {}
    for name in unit_names:
        if saved := database.read_state(f"custody:{name}", OWNERSHIP.from_json):
            ownership[name] = saved
        elif f"custody:{name}" in database.unusable_state and not shadow:
            ownership[name] = ControlOwnership(held=True)  # It may be held, so it must be released.
    return ownership


def ownership_state(ownership: dict[str, ControlOwnership]) -> dict[str, Any]:
    return {f"custody:{name}": OWNERSHIP.to_json(each) for name, each in ownership.items()}


def calls_from(stored: Any) -> tuple[CalledEvent, ...]:
    return _list_of(CALL.from_json, stored)


def _list_of(parse: Callable[[Any], T], stored: Any) -> tuple[T, ...]:
    if not isinstance(stored, list):
        raise FormatMismatch("it is not a list")
    return tuple(map(parse, stored))


def _override_from(stored: Any) -> Override | None:
    if stored is None:
        return None
    override = OVERRIDE.from_json(stored)
    # The releases kept no source. They wrote the `who` of a SCADA command as "scada" and the client's address.
    is_remote = "source" not in stored and re.fullmatch(r"scada \S+", override.who)
    return replace(override, source="remote") if is_remote else override


def _override_to_json(override: Override) -> dict[str, Any]:
    """An operator's override is stored as the releases stored it, so it stays in force after a downgrade."""
    return {key: value for key, value in OVERRIDE.to_json(override).items() if (key, value) != ("source", "operator")}


def _require_released(stored: Any) -> None:
    if OWNERSHIP.from_json(stored).held:
        raise FormatMismatch("that unit was never released, and the site file no longer names it")


def _key(name: str, shadow: bool) -> str:
    return f"shadow:{name}" if shadow else name
