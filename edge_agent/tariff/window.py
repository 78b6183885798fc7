"""The local hours in which something applies: by time of day, day of the week and season."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

MINUTES_A_DAY = 1440
DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
EVERY_DAY = frozenset(range(7))
SUNDAY = 6

MonthDay = tuple[int, int]


@dataclass(frozen=True)
class Season:
    """Ranges of dates, both ends included, that come back each year. With none, it is the whole year."""

    ranges: tuple[tuple[MonthDay, MonthDay], ...] = ()

    @classmethod
    def parse(cls, text: str) -> Season:
        ranges = [part.split("..") for part in text.split(",")]
        if any(len(ends) != 2 for ends in ranges):
            raise ValueError(f"{text!r} is not a season: write it as MM-DD..MM-DD, such as 05-01..10-31")
        return cls(tuple((parse_month_day(first), parse_month_day(last)) for first, last in ranges))

    def holds(self, day: date) -> bool:
        # So that a season written to end on 28 February does not lose the leap day.
        now = (day.month, day.day)
        return not self.ranges or any(
            first <= now <= last if first <= last else not last < now < first
            for first, last in ((first, (2, 29) if last == (2, 28) else last) for first, last in self.ranges)
        )

    def __str__(self) -> str:
        return ", ".join("{:02}-{:02}..{:02}-{:02}".format(*first, *last) for first, last in self.ranges)


@dataclass(frozen=True)
class Span:
    """Minutes after local midnight. It may run past the next midnight, and belongs to the day on which it opens."""

    start_minute: int
    end_minute: int
    days: frozenset[int] = EVERY_DAY
    season: Season = Season()

    def __str__(self) -> str:
        end = self.end_minute if self.end_minute <= MINUTES_A_DAY else self.end_minute - MINUTES_A_DAY
        return "{:02}:{:02}-{:02}:{:02}".format(*divmod(self.start_minute, 60), *divmod(end, 60))


@dataclass(frozen=True)
class Window:
    spans: tuple[Span, ...]

    @classmethod
    def parse(cls, text: str) -> Window:
        """One span, on every day."""
        match = re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*[-\u2013]\s*(\d\d?):([0-5]\d)\s*", text)
        if not match:
            raise ValueError(f"{text!r} is not a window: write it as HH:MM-HH:MM, such as 12:00-18:00")
        start, end = (int(match[group]) * 60 + int(match[group + 1]) for group in (1, 3))
        if start >= MINUTES_A_DAY or end > MINUTES_A_DAY:
            raise ValueError(f"{text!r} is not within a day: use times from 00:00 to 24:00")
        if start == end:
            raise ValueError(f"{text!r} is empty: for the whole day, write 00:00-24:00")
        return cls((Span(start, end if end > start else end + MINUTES_A_DAY),))

    @classmethod
    def parse_several(cls, text: str) -> Window:
        """Spans with commas between them."""
        if len(parts := text.split(",")) > 24:
            raise ValueError(f"{len(parts)} spans is past the limit: give at most 24")
        return cls.union(map(cls.parse, parts))

    @classmethod
    def union(cls, windows: Iterable[Window]) -> Window:
        return cls(tuple(dict.fromkeys(span for window in windows for span in window.spans)))

    def only(self, days: frozenset[int], season: Season) -> Window:
        return Window(tuple(replace(span, days=days, season=season) for span in self.spans))

    def __str__(self) -> str:
        groups: dict[str, list[str]] = {}
        for span in self.spans:
            days = "" if span.days == EVERY_DAY else days_text(span.days)
            groups.setdefault(f"{days} {span.season}".strip(), []).append(str(span))
        return "; ".join(f"{', '.join(times)} {when}".strip() for when, times in groups.items())


ALL_DAY = Window.parse("00:00-24:00")


def parse_month_day(text: str) -> MonthDay:
    try:
        day = date.fromisoformat(f"2000-{text.strip()}")
    except ValueError:
        raise ValueError(f"{text.strip()!r} is not a month and day: write it as MM-DD, such as 10-31") from None
    return day.month, day.day


def parse_days(text: str) -> frozenset[int]:
    days: set[int] = set()
    for part in text.lower().replace("weekdays", "mon-fri").replace("weekends", "sat-sun").split(","):
        words = [word.strip() for word in re.split("[-\u2013]", part)]
        ends = [n for word in words for n, name in enumerate(DAY_NAMES) if len(word) >= 3 and name.startswith(word)]
        if len(ends) != len(words) or len(ends) > 2:
            raise ValueError(f"{text!r} is not a list of days: write it like mon-fri, or sat, sun")
        days |= {(ends[0] + n) % 7 for n in range((ends[-1] - ends[0]) % 7 + 1)}
    return frozenset(days)


def days_text(days: frozenset[int]) -> str:
    names, first, last = [name[:3] for name in DAY_NAMES], min(days), max(days)
    if len(days) == last - first + 1 > 1:
        return f"{names[first]}-{names[last]}"
    return ",".join(names[day] for day in sorted(days))
