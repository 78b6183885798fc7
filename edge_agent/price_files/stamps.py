"""The times of a table's rows as they are written, and the clock that they are on."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.series import printable
from edge_agent.load_files.tables.stamps import Pair, row_times, stamp_columns, stamps_of
from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.timeline import usual_step_s
from edge_agent.load_files.times import DAY_S, Stamps
from edge_agent.load_files.words import says
from edge_agent.price_files.markets import OWN, Market, matches
from edge_agent.price_files.series import HOUR_S, Floats, PriceHints, Times
from edge_agent.price_files.units import words_in

# Markets write CET or EST all year, and mean the clock with its summer time.
_ZONES = {
    "Europe/Berlin": "cet cest mez mesz",
    "Europe/Helsinki": "eet eest",
    "Europe/Lisbon": "wet west",
    "Europe/London": "bst",
    "America/New_York": "ept est edt eastern",
    "America/Chicago": "cpt cst cdt",
    "America/Denver": "mpt mdt mountain",
    "America/Los_Angeles": "ppt pst pdt pacific",
    "Australia/Sydney": "aedt",
    "Etc/GMT-10": "aest",
    "UTC": "utc gmt",
}
_ZONE_NAME = re.compile(r"\b(Africa|America|Asia|Atlantic|Australia|Etc|Europe|Pacific|US)(/[A-Z][\w+-]+){1,2}")
_ZONE_IN_A_TITLE = re.compile(
    rf"\b(UTC|GMT|ME?[ES]Z|[A-Z]{{1,2}}[SDEP]T)\b|{_ZONE_NAME.pattern}|(?i:time ?zone|times? (are |is )?in)"
)
_ABOUT_THE_DOWNLOAD = re.compile(
    "generat|creat|updat|download|export|extract|retriev|print|publish|erstellt|stand", re.I
)


class WrittenTimes(NamedTuple):
    """Wall-clock times are counted as if they were UTC."""

    local_s: Times
    offsets_s: Floats
    """NaN for a time that is written without one."""
    are_ends: bool
    lengths_s: Times | None
    """By the wall clock, or by the offsets, where the rows say how long they last."""
    zone: tzinfo | None
    """The zone that the user, the file or its market gives."""
    columns: set[int]

    def only(self, rows: Times) -> WrittenTimes:
        lengths_s = None if self.lengths_s is None else self.lengths_s[rows]
        return self._replace(local_s=self.local_s[rows], offsets_s=self.offsets_s[rows], lengths_s=lengths_s)


def written_times(table: Table, market: Market, hints: PriceHints) -> WrittenTimes:
    """The market's order of day and month is the last resort, since a spreadsheet may have rewritten the dates."""
    try:
        return _written_times(table, market, hints, Hints(dates=hints.dates))
    except BadFile:
        if hints.dates or not market.dates:
            raise
        return _written_times(table, market, hints, Hints(dates=market.dates))


def _written_times(table: Table, market: Market, hints: PriceHints, reading: Hints) -> WrittenTimes:
    named = [n for n in table.date_columns if matches(market.time, table.headings[n])]
    pairs = stamp_columns(table, reading)
    pair: Pair = min(pairs, key=lambda each: (not _is_utc(table, each), _is_end(table, each)))
    if named:
        pair = (named[0], None)
    if market is OWN and not named:
        raise BadFile("its timestamp column has no dates: write them like 2025-07-14T13:00:00+02:00", table.lines[0])
    zone = hints.file_zone or _stated_zone(table, pair) or (ZoneInfo(market.zone) if market.zone else None)
    reading = replace(reading, zone=zone or hints.site_zone)
    columns, step_s, has_24 = {*table.date_columns, *table.time_columns}, None, False
    # Plain dates may have a column of hours beside them, which the load reader finds.
    if iso := _iso_times(table, pair) if market is OWN or _has_times(table, pair) else None:
        (local_s, offsets_s), is_range = iso, False
    else:
        if named or len(pairs) > 1:
            reading = replace(reading, time=tuple(table.aliases(n)[-1] for n in pair if n is not None))
        times = row_times(table, reading)
        local_s, offsets_s = _as_arrays(times.stamps)
        columns, step_s, is_range, has_24 = times.columns, times.step_s, times.stamps.is_range, times.stamps.has_24
    if step_s:
        return WrittenTimes(local_s, offsets_s, False, np.full(len(local_s), step_s), zone, columns)

    ends = [each for each in pairs if _is_end(table, each) and _is_utc(table, each) == _is_utc(table, pair)]
    if ends and market is not OWN and not _is_end(table, pair) and all(table.columns[ends[0][0]]):
        ends_s, end_offsets_s = _iso_times(table, ends[0]) or _as_arrays(stamps_of(table, ends[0], reading))
        lengths_s = ends_s - local_s - np.nan_to_num(end_offsets_s - offsets_s).astype(np.int64)
        lengths_s[lengths_s < -HOUR_S] += DAY_S  # A day's last row may end at 00:00 of its own date.
        lengths_s += np.where(lengths_s % 300 >= 240, -lengths_s % 300, 0)  # An end may be written as 00:59.
        return WrittenTimes(local_s, offsets_s, False, lengths_s, zone, columns)
    stamps = hints.stamps or market.stamps
    if not stamps and not is_range and (has_24 or _is_end(table, pair)):
        stamps = "end"
    if not (stamps or is_range or says("start", _heading(table, pair))) and np.isnan(offsets_s).all():
        _require_starts(local_s, zone)
    return WrittenTimes(local_s, offsets_s, stamps == "end", None, zone, columns)


def _require_starts(local_s: Times, zone: tzinfo | None) -> None:
    if zone is not UTC and local_s.min() % DAY_S == usual_step_s(local_s) and local_s.max() % DAY_S == 0:
        raise BadFile(
            "its days run from one step past midnight, so its times may be ends: set prices_stamps to start or end"
        )


def _has_times(table: Table, pair: Pair) -> bool:
    return len({cell[10:16] for cell in table.sample(pair[0])}) > 1


def _heading(table: Table, pair: Pair) -> str:
    return table.headings[pair[0] if pair[1] is None else pair[1]]


def _is_end(table: Table, pair: Pair) -> bool:
    heading = _heading(table, pair)
    return (says("end", heading) or "ENDTIME" in heading) and not says("start", heading)


def _is_utc(table: Table, pair: Pair) -> bool:
    return not {"utc", "gmt"}.isdisjoint(_zone_words(_heading(table, pair)))


def _zone_words(text: str) -> list[str]:
    """A heading may run its words together, as `datetimeutc` does."""
    return words_in(re.sub(r"(?i)\b(utc|gmt)|(utc|gmt)\b", r" \g<0> ", text))


def _stated_zone(table: Table, pair: Pair) -> tzinfo | None:
    """It may stand in the heading, after each time, in a column of its own or in the title."""
    columns = [n for n in pair if n is not None]
    hours = [name for name in table.headings if says("time_of_day", name) and pair[1] is None]
    after_times = {cell.rpartition(" ")[2] for n in columns for cell in table.sample(n) if cell[-1].isalpha()}
    titles = [" ".join(cells) for cells in table.sections[0].title if says("time_zone", cells[0])]
    titles += [cell for cell in table.title if _ZONE_IN_A_TITLE.search(cell) and not _ABOUT_THE_DOWNLOAD.search(cell)]
    return (
        _zone_in(" ".join(table.headings[n] for n in columns))
        or _zone_in(" ".join(after_times))
        or _zone_of_rows(table, pair)
        or (_zone_in(hours[0]) if len(hours) == 1 and not _has_times(table, pair) else None)
        or next(filter(None, map(_zone_in, titles)), None)
    )


def _zone_of_rows(table: Table, pair: Pair) -> tzinfo | None:
    """A column of zones must name one that is known, unless the times have offsets and so need none."""
    column = next((n for n, name in enumerate(table.headings) if n not in pair and says("time_zone", name)), None)
    if column is None or not (cells := sorted(set(table.columns[column]) - {""})):
        return None
    zones = set(map(_zone_in, cells))
    if len(zones) == 1 and None not in zones:
        return zones.pop()
    if re.search(r"(Z|:\d\d[-+][\d:]{2,5})$|^\d{10,13}$", table.columns[pair[0]][0]):
        return None
    named = " and ".join(repr(printable(cell)) for cell in cells[:2])
    raise BadFile(f"{table.name(column)!r} has {named}, which is not one known time zone: set prices_timezone")


def _zone_in(text: str) -> tzinfo | None:
    if match := _ZONE_NAME.search(text):
        with suppress(ZoneInfoNotFoundError, OSError):
            return ZoneInfo(match[0])
    words = _zone_words(text)
    name = next((name for name, signs in _ZONES.items() if set(signs.split()) & set(words)), None)
    if name == "UTC" and (match := re.search(r"(?:UTC|GMT) ?([-+])([01]?\d)(?::?([03]0))?(?!\d)", text, re.I)):
        return timezone(int(f"{match[1]}1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    if name or (name := "America/Chicago" if "central time" in text.lower() else None):
        return UTC if name == "UTC" else ZoneInfo(name)
    return None


def _iso_times(table: Table, pair: Pair) -> tuple[Times, Floats] | None:
    """Each ISO 8601 time stands on its own, so such rows may be in any order, and only some may have an offset."""
    try:
        moments = {cell: datetime.fromisoformat(cell) for cell in set(table.columns[pair[0]])}
    except ValueError:
        return None
    if pair[1] is not None or not all(1970 < moment.year < 2200 for moment in moments.values()):
        return None
    local_s = {cell: round(moment.replace(tzinfo=UTC).timestamp()) for cell, moment in moments.items()}
    offsets_s = {
        cell: np.nan if (offset := each.utcoffset()) is None else offset.total_seconds()
        for cell, each in moments.items()
    }
    cells = table.columns[pair[0]]
    return np.array([local_s[cell] for cell in cells]), np.array([offsets_s[cell] for cell in cells])


def _as_arrays(stamps: Stamps) -> tuple[Times, Floats]:
    if stamps.offset_s is None:
        return stamps.local_s, np.full(len(stamps.local_s), np.nan)
    return stamps.local_s, stamps.offset_s.astype(np.float64)
