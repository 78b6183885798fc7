"""Gives each price its start and its end, through clock changes, changes of step and repeated rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from edge_agent.load_files.clock_changes import clocks_could_change, offsets_in
from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.times import DAY_S
from edge_agent.price_files.markets import OWN_FORMAT
from edge_agent.price_files.series import HOUR_S, Floats, PriceHints, Times, clock_text
from edge_agent.price_files.stamps import WrittenTimes

LEAST_RUN = 3
"""So many equal gaps in a row are a step of the file. Fewer are missing prices."""
_ZONES_WITH_SUMMER_TIME = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki"),
    *("America/New_York", "Australia/Sydney", "Pacific/Auckland"),
)

Mask = NDArray[np.bool_]


class Steps(NamedTuple):
    """A row for each price, in order of time."""

    starts_s: Times
    ends_s: Times
    per_kwh: Floats
    offsets_s: Times

    def only(self, rows: Times | Mask) -> Steps:
        return Steps(self.starts_s[rows], self.ends_s[rows], self.per_kwh[rows], self.offsets_s[rows])

    def when(self, row: int | np.intp) -> str:
        return clock_text(self.starts_s[row] + self.offsets_s[row])


def steps_of(times: WrittenTimes, per_kwh: Floats, hints: PriceHints) -> tuple[Steps, list[str]]:
    """With notes. Rows whose price is NaN are left out. Times that are in no known zone stay as they are written."""
    is_bare = np.isnan(times.offsets_s)
    zone = times.zone or (None if hints.wall_clock and is_bare.all() else hints.site_zone)
    offsets_s, is_skipped = np.nan_to_num(times.offsets_s).astype(np.int64), np.zeros(len(per_kwh), bool)
    if zone and is_bare.any():
        offsets_s[is_bare], is_skipped[is_bare] = _offsets_s(times.local_s[is_bare], zone, times.are_ends)
    is_priced, notes = ~np.isnan(per_kwh), []
    if (is_skipped & is_priced).any() and not times.are_ends:
        when = clock_text(times.local_s[(is_skipped & is_priced).argmax()])
        notes.append(
            f"It has a price for {when}, which the clock skips. If it keeps no summer time, set prices_timezone."
        )
        is_priced &= ~is_skipped

    stamps_s = times.local_s - offsets_s
    if (np.diff(np.unique(stamps_s)) > 240).all():  # Some sources stamp a price a second or two late.
        stamps_s = (stamps_s + 30) // 60 * 60
    ends_s = stamps_s + (0 if times.lengths_s is None else times.lengths_s)
    steps = Steps(stamps_s, ends_s, per_kwh, offsets_s)
    rows = np.flatnonzero(is_priced)[np.lexsort((ends_s[is_priced], stamps_s[is_priced]))]
    steps = _without_repeats(steps.only(rows), has_no_zone=not zone and bool(is_bare.any()))
    if times.lengths_s is None and len(steps.starts_s) < 2:
        raise BadFile(f"it has fewer than two prices: {OWN_FORMAT}")

    if times.are_ends:
        steps = steps._replace(starts_s=steps.ends_s - _lengths_s(-steps.ends_s[::-1])[::-1])
    elif times.lengths_s is None:
        steps = steps._replace(ends_s=steps.starts_s + _lengths_s(steps.starts_s))
    if is_bare.any():
        steps = _through_clock_changes(steps, zone, hints.site_zone)
    if shown_zone := (zone or not is_bare.all()) and hints.site_zone:
        steps = steps._replace(offsets_s=offsets_in(shown_zone, steps.starts_s))
    return (_on_wall_clock(steps) if hints.wall_clock else steps), notes


def _offsets_s(local_s: Times, zone: tzinfo, are_ends: bool) -> tuple[Times, Mask]:
    """The offset of each wall-clock time, and whether spring skips it. Autumn's repeat is told by the rows' order."""
    before_s, after_s = offsets_in(zone, local_s - DAY_S), offsets_in(zone, local_s + DAY_S)
    fits_before = offsets_in(zone, local_s - before_s) == before_s
    fits_after = offsets_in(zone, local_s - after_s) == after_s
    is_after, is_repeated = fits_after & ~fits_before, fits_before & fits_after & (before_s != after_s)
    if are_ends:  # Both passes through the repeated hour may be stamped with the hour after it.
        closes_it = is_after & (before_s > after_s) & (offsets_in(zone, local_s - before_s - 1) == before_s)
        is_repeated |= closes_it & np.isin(
            local_s, [time_s for time_s, count in Counter(local_s[closes_it]).items() if count > 1]
        )
    seen: Counter[int] = Counter()
    for row in np.flatnonzero(is_repeated)[:: 1 if local_s[0] <= local_s[-1] else -1]:
        is_after[row] = seen[local_s[row]] % 2
        seen[local_s[row]] += 1
    return np.where(is_after, after_s, before_s), ~(fits_before | fits_after)


def _without_repeats(steps: Steps, has_no_zone: bool = False) -> Steps:
    """A time may be given twice, as an hour and its first quarter are. With no zone, autumn's repeat is dropped."""
    is_repeat = np.append(False, np.diff(steps.starts_s) == 0)[: len(steps.starts_s)]
    differs = is_repeat & (steps.per_kwh != np.roll(steps.per_kwh, 1))
    if has_no_zone:
        differs &= ~clocks_could_change(steps.starts_s)
    if differs.any():
        raise BadFile(f"{steps.when(differs.argmax())} has two prices: keep one")
    return steps.only(~is_repeat)


def _lengths_s(starts_s: Times) -> Times:
    """A price lasts until the next, but no longer than the step that the file has there."""
    gaps_s = np.diff(starts_s)
    usual_s = min(int(np.sort(gaps_s)[(len(gaps_s) - 1) // 2]), DAY_S)
    if usual_s > HOUR_S:  # Blocks or days, of which one is an hour longer when the clocks change.
        usual_s, gaps_s = min(int(np.median(gaps_s)), DAY_S), np.append(gaps_s, gaps_s[-1])
        return np.where(gaps_s <= usual_s + HOUR_S, gaps_s, usual_s)
    firsts = np.flatnonzero(np.append(True, np.diff(gaps_s) != 0))
    counts = np.diff(np.append(firsts, len(gaps_s)))
    counts[[0, -1]] += 1  # The file's edge cuts these runs short.
    firsts = firsts[(counts >= LEAST_RUN) & (gaps_s[firsts] <= HOUR_S)]
    steps_s = np.full(len(starts_s), usual_s)
    if len(firsts):
        steps_s = gaps_s[firsts[(np.searchsorted(firsts, np.arange(len(starts_s)), side="right") - 1).clip(min=0)]]
    return np.asarray(np.minimum(np.append(gaps_s, gaps_s[-1]), steps_s))


def _through_clock_changes(steps: Steps, zone: tzinfo | None, site_zone: tzinfo | None) -> Steps:
    """Wall-clock times leave the row over a clock change an hour too long or too short. No other row is stretched."""
    ends_s, next_s = steps.ends_s.copy(), np.append(steps.starts_s[1:], steps.ends_s[-1])
    ends_s[(ends_s <= steps.starts_s) & clocks_could_change(steps.starts_s + steps.offsets_s)] += HOUR_S
    rows = np.flatnonzero(np.abs(next_s - ends_s) == HOUR_S)
    if zone:
        changes = offsets_in(zone, steps.starts_s[rows]) != offsets_in(zone, next_s[rows])
    else:
        zones = [site_zone] if site_zone else map(ZoneInfo, _ZONES_WITH_SUMMER_TIME)
        skips = [_offsets_s(np.minimum(ends_s, next_s)[rows], each, False)[1] for each in zones if len(rows)]
        changes = np.any(skips, axis=0) if skips else np.zeros(0, bool)
    ends_s[rows[changes]] = next_s[rows[changes]]
    return steps._replace(ends_s=ends_s)


def _on_wall_clock(steps: Steps) -> Steps:
    """The hour that spring skips has the price before it, and autumn's repeated hour has its first prices."""
    starts_s, ends_s = steps.starts_s + steps.offsets_s, steps.ends_s + steps.offsets_s
    is_followed = (steps.ends_s[:-1] == steps.starts_s[1:]) & (starts_s[1:] > starts_s[:-1])
    ends_s[:-1][is_followed] = starts_s[1:][is_followed]
    is_repeat = starts_s[1:] <= np.maximum.accumulate(starts_s)[:-1]
    return Steps(starts_s, ends_s, steps.per_kwh, np.zeros_like(starts_s)).only(np.append(True, ~is_repeat))


def joined(parts: Sequence[Steps]) -> Steps:
    """The tables of one file may each have a stretch of its time."""
    steps = Steps(*map(np.concatenate, zip(*parts, strict=True)))
    steps = _without_repeats(steps.only(np.argsort(steps.starts_s, kind="stable")))
    is_wrong = (steps.ends_s <= steps.starts_s) | np.append(steps.ends_s[:-1] > steps.starts_s[1:], False)
    if is_wrong.any():
        problem = "overlaps the next, or ends before it starts"
        raise BadFile(f"the price from {steps.when(is_wrong.argmax())} {problem}: keep one price for each time")
    return steps
