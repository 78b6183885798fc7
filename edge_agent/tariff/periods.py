"""A utility's calendar: its holidays, and when each billing period starts."""

from __future__ import annotations

from bisect import bisect_right
from calendar import monthrange
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal, NamedTuple

from edge_agent.tariff.window import SUNDAY, MonthDay

Billing = Literal["month", "day", "year"]


class Period(NamedTuple):
    name: str
    first: date
    end: date
    """The first day of the next one."""

    @property
    def days(self) -> int:
        return (self.end - self.first).days

    @property
    def middle(self) -> date:
        """Which decides its season."""
        return self.first + timedelta(days=self.days // 2)


def spoken(name: str) -> str:
    """A period's name as it stands in a sentence."""
    return {"from": f"the period {name}", "year": f"the {name}"}.get(name.partition(" ")[0], name)


@dataclass(frozen=True)
class Calendar:
    """
    Attributes:
        read_dates: Days on which a month's billing starts, in order. Before and after them, it
            starts on the same day of the month as the nearest.
        read_day: That day of the month, where no dates are known.
    """

    holidays: frozenset[date | MonthDay] = frozenset()
    read_dates: tuple[date, ...] = ()
    read_day: int = 1
    year_starts: MonthDay = (1, 1)

    def weekday(self, day: date) -> int:
        """From Monday, 0. A holiday is billed as a Sunday."""
        return SUNDAY if day in self.holidays or (day.month, day.day) in self.holidays else day.weekday()

    def period(self, billing: Billing, day: date) -> Period:
        if billing == "day":
            return Period(day.isoformat(), day, day + timedelta(days=1))
        if billing == "year":
            month, number = self.year_starts
            starts = [_day_of(12 * (day.year + years) + month - 1, number) for years in (-1, 0, 1)]
        else:
            starts = self._reads_around(day)
        index = bisect_right(starts, day)
        first, end = starts[index - 1], starts[index]
        if (billing, first.month, first.day) == ("year", 1, 1):
            return Period(str(first.year), first, end)
        if billing == "month" and first.day == end.day == 1 and (end - first).days <= 31:
            return Period(first.isoformat()[:7], first, end)
        return Period(f"{'year ' * (billing == 'year')}from {first}", first, end)

    def _reads_around(self, day: date) -> list[date]:
        known, months = self.read_dates, range(_month_of(day) - 1, _month_of(day) + 2)
        if not known:
            return [_day_of(month, self.read_day) for month in months]
        before = [_day_of(month, known[0].day) for month in months if month < _month_of(known[0])]
        after = [_day_of(month, known[-1].day) for month in months if month > _month_of(known[-1])]
        return [*before, *known, *after]


def _month_of(day: date) -> int:
    return 12 * day.year + day.month - 1


def _day_of(month: int, number: int) -> date:
    year, index = divmod(month, 12)
    return date(year, index + 1, min(number, monthrange(year, index + 1)[1]))
