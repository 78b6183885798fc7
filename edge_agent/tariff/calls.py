"""Called events: times in which the grid's peak, or a demand response, puts a price on the site's import."""

from __future__ import annotations

import csv
import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import UserError
from edge_agent.tariff.charge import DemandCharge
from edge_agent.text_file import read_text

CALLED = "called event"
"""Their name in a bill."""
LONGEST_S = 86_400
MAX_PRICE = 1e9
MAX_IN_A_FILE = 1000
_COLUMNS = ["start", "end", "price_per_kw", "under_kw"]


class CalledEvent(NamedTuple):
    """It costs `price_per_kw` times the mean, over its intervals, of the import above `under_kw`."""

    start_s: int
    end_s: int
    price_per_kw: float
    under_kw: float = 0.0

    @property
    def price_per_kwh(self) -> float:
        return self.price_per_kw * 3600 / (self.end_s - self.start_s)

    def holds(self, starts_s: NDArray[np.int64]) -> NDArray[np.bool_]:
        return (self.start_s <= starts_s) & (starts_s < self.end_s)

    def name(self, clock: DemandCharge) -> str:
        return f"{clock.local(self.start_s):%Y-%m-%d %H:%M}"

    def in_words(self, clock: DemandCharge) -> str:
        aim = f"under {self.under_kw:,g} kW" if self.under_kw else "as low as it can be"
        hours = f"from {self.name(clock)} to {clock.local(self.end_s):%H:%M}"
        return f"{hours}, the import is to be {aim}, and a kW is worth {self.price_per_kw:,g}"


def time_s(text: str, clock: DemandCharge) -> int:
    """In the site's time, unless it has an offset."""
    moment = _moment(text)
    return int(moment.replace(tzinfo=moment.tzinfo or clock.zone).timestamp())


def _moment(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        moment = None
    if moment is None or ":" not in text or not 1971 <= moment.year <= 2200:
        raise ValueError(f"{text[:40]!r} is not a date and time: write it like 2025-07-14T16:00")
    return moment


def with_event(events: Sequence[CalledEvent], new: CalledEvent, clock: DemandCharge) -> tuple[CalledEvent, ...]:
    """It takes the place of one with the same start."""
    if not 0 < new.end_s - new.start_s <= LONGEST_S:
        raise ValueError("an event must end after it starts, and within 24 hours: correct its end")
    if any(clock.slot_at(at_s).start_s != at_s for at_s in (new.start_s, new.end_s)):
        raise ValueError(
            f"it cuts through an interval: start and end it on a multiple of {clock.interval_minutes} minutes"
        )
    if not (0 < new.price_per_kw <= MAX_PRICE and 0 <= new.under_kw < math.inf):
        raise ValueError("price_per_kw must be above 0, and under_kw 0 or more: correct them")
    others = [each for each in events if each.start_s != new.start_s]
    for each in others:
        if each.start_s < new.end_s and new.start_s < each.end_s:
            raise ValueError(f"it overlaps the event from {each.name(clock)}: cancel that, or move one")
    return tuple(sorted([*others, new]))


def read_events(path: Path, clock: DemandCharge, zone: tzinfo | None = None) -> tuple[CalledEvent, ...]:
    """By the wall clock, as a load file is. A stamp with an offset is moved to `zone`, or else taken as local."""
    lines = read_text(path, 1).strip().split("\n")
    if len(lines) > MAX_IN_A_FILE + 1:
        raise UserError(f"{path} has more than {MAX_IN_A_FILE:,} events: keep those of the load's time")
    events: tuple[CalledEvent, ...] = ()
    for number, line in enumerate(lines, start=1):
        try:
            cells = [cell.strip() for cell in next(csv.reader([line.rstrip(", ")]), [])]
            if number == 1 and [cell.lower() for cell in cells] not in (_COLUMNS, _COLUMNS[:3]):
                raise ValueError(f"it is not the heading: write {','.join(_COLUMNS)}")
            if number > 1 and cells:
                event, count = _event_of(cells, zone), len(events)
                if len(events := with_event(events, event, clock)) == count:
                    raise ValueError("an earlier line has the same start: keep one")
        except (ValueError, csv.Error) as error:
            raise UserError(f"{path}, line {number}: {error}") from error
    return events


def _event_of(cells: list[str], zone: tzinfo | None) -> CalledEvent:
    try:
        numbers = [float(cell) for cell in cells[2:]]
    except ValueError:
        numbers = []
    if len(numbers) not in (1, 2):
        raise ValueError("it is not an event: write it like 2025-07-14T16:00,2025-07-14T18:00,12.5")
    start_s, end_s = (_wall_clock_s(_moment(cell), zone) for cell in cells[:2])
    return CalledEvent(start_s, end_s, *numbers)


def _wall_clock_s(moment: datetime, zone: tzinfo | None) -> int:
    if zone is None and moment.utcoffset() == timedelta(0):
        raise ValueError("it is in UTC, and the site's zone is not known: give --timezone, or write local times")
    local = moment.astimezone(zone) if moment.tzinfo and zone else moment
    return int(local.replace(tzinfo=UTC).timestamp())
