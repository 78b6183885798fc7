"""The times of a table's rows: which columns hold them, and which end of a step they mark."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from edge_agent.errors import suggest
from edge_agent.load_files.hints import BadFile, DateOrder, Hints, is_among
from edge_agent.load_files.tables.numbered_periods import numbered_periods, with_short_days
from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.times import DAY_S, Stamps, is_serial, parse_serials, parse_stamps, split_date
from edge_agent.load_files.words import plain, says

Pair = tuple[int, int | None]
"""A date column, with its time column if it has one."""
_AT_HOUR_25 = re.compile(r"[-/.\d]{8,10} 25(:00){0,2}|.* 25(:00){1,2}|20[0-4]\d[01]\d[0-3]\d25")


class RowTimes(NamedTuple):
    stamps: Stamps
    columns: set[int]
    """All that are about time."""
    heading: str
    has_start_and_end: bool
    step_s: int | None = None
    """If the rows are numbered periods. Their stamps are then starts."""
    notes: tuple[str, ...] = ()

    @property
    def are_spans(self) -> bool:
        """Whether each row is for a stretch of time, and not for a moment."""
        return bool(self.step_s) or self.stamps.is_range or (self.has_start_and_end and self.are_starts)

    @property
    def are_starts(self) -> bool:
        """For sure."""
        is_named = says("start", self.heading) and not says("end", self.heading)
        return bool(self.step_s) or self.stamps.is_range or is_named


def stamp_columns(table: Table, hints: Hints) -> list[Pair]:
    """Starts come before ends."""
    dates, clocks = table.date_columns, table.time_columns
    if hints.time:
        named = [column_named(table, name, "time") for name in hints.time]
        dates, clocks = [n for n in named if n in dates], [n for n in named if n in clocks]
        if not dates:
            raise BadFile(f"time: the dates in {hints.time[0]!r} are not recognised: add time_format to the layout")
    dates = [n for n in dates if not says("revised", table.headings[n])] or dates
    timed = [n for n in dates if len(set(map(_time_in, table.sample(n)))) > 1]
    days = _most_varied(table, [n for n in dates if n not in timed])
    pairs: list[Pair] = [(column, None) for column in _most_varied(table, timed)]

    def is_end(column: int) -> bool:
        return says("end", table.headings[column])

    for column in clocks if days and not timed else []:
        alike = [n for n in days if is_end(n) == is_end(column)] or days
        pairs.append((max((n for n in alike if n < column), default=alike[0]), column))
    pairs.sort(key=lambda pair: is_end(pair[0] if pair[1] is None else pair[1]))
    return pairs or [(days[0], None)]


def column_named(table: Table, name: str, key: str) -> int:
    for column in range(len(table.columns)):
        if is_among(table.aliases(column), [name]):
            return column
    fix = suggest(name, filter(None, table.headings[:30]), "give its heading or its number")
    raise BadFile(f"{key}: it has no column {name!r}: {fix}")


def _most_varied(table: Table, columns: list[int]) -> list[int]:
    """The others give the span of the download, or of the bill."""
    counts = {n: len(set(table.sample(n))) for n in columns}
    return [n for n in columns if 3 * counts[n] > max(counts.values())]


def _time_in(cell: str) -> str:
    if is_serial(cell):
        return cell if len(cell) > 5 else ""
    return (split_date(cell) or ("", ""))[1]


def stamps_of(table: Table, pair: Pair, hints: Hints) -> Stamps:
    dates = table.columns[pair[0]]
    if is_serial(dates[0]):
        if bad := [row for row, cell in enumerate(dates) if not is_serial(cell)]:
            raise BadFile(f"{dates[bad[0]][:40]!r} is not a time like the others: correct it", table.lines[bad[0]])
        stamps = parse_serials(np.array([float(cell.replace(",", ".")) for cell in dates]))
        if pair[1] is None:
            return stamps
        dates = np.datetime_as_string(stamps.local_s.astype("datetime64[s]"), "D").tolist()
    stated = next((order for order in get_args(DateOrder) if says(order, table.text(pair[0]))), None)
    hints = replace(hints, dates=hints.dates or stated)
    return parse_stamps(dates, None if pair[1] is None else table.columns[pair[1]], table.lines, hints)


def row_times(table: Table, hints: Hints) -> RowTimes:
    _part_hours_from_dates(table)
    clock_parts = [] if table.time_columns else _join_clock_parts(table)
    pairs, columns = stamp_columns(table, hints), {*table.date_columns, *table.time_columns, *clock_parts}
    columns |= {column_named(table, name, "time") for name in hints.time}
    names = [table.headings[date if time is None else time] for date, time in pairs]
    chosen = next((n for n, name in enumerate(names) if " utc " not in plain(name) and not says("end", name)), 0)
    date, time = pairs[chosen]
    has_no_clock = time is None and len(set(map(_time_in, table.sample(date)))) == 1
    if has_no_clock or (time is not None and {"25:00", "25:00:00"}.intersection(table.columns[time])):
        stamps = stamps_of(table, (date, None), hints)
        if not (stamps.local_s % DAY_S).any() and (numbered := numbered_periods(table, stamps.local_s, hints)):
            stamps = Stamps(stamps.local_s + numbered.within_s, None, False, False)
            return RowTimes(stamps, columns | numbered.columns, "", False, numbered.step_s, numbered.notes)
    stamps = stamps_of(table, pairs[chosen], hints)
    if stamps.offset_s is None and " utc " in plain(names[chosen]) and not re.search(r"[-+] ?\d", names[chosen]):
        stamps = stamps._replace(offset_s=np.zeros_like(stamps.local_s))
    if stamps.has_24 and stamps.offset_s is None:
        stamps = stamps._replace(local_s=with_short_days(stamps.local_s, hints))
    return RowTimes(stamps, columns, names[chosen], len(pairs) > 1)


def _part_hours_from_dates(table: Table) -> None:
    """25:00 is no time of day, so such hours get a column of their own, to be read as numbers."""
    column = table.date_columns[0]
    cells = table.columns[column]
    if any(cell.endswith(("25", "25:00", "25:00:00")) and _AT_HOUR_25.fullmatch(cell) for cell in cells):
        parts = [cell.rpartition(" ")[::2] if " " in cell else (cell[:8], cell[8:]) for cell in cells]
        table.columns[column] = [date for date, _ in parts]
        table.time_columns.append(len(table.columns))
        table.columns.append([hour if ":" in hour else f"{hour}:00" for _, hour in parts])
        table.headings.append("hour")


def _join_clock_parts(table: Table) -> list[int]:
    """Makes a column of times from 1415, or from an hour beside a minute. Returns the columns that it used."""
    whole_numbers = {
        n: np.array(table.columns[n], int)
        for n, heading in enumerate(table.headings)
        if (says("time_of_day", heading) or says("minute", heading)) and n not in table.date_columns
        if all(cell.isdecimal() and len(cell) <= 4 for cell in set(table.columns[n]))
    }
    minute = next((n for n in whole_numbers if says("minute", table.headings[n]) and n - 1 in whole_numbers), None)
    for column, numbers in whole_numbers.items():
        if minute == column + 1 and numbers.max() < 24 and whole_numbers[minute].max() < 60:
            used, numbers = [column, minute], 100 * numbers + whole_numbers[minute]
        elif 2300 <= numbers.max() <= 2500 and (numbers % 100 < 60).all():
            used = [column]
        else:
            continue
        table.columns[column] = [f"{number // 100:02}:{number % 100:02}" for number in numbers.tolist()]
        table.time_columns.append(column)
        return used
    return []


def which_end(times: RowTimes, step_s: int) -> tuple[str, tuple[str, ...]]:
    """With a note, if that is a guess."""
    stamps, is_plain = times.stamps, plain(times.heading) == " timestamp "
    if times.are_starts:
        return "start", ()
    if says("end", times.heading) or stamps.has_24:
        return "end", ()
    first_s, last_s = stamps.local_s.min() % DAY_S, stamps.local_s.max() % DAY_S
    for_start, for_end = int(first_s == 0) + int(last_s == DAY_S - step_s), int(first_s == step_s) + int(last_s == 0)
    if for_end == 2 or (for_end > for_start and not is_plain):
        return "end", ("Its days run from one step past midnight, so times are taken as ends: see --stamps.",)
    if for_start <= for_end and not is_plain and not times.has_start_and_end:
        return "start", ("Nothing says whether times are starts or ends. They are taken as starts: see --stamps.",)
    return "start", ()
