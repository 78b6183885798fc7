"""A demand charge: its intervals, its daily window and its billing period."""

from __future__ import annotations

import re
from calendar import monthrange
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Literal

Billing = Literal["month", "day"]

MINUTES_A_DAY = 1440


@dataclass(frozen=True)
class Window:
    """A daily span of local time, in minutes after midnight. It may run past the next midnight."""

    start_minute: int
    end_minute: int

    @classmethod
    def parse(cls, text: str) -> Window:
        match = re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*[-\u2013]\s*(\d\d?):([0-5]\d)\s*", text)
        if not match:
            raise ValueError(f"{text!r} is not a window: write it as HH:MM-HH:MM, such as 12:00-18:00")
        start, end = (int(match[group]) * 60 + int(match[group + 1]) for group in (1, 3))
        if start >= MINUTES_A_DAY or end > MINUTES_A_DAY:
            raise ValueError(f"{text!r} is not within a day: use times from 00:00 to 24:00")
        if start == end:
            raise ValueError(f"{text!r} is empty: for the whole day, write 00:00-24:00")
        return cls(start, end if end > start else end + MINUTES_A_DAY)

    def __str__(self) -> str:
        end = self.end_minute if self.end_minute <= MINUTES_A_DAY else self.end_minute - MINUTES_A_DAY
        return "{:02}:{:02}-{:02}:{:02}".format(*divmod(self.start_minute, 60), *divmod(end, 60))


@dataclass(frozen=True)
class Slot:
    """One billing interval. Times are seconds since the epoch."""

    start_s: int
    end_s: int
    period: str
    window_open_s: int | None
    """When the window that holds this interval opened; None outside the window."""
    slots_left: int
    """Intervals left in that window, this one included."""


@dataclass(frozen=True)
class DemandCharge:
    """Bills the highest interval mean inside the window, once a billing period."""

    window: Window
    interval_minutes: int = 15
    billing: Billing = "month"
    zone: tzinfo = UTC
    name: str = "demand"

    def __post_init__(self) -> None:
        check_interval_minutes(self.interval_minutes)
        if self.window.start_minute % self.interval_minutes or self.window.end_minute % self.interval_minutes:
            raise ValueError(
                f"the window {self.window} cuts through a {self.interval_minutes}-minute interval: "
                f"start and end it on a multiple of {self.interval_minutes} minutes"
            )

    @property
    def interval_s(self) -> int:
        return self.interval_minutes * 60

    @property
    def interval_h(self) -> float:
        return self.interval_minutes / 60

    def local(self, utc_s: float) -> datetime:
        return datetime.fromtimestamp(utc_s, self.zone)

    def slot_at(self, utc_s: float) -> Slot:
        """The interval that holds `utc_s`. Intervals are aligned to the local hour."""
        local = self.local(int(utc_s))
        start_s = int(utc_s) - (local.minute * 60 + local.second) % self.interval_s
        end_s = start_s + self.interval_s
        period = local.date().isoformat()[: 7 if self.billing == "month" else 10]
        for day in (local.date(), local.date() - timedelta(days=1)):
            open_s, close_s = self.window_on(day)
            if open_s <= start_s < close_s:
                return Slot(start_s, end_s, period, open_s, -((start_s - close_s) // self.interval_s))
        return Slot(start_s, end_s, period, None, 0)

    def days_left(self, slot: Slot) -> int:
        """In the billing period, after the day of `slot`."""
        local = self.local(slot.start_s)
        return monthrange(local.year, local.month)[1] - local.day if self.billing == "month" else 0

    def window_on(self, day: date) -> tuple[int, int]:
        """When the window that opens on local `day` opens and closes."""
        midnight = datetime.combine(day, time(), self.zone)
        opens = midnight + timedelta(minutes=self.window.start_minute)
        closes = midnight + timedelta(minutes=self.window.end_minute)
        return int(opens.timestamp()), int(closes.timestamp())


def check_interval_minutes(minutes: int) -> int:
    if minutes < 1 or 60 % minutes:
        raise ValueError(f"{minutes} minutes does not divide an hour: use 1, 5, 15, 30 or another divisor of 60")
    return minutes
