"""The text under which a charge's peaks are stored.

Released databases hold this text, so it never changes. It shares no code with the text that is shown to people.
"""

from __future__ import annotations

from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.window import Span, Window

WITHOUT = ", without storage"
"""Follows the rule, for the peak as it would have been without the storage."""

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_STATISTICS = {
    "at-kw-peak": "a reading at the highest kW",
    "top-days": "the mean of the {top} highest days",
    "top-intervals": "the mean of the {top} highest intervals",
    "overruns": "every overrun of the contract",
}


def rule_of(charge: DemandCharge) -> str:
    """A peak holds only for the rule that it was measured under, so the rule is its key."""
    quantity, averaging, statistic = charge.measure
    minutes = charge.interval_minutes
    parts = [f"{_window(charge.window)} {charge.zone} {minutes}min"]
    if quantity.kva_share == 1:
        parts.append("kVA")
    elif quantity.kva_share:
        parts.append(f"kW adjusted to a power factor of {quantity.kva_share:g}")
    if averaging.every < averaging.steps:
        parts.append(f"{averaging.steps * minutes}-minute means rolling by {averaging.every * minutes}")
    elif averaging.steps > 1:
        parts.append(f"{averaging.steps * minutes}-minute means steered in steps of {minutes}")
    if statistic.kind != "max":
        parts.append(_STATISTICS[statistic.kind].format(top=statistic.top))
    if quantity.power_factor:
        parts.append(f"at a stated {quantity.power_factor:g}")
    if statistic.kind == "overruns":
        parts.append(f"of {charge.price.contract_kw:g}")
    return ", ".join(parts)


def _window(window: Window) -> str:
    hours_by_dates: dict[str, list[str]] = {}
    for span in window.spans:
        season = ", ".join("{:02}-{:02}..{:02}-{:02}".format(*first, *last) for first, last in span.season.ranges)
        hours_by_dates.setdefault(f"{_days(span.days)} {season}".strip(), []).append(_hours(span))
    return "; ".join(f"{', '.join(hours)} {dates}".strip() for dates, hours in hours_by_dates.items())


def _hours(span: Span) -> str:
    end_minute = span.end_minute - 24 * 60 if span.end_minute > 24 * 60 else span.end_minute
    return "{:02}:{:02}-{:02}:{:02}".format(*divmod(span.start_minute, 60), *divmod(end_minute, 60))


def _days(days: frozenset[int]) -> str:
    if len(days) == len(_DAYS):
        return ""
    if len(days) == max(days) - min(days) + 1 > 1:
        return f"{_DAYS[min(days)]}-{_DAYS[max(days)]}"
    return ",".join(_DAYS[day] for day in sorted(days))
