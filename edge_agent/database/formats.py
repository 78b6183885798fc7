"""The stored form of each value: the columns of the tables, and the JSON keys in `state`.

Released databases hold these names, so a stored name never changes. After renaming an attribute, give its new name
as `attribute` here.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from types import UnionType
from typing import Any, Generic, NamedTuple, TypeVar

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.outcome import Outcome
from edge_agent.control.memory import PvState
from edge_agent.control.override import Override
from edge_agent.control.sensing.counter import Counter
from edge_agent.control.sensing.interval_meter import ResumePoint
from edge_agent.control.units.energy_budget import Spent
from edge_agent.control.units.soc_estimator import SocCount
from edge_agent.database.clock_log import ClockSpan
from edge_agent.devices.storage import ControlOwnership
from edge_agent.tariff.calls import CalledEvent

T = TypeVar("T")

NUMBER = int | float


class FormatMismatch(ValueError):
    """A stored value is not as any release wrote it."""


class Key(NamedTuple):
    """One column or JSON key.

    Attributes:
        kind: Its type, the texts that it may be, or the format of a nested object. A `dict` holds numbers by name.
        optional: Whether it may be absent, as a key that a later release added is. The class's default then applies.
        attribute: Its name in the class, if that differs from the stored name.
    """

    stored: str
    kind: type | UnionType | tuple[str, ...] | Format[Any]
    optional: bool = False
    attribute: str = ""

    def checked(self, value: Any) -> Any:
        if isinstance(self.kind, Format):
            return self.kind.from_json(value)
        fits = value in self.kind if isinstance(self.kind, tuple) else isinstance(value, self.kind)
        if not fits or (isinstance(value, float) and math.isnan(value)):
            raise FormatMismatch(f"its {self.stored} is {value!r:.40}")
        if isinstance(value, dict):
            return {name: Key(name, NUMBER).checked(number) for name, number in value.items()}
        return value


class Format(Generic[T]):
    """Converts between a class and its stored form, which is a row or a JSON object."""

    def __init__(self, build: Callable[..., T], *keys: Key) -> None:
        self.columns = ", ".join(key.stored for key in keys)
        self._build = build
        self._keys = {key.attribute or key.stored: key for key in keys}

    def to_row(self, value: T) -> tuple[Any, ...]:
        return tuple(getattr(value, attribute) for attribute in self._keys)

    def from_row(self, row: Sequence[Any]) -> T:
        return self._build(**dict(zip(self._keys, row, strict=True)))

    def to_json(self, value: T) -> dict[str, Any]:
        stored = {}
        for key, item in zip(self._keys.values(), self.to_row(value), strict=True):
            if item is None and key.optional:
                continue
            stored[key.stored] = key.kind.to_json(item) if isinstance(key.kind, Format) else item
        return stored

    def from_json(self, stored: Any) -> T:
        """Takes an object, or an array in the order of the keys. Raises `FormatMismatch`."""
        names = [key.stored for key in self._keys.values()]
        if isinstance(stored, list) and len(stored) == len(names):
            stored = dict(zip(names, stored, strict=True))
        if not isinstance(stored, dict):
            raise FormatMismatch(f"it is {stored!r:.40}")
        if unknown := stored.keys() - names:
            raise FormatMismatch(f"it has the unknown key {min(unknown):.40}")
        arguments = {}
        for attribute, key in self._keys.items():
            if key.stored in stored:
                arguments[attribute] = key.checked(stored[key.stored])
            elif not key.optional:
                raise FormatMismatch(f"it has no {key.stored}")
        return self._build(**arguments)


class SavedUnit(NamedTuple):
    """What the agent has learned of a unit. A fuel cell had stopped by the wall-clock time `stopped_by_s`."""

    soc: SocCount
    pv: PvState | None = None
    stopped_by_s: float | None = None


INTERVAL = Format(
    Interval,
    Key("start_s", int),
    Key("length_s", int),
    Key("grid_kwh", NUMBER),
    Key("storage_kwh", NUMBER),
    Key("discharged_kwh", NUMBER),
    Key("seen_s", NUMBER),
    Key("quality", ("counter", "power", "estimated", "imported", "partial")),
    Key("filled_s", NUMBER),
    Key("guessed_kwh", NUMBER),
    Key("export_kwh", NUMBER),
    Key("reactive_kvarh", NUMBER | None),
    Key("supplied_kvarh", NUMBER),
)
OUTCOME = Format(
    Outcome,
    Key("charge", str),
    Key("start_s", int),
    Key("level_kwh", NUMBER),
    Key("target_kwh", NUMBER),
    Key("energy_left_kwh", NUMBER),
    Key("peak_before_kwh", NUMBER),
    Key("hindsight_kwh", NUMBER),
    Key("low_kwh", NUMBER),
    Key("high_kwh", NUMBER),
    Key("solved", int),
    Key("ratio", NUMBER | None),
    Key("causes", str),
)
COUNTER = Format(
    Counter,
    Key("value_kwh", NUMBER | None),
    Key("has_moved", bool),
    Key("pending_kwh", NUMBER),
    Key("held_s", NUMBER),
    Key("blind_s", NUMBER),
    Key("highest_kw", NUMBER),
)
RESUME_POINT = Format(ResumePoint, Key("utc_s", NUMBER), Key("counter", COUNTER))
SPENT = Format(
    Spent,
    Key("window_open_s", int),
    Key("window_kwh", NUMBER),
    Key("outside_kwh", NUMBER),
    Key("left_open_s", int, optional=True),
    Key("left_kwh", NUMBER, optional=True),
)
OWNERSHIP = Format(
    ControlOwnership,
    Key("held", bool),
    Key("saved", dict),
    Key("flash_day", int),
    Key("flash_writes", NUMBER),
    Key("left_day", int, optional=True),
    Key("left_writes", NUMBER, optional=True),
)
SOC_COUNT = Format(
    SocCount,
    Key("anchor_pct", NUMBER | None),
    Key("flowed_pct", NUMBER),
    Key("error_pct", NUMBER),
    Key("cutoff_pct", NUMBER | None),
    Key("unwatched", bool),
    Key("stuck", bool),
)
UNIT = Format(
    SavedUnit,
    Key("gauge", SOC_COUNT, attribute="soc"),
    Key("pv", Format(PvState, Key("highest_kw", NUMBER), Key("drains", bool)), optional=True),
    Key("stopped_by_s", NUMBER, optional=True),
)
CLOCK_SPAN = Format(ClockSpan, Key("number", int), Key("first_s", NUMBER), Key("last_s", NUMBER))
OVERRIDE = Format(
    Override,
    Key("action", ("hold", "discharge", "limit", "charge")),
    Key("kw", NUMBER),
    Key("from_s", NUMBER),
    Key("until_s", NUMBER),
    Key("who", str),
    Key("why", str),
    Key("source", ("operator", "remote"), optional=True),
)
CALL = Format(CalledEvent, Key("start_s", int), Key("end_s", int), Key("price_per_kw", NUMBER), Key("under_kw", NUMBER))
"""A called event is stored as an array."""
