"""Time zones' offsets, and the days of 23 and 25 hours."""

from __future__ import annotations

from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.load_files.hints import Hints
from edge_agent.load_files.series import Mask, Rows, Seconds, Series
from edge_agent.load_files.times import DAY_S

# One for each set of rules. Without the site's zone, the one whose clocks changed on that day stands in for it.
_TYPICAL_ZONES = ("Europe/Berlin", "America/New_York", "Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem")


def offsets_in(zone: tzinfo, utc_s: Seconds) -> Seconds:
    quarters, index = np.unique(utc_s // 900, return_inverse=True)
    offsets = (datetime.fromtimestamp(quarter * 900, zone).utcoffset() for quarter in quarters.tolist())
    return np.array([int(offset.total_seconds()) if offset else 0 for offset in offsets], np.int64)[index]


def on_another_clock(local_s: Seconds, zone: tzinfo, other_zone: tzinfo) -> Seconds:
    """`local_s` are in the order in which they passed, so one that steps back is in a repeated hour."""
    is_second_pass = np.append(False, local_s[1:] <= np.maximum.accumulate(local_s)[:-1])
    moments = (
        datetime.fromtimestamp(time_s, UTC).replace(tzinfo=zone, fold=int(fold))
        for time_s, fold in zip(local_s.tolist(), is_second_pass.tolist(), strict=True)
    )
    utc_s = np.array([int(moment.timestamp()) for moment in moments])
    return np.asarray(utc_s + offsets_in(other_zone, utc_s))


def clocks_could_change(local_s: Seconds) -> Mask:
    """On a weekend night in spring or autumn."""
    month = local_s.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    is_weekend = (local_s // DAY_S + 3) % 7 >= 5
    hour = local_s % DAY_S // 3600
    return np.asarray(np.isin(month, (3, 4, 9, 10, 11)) & is_weekend & ((hour < 4) | (hour == 23)))


def rows_by_day(days_s: Seconds) -> list[tuple[int, Rows]]:
    order = np.argsort(days_s, kind="stable")
    return [(int(days_s[rows[0]]), rows) for rows in np.split(order, np.flatnonzero(np.diff(days_s[order])) + 1)]


def odd_day_starts_s(day_s: int, steps: int, step_s: int, site_zone: tzinfo | None) -> Seconds | None:
    """The time of day of each step, if the clocks changed so as to give that day so many."""
    if abs(steps * step_s - DAY_S) != 3600:
        return None
    for zone in (*filter(None, [site_zone]), *map(ZoneInfo, _TYPICAL_ZONES)):
        first_s, next_s = (
            int(datetime.fromtimestamp(midnight_s, UTC).replace(tzinfo=zone).timestamp())
            for midnight_s in (day_s, day_s + DAY_S)
        )
        if next_s - first_s == steps * step_s:
            utc_s = np.arange(first_s, next_s, step_s)
            return utc_s + offsets_in(zone, utc_s) - day_s
    return None


def numbered_starts_s(
    numbers_by_day: dict[int, Rows], usual: int, hints: Hints
) -> tuple[dict[int, Seconds], tuple[str, ...]]:
    """For each day on which the clocks changed, the time of day of each period, counted from 0. Also gives any note.

    Most files count the periods as they pass. Some number them by the clock, and call the repeated hour 25. Those
    files skip a number in spring.
    """
    step_s, hour, starts_s, hour_25 = DAY_S // usual, usual // 24, {}, hints.hour_25
    for day_s, numbers in numbers_by_day.items():
        if (short_s := odd_day_starts_s(day_s, usual - hour, step_s, hints.zone)) is None or not len(numbers):
            continue
        if numbers.max() == usual - hour - 1:
            starts_s[day_s], hour_25 = short_s, hour_25 or "last"
        elif np.array_equal(np.unique(numbers), short_s // step_s):
            hour_25 = hour_25 or "repeated"
    long_days = [day_s for day_s, numbers in numbers_by_day.items() if numbers.max(initial=0) == usual + hour - 1]
    for day_s in long_days:
        if (long_s := odd_day_starts_s(day_s, usual + hour, step_s, hints.zone)) is not None:
            once_s, counts = np.unique(long_s, return_counts=True)
            starts_s[day_s] = np.append(once_s, once_s[counts > 1]) if hour_25 == "repeated" else long_s
    note = 'Hour 25 is taken as the last of its day. If it is the repeated hour, give hour_25 = "repeated" in --layout.'
    return starts_s, (note,) if long_days and not hour_25 else ()


def at_starts(series: Series, site_zone: tzinfo | None) -> Series:
    """From times as they are written to the starts of steps, in the site's zone if the file has offsets."""
    form, offset_s = series.form, series.offset_s
    shift_s = series.step_s if form.stamps == "end" else 0
    if offset_s is None:
        return replace(series, local_s=series.local_s - shift_s)
    utc_s = series.elapsed_s - shift_s
    if site_zone:
        form, offset_s = form._replace(zone=str(site_zone)), offsets_in(site_zone, utc_s)
    elif not offset_s.any():
        note = "Its times are in UTC, so the window is too: give --timezone for the site's own hours."
        form = form._replace(zone="UTC", notes=(*form.notes, note))
    else:
        form = form._replace(zone="local time, with its offset from UTC")
        if shift_s:  # A step starts under the offset of the step that ended there.
            order = np.argsort(utc_s)
            offset_s = offset_s[order][np.searchsorted(utc_s[order], utc_s - series.step_s)]
    return replace(series, form=form, local_s=utc_s + offset_s, offset_s=offset_s)
