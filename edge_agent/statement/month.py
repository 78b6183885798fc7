"""Which billing period a statement is for."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import date

from edge_agent.errors import UserError
from edge_agent.tariff.periods import Calendar, Period


def period_named(month: str, calendar: Calendar) -> Period:
    """The one that starts in YYYY-MM. A whole date names the one that holds it, since two may start in a month."""
    day = None
    if re.fullmatch("(19[7-9]|2[01][0-9])[0-9]-[0-9]{2}(-[0-9]{2})?", month):
        with suppress(ValueError):
            day = date.fromisoformat(f"{month}-01"[:10])
    if day is None:
        raise UserError(f"--month: {month[:40]!r} is not a month: write it like 2025-07")
    period = calendar.period("month", day)
    if month == day.isoformat() or period.first == day:
        return period
    if period.end.isoformat()[:7] != month:
        raise UserError(
            f"--month: no billing period starts in {month}: give {period.first}, for the one that covers it"
        )
    return calendar.period("month", period.end)
