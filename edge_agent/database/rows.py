"""What the database's rows hold, and the batch in which they wait to be saved."""

from __future__ import annotations

import sqlite3
from collections import deque
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ledger import Ledger
from edge_agent.control.planner import Outcome
from edge_agent.tariff.charge import DemandCharge, Slot

MAX_WAITING = 10_000
"""Of each kind, while the disk refuses them."""
FUTURE_S = 3600
"""An interval that starts further ahead than this was dated by another clock, and is left out of the accounts."""
WITHOUT = ", without storage"
ENDED_CALL = "ended_call:"
"""With its start, the key in `state` of a called event that the agent no longer holds."""
INTERVAL = ", ".join(each.name for each in fields(Interval))
OUTCOME = ", ".join(each.name for each in fields(Outcome))


def rule_of(charge: DemandCharge) -> str:
    """A peak holds only for the rule that it was measured under."""
    words = [
        f"{charge.window} {charge.zone} {charge.interval_minutes}min",
        *charge.measure.in_words(charge.interval_minutes),
    ]
    if power_factor := charge.measure.quantity.power_factor:
        words.append(f"at a stated {power_factor:g}")
    if charge.measure.statistic.kind == "overruns":
        words.append(f"of {charge.price.contract_kw:g}")
    return ", ".join(words)


class Event(NamedTuple):
    time_s: float
    level: str
    event: str
    message: str
    who: str | None = None


class Peak(NamedTuple):
    peak_kw: float
    start_s: int | None
    written_s: float


@dataclass
class Batch:
    """Saved all or none. The first part of each key says whether the row is of shadow mode."""

    intervals: dict[tuple[bool, int], Interval] = field(default_factory=dict)
    outcomes: dict[tuple[bool, int], Outcome] = field(default_factory=dict)
    peaks: dict[tuple[bool, str, str], Peak] = field(default_factory=dict)
    """By rule and period."""
    stated: dict[tuple[str, str], tuple[float, float]] = field(default_factory=dict)
    """An operator's peaks in kW, with when each was given, by charge and period."""
    displacing: set[tuple[bool, int]] = field(default_factory=set)
    """The intervals that were dated by a clock that had just been set. Whatever has their place is kept aside."""
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=MAX_WAITING))
    state: dict[str, Any] = field(default_factory=dict)

    def note_peaks(self, shadow: bool, ledger: Ledger, slot: Slot, now_s: float) -> None:
        rule, hours = rule_of(ledger.charge), ledger.charge.interval_h
        self.peaks[shadow, rule, slot.period] = Peak(ledger.peak_kwh(slot) / hours, ledger.peak_start_s(slot), now_s)
        self.peaks[shadow, rule + WITHOUT, slot.period] = Peak(ledger.load_peak_kwh(slot) / hours, None, now_s)

    def absorb(self, later: Batch) -> None:
        self.intervals |= later.intervals
        self.outcomes |= later.outcomes
        self.peaks |= later.peaks
        self.stated |= later.stated
        self.displacing |= later.displacing
        self.events += later.events
        self.state |= later.state
        for rows in (self.intervals, self.outcomes):
            while len(rows) > MAX_WAITING:
                del rows[next(iter(rows))]


def write_peaks(connection: sqlite3.Connection, batch: Batch) -> None:
    connection.executemany(
        "REPLACE INTO peaks VALUES (?, ?, ?, ?, ?, ?)", [(*key, *row) for key, row in batch.peaks.items()]
    )
