"""A demand charge: its intervals, its window, its billing period and its price."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.tariff.measure import Measure
from edge_agent.tariff.periods import Billing, Calendar, Period
from edge_agent.tariff.prices import DemandPrice
from edge_agent.tariff.window import Span, Window

ONE_DAY = timedelta(days=1)
_CACHED_DAYS = 800
_CACHED_SLOTS = 256

Spans = tuple[tuple[int, int], ...]


class Slot(NamedTuple):
    """One billing interval. Times are seconds since the epoch."""

    start_s: int
    end_s: int
    period: str
    window_open_s: int | None
    """When the day's window that holds this interval first opened; None outside the window."""
    slots_left: int
    """Intervals left in that window, this one included."""


class _Day(NamedTuple):
    spans: Spans
    yesterdays_spans: Spans
    period: Period
    period_name: str
    period_end_s: int


@dataclass(frozen=True)
class DemandCharge:
    """Bills its `measure` of the intervals inside the window, once a billing period: by default, the highest.

    `interval_minutes` is the step that the site's accounts are kept in. A longer billing interval is an averaging.
    """

    window: Window
    interval_minutes: int = 15
    billing: Billing = "month"
    zone: tzinfo = UTC
    name: str = "demand"
    calendar: Calendar = Calendar()  # noqa: RUF009
    price: DemandPrice = DemandPrice()  # noqa: RUF009
    measure: Measure = Measure()  # noqa: RUF009
    _days: dict[date, _Day] = field(default_factory=dict, init=False, compare=False, repr=False)
    _slots: dict[float, Slot] = field(default_factory=dict, init=False, compare=False, repr=False)
    _billed: dict[str, tuple[int, NDArray[np.bool_]]] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )
    _windows_left: dict[date, int] = field(default_factory=dict, init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        check_interval_minutes(self.interval_minutes)
        for span in self.window.spans:
            if span.start_minute % self.interval_minutes or span.end_minute % self.interval_minutes:
                raise ValueError(
                    f"the window {span} cuts through a {self.interval_minutes}-minute interval: "
                    f"start and end it on a multiple of {self.interval_minutes} minutes"
                )

    @cached_property
    def interval_s(self) -> int:
        return self.interval_minutes * 60

    @cached_property
    def interval_h(self) -> float:
        return self.interval_minutes / 60

    @cached_property
    def form(self) -> str:
        """How it differs from a price on the highest kW of one interval, which is all that the bound covers."""
        return ", ".join([*self.measure.in_words(self.interval_minutes), *["stepped fees"] * bool(self.price.fees)])

    @property
    def unit(self) -> str:
        return self.measure.quantity.unit

    def ends_a_reading(self, start_s: int) -> bool:
        return (self.local(start_s).minute // self.interval_minutes + 1) % self.measure.averaging.every == 0

    def local(self, utc_s: float) -> datetime:
        return datetime.fromtimestamp(utc_s, self.zone)

    def slot_at(self, utc_s: float) -> Slot:
        """The interval that holds `utc_s`. Intervals are aligned to the local hour."""
        if (slot := self._slots.get(utc_s)) is None:
            if len(self._slots) >= _CACHED_SLOTS:
                self._slots.clear()
            slot = self._slots[utc_s] = self._find_slot(utc_s)
        return slot

    def _find_slot(self, utc_s: float) -> Slot:
        local, length_s = self.local(int(utc_s)), self.interval_s
        start_s = int(utc_s) - (local.minute * 60 + local.second) % length_s
        today = self._day(local.date())
        for spans in (today.spans, today.yesterdays_spans):
            for number, (open_s, close_s) in enumerate(spans):
                if open_s <= start_s < close_s:
                    left_s = close_s - start_s
                    for from_s, to_s in spans[number + 1 :]:
                        left_s += to_s - from_s
                    return Slot(start_s, start_s + length_s, today.period_name, spans[0][0], -(-left_s // length_s))
        return Slot(start_s, start_s + length_s, today.period_name, None, 0)

    def period_at(self, utc_s: float) -> Period:
        return self._day(self.local(utc_s).date()).period

    def midnight_s(self, day: date) -> int:
        return int(datetime.combine(day, time(), self.zone).timestamp())

    def spans_on(self, day: date) -> Spans:
        """When the window that opens on local `day` opens and closes, each time. It may not open at all."""
        return self._day(day).spans

    def window_on(self, day: date) -> tuple[int, int]:
        """From first opening to last closing, on a day that has a window."""
        spans = self.spans_on(day)
        return spans[0][0], spans[-1][1]

    def spans_between(self, from_s: int, to_s: int) -> Spans:
        """Every span that could touch that time."""
        first, last = self.local(from_s).date() - ONE_DAY, self.local(to_s).date()
        return tuple(span for n in range((last - first).days + 1) for span in self.spans_on(first + n * ONE_DAY))

    def windows_left(self, slot: Slot) -> int:
        """How many days have one, in the billing period, after the day of `slot`."""
        today = self.local(slot.start_s).date()
        if today not in self._windows_left:
            days = (today + n * ONE_DAY for n in range(1, (self._day(today).period.end - today).days))
            if len(self._windows_left) >= _CACHED_DAYS:
                self._windows_left.clear()
            self._windows_left[today] = sum(bool(self.spans_on(day)) for day in days)
        return self._windows_left[today]

    def period_end_s(self, utc_s: float) -> int:
        return self._day(self.local(utc_s).date()).period_end_s

    def billed_from(self, start_s: int, count: int) -> NDArray[np.bool_]:
        """Say which of `count` intervals from `start_s` are inside the window. The array must not be changed."""
        first_s, inside = self._billed.get("ahead", (start_s, np.zeros(0, dtype=bool)))
        skipped = (start_s - first_s) // self.interval_s
        if skipped < 0 or skipped + count > len(inside):  # Twice as many, since the next calls ask for later ones.
            starts_s = start_s + self.interval_s * np.arange(2 * count)
            edges_s = np.ravel(self.spans_between(start_s, start_s + 2 * count * self.interval_s))
            skipped, inside = 0, np.searchsorted(edges_s, starts_s, side="right") % 2 == 1
            self._billed["ahead"] = (start_s, inside)
        return inside[skipped : skipped + count]

    def most_slots(self, period: Period) -> int:
        """How many intervals the longest window of `period` has."""
        days = (period.first + n * ONE_DAY for n in range(period.days))
        return max(sum(to_s - from_s for from_s, to_s in self.spans_on(day)) // self.interval_s for day in days) or 1

    def floor_kw(self, period: Period, peak_kw: Callable[[str], float]) -> float:
        """The least that is billed, by the minimum and the ratchet. `peak_kw` gives an earlier period's, by name."""
        floor_kw, ratchet = self.price.minimum_kw, self.price.ratchet
        for _ in range(ratchet.periods if ratchet else 0):
            assert ratchet
            period = self.calendar.period(self.billing, period.first - ONE_DAY)
            if ratchet.season.holds(period.middle):
                floor_kw = max(floor_kw, ratchet.share * peak_kw(period.name))
        return floor_kw

    def _day(self, day: date) -> _Day:
        if (known := self._days.get(day)) is None:
            if len(self._days) >= _CACHED_DAYS:
                self._days.clear()
            period, spans = self.calendar.period(self.billing, day), (self._spans(day), self._spans(day - ONE_DAY))
            known = self._days[day] = _Day(*spans, period, period.name, self.midnight_s(period.end))
        return known

    def _spans(self, day: date) -> Spans:
        # What yesterday's window still covers after midnight stays yesterday's.
        taken_s = max((close_s for _, close_s in self._opening_on(day - ONE_DAY)), default=-(2**62))
        spans: list[tuple[int, int]] = []
        for open_s, close_s in sorted(self._opening_on(day)):
            if spans and open_s <= spans[-1][1]:
                spans[-1] = (spans[-1][0], max(spans[-1][1], close_s))
            elif close_s > max(open_s, taken_s):
                spans.append((max(open_s, taken_s), close_s))
        return tuple(spans)

    def _opening_on(self, day: date) -> list[tuple[int, int]]:
        weekday = self.calendar.weekday(day)
        return [
            self._placed(span, day) for span in self.window.spans if weekday in span.days and span.season.holds(day)
        ]

    def _placed(self, span: Span, day: date) -> tuple[int, int]:
        midnight = datetime.combine(day, time(), self.zone)
        opens, closes = (midnight + timedelta(minutes=minute) for minute in (span.start_minute, span.end_minute))
        return int(opens.timestamp()), int(closes.timestamp())


def check_interval_minutes(minutes: int) -> int:
    if minutes < 1 or 60 % minutes:
        raise ValueError(f"{minutes} minutes does not divide an hour: use 1, 5, 15, 30 or another divisor of 60")
    return minutes
