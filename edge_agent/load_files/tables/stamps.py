"""The times of a table's rows: which columns hold them or number them, and which end of a step they mark."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from edge_agent.errors import suggest
from edge_agent.load_files.clock_changes import numbered_starts_s, odd_day_starts_s, rows_by_day
from edge_agent.load_files.hints import BadFile, DateOrder, Hints, is_among
from edge_agent.load_files.series import Seconds
from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.timeline import usual_step_s
from edge_agent.load_files.times import DAY_S, STEPS_A_DAY, Stamps, is_serial, parse_serials, parse_stamps, split_date
from edge_agent.load_files.words import plain, says

Pair = tuple[int, int | None]
"""A date column, with its time column if it has one."""
_AT_HOUR_25 = re.compile(r"[-/.\d]{8,10} 25(:00){0,2}|.* 25(:00){1,2}|20[0-4]\d[01]\d[0-3]\d25")
_PERIOD = re.compile(r"[HP]?(\d{1,3})(?::00(?::00)?|[.,]0+|h| ?- ?\d\d?)? ?[AaBb*]?")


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
    _split_hours_from_dates(table)
    clock_parts = [] if table.time_columns else _join_clock_parts(table)
    pairs, columns = stamp_columns(table, hints), {*table.date_columns, *table.time_columns, *clock_parts}
    columns |= {column_named(table, name, "time") for name in hints.time}
    names = [table.headings[date if time is None else time] for date, time in pairs]
    chosen = next((n for n, name in enumerate(names) if " utc " not in plain(name) and not says("end", name)), 0)
    date, time = pairs[chosen]
    has_no_clock = time is None and len(set(map(_time_in, table.sample(date)))) == 1
    if has_no_clock or (time is not None and {"25:00", "25:00:00"}.intersection(table.columns[time])):
        days_s = stamps_of(table, (date, None), hints).local_s
        if not (days_s % DAY_S).any() and (numbered := _numbered_periods(table, days_s, columns, hints)):
            return numbered
    stamps = stamps_of(table, pairs[chosen], hints)
    zones = {cell for n, name in enumerate(table.headings) if says("time_zone", name) for cell in table.sample(n)}
    is_headed_utc = " utc " in plain(names[chosen]) and not re.search(r"[-+] ?\d", names[chosen])
    if stamps.offset_s is None and (is_headed_utc or zones == {"UTC"}):
        stamps = stamps._replace(offset_s=np.zeros_like(stamps.local_s))
    if stamps.has_24 and stamps.offset_s is None:
        stamps = stamps._replace(local_s=_with_short_days(stamps.local_s, hints))
    return RowTimes(stamps, columns, names[chosen], len(pairs) > 1)


def _split_hours_from_dates(table: Table) -> None:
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


def _numbered_periods(table: Table, days_s: Seconds, columns: set[int], hints: Hints) -> RowTimes | None:
    """Reads a column such as "hour: 1 to 24" beside plain dates."""
    counted = {n: each for n in range(len(table.columns)) if (each := _period_numbers(table, n, days_s)) is not None}
    named = [n for n in counted if says("time_of_day", table.headings[n]) or is_among(table.aliases(n), hints.time)]
    if not named:
        _require_no_bad_period(table)
    if not (candidates := named or [n for n in counted if _runs_through_each_day(counted[n])]):
        return None
    column = max(candidates, key=lambda n: counted[n].max())
    numbers = counted[column] - min(counted[column].min(), 1)
    usual = min(STEPS_A_DAY, key=lambda n: abs(n - numbers.max() - 1))
    step_s, (within_s, notes) = DAY_S // usual, _period_starts_s(table, numbers, usual, days_s, hints)
    for other, values in counted.items() if usual == 24 else ():  # The hour may be divided by a second column.
        parts = np.unique(values).tolist()
        if other != column and 60 % len(parts) == 0 and says("part_of_hour", table.headings[other]):
            step_s, columns = step_s // len(parts), {*columns, other}
            within_s += np.searchsorted(parts, values) * step_s
            break
    return RowTimes(Stamps(days_s + within_s, None, False, False), {*columns, column}, "", False, step_s, notes)


def _with_short_days(ends_s: Seconds, hints: Hints) -> Seconds:
    """Times that run to 24:00 may count the hours, and so stop at 23:00 on the day when the clocks go forward."""
    ends_s, step_s = ends_s.copy(), usual_step_s(ends_s) or DAY_S
    for day_s, rows in rows_by_day((ends_s - 1) // DAY_S * DAY_S):
        periods, count = (ends_s[rows] - day_s) // step_s - 1, (DAY_S - 3600) // step_s
        is_short = np.array_equal(np.unique(periods), np.arange(count))
        if is_short and (starts_s := odd_day_starts_s(day_s, count, step_s, hints.zone)) is not None:
            ends_s[rows] = day_s + starts_s[periods] + step_s
    return ends_s


def _period_numbers(table: Table, column: int, days_s: Seconds) -> Seconds | None:
    if column in table.date_columns or not all(map(_PERIOD.fullmatch, table.sample(column) or [""])):
        return None
    matches = {cell: _PERIOD.fullmatch(cell) for cell in set(table.columns[column])}
    numbers = {cell: int(match[1]) for cell, match in matches.items() if match}
    if len(numbers) < len(matches) or len(numbers) < 2 or len(np.unique(days_s)) == len(days_s):
        return None
    return np.fromiter(map(numbers.__getitem__, table.columns[column]), np.int64, len(days_s))


def _require_no_bad_period(table: Table) -> None:
    for heading, cells in zip(table.headings, table.columns, strict=True):
        if says("time_of_day", heading):
            bad = [row for row, cell in enumerate(cells) if not _PERIOD.fullmatch(cell)]
            if 0 < len(bad) < len(cells) / 2:
                problem = f"{cells[bad[0]][:40]!r} under {heading!r} is not the number of a period: correct it"
                raise BadFile(problem, table.lines[bad[0]])


def _runs_through_each_day(numbers: Seconds) -> bool:
    """This needs no heading: from row to row it moves by one, or stays for another channel."""
    is_whole_day = any(abs(len(np.unique(numbers)) - usual) <= usual // 24 for usual in STEPS_A_DAY)
    return is_whole_day and numbers.min() <= 1 and bool((np.abs(np.diff(numbers)) <= 1).mean() > 0.9)


def _period_starts_s(
    table: Table, numbers: Seconds, usual: int, days_s: Seconds, hints: Hints
) -> tuple[Seconds, tuple[str, ...]]:
    """Each row's time of day, and any note. Periods count from 0."""
    within_s, days = numbers * (DAY_S // usual), dict(rows_by_day(days_s))
    sequence = numbers[np.append(True, np.diff(numbers) != 0)]
    if usual == 24 and ((sequence[1:-1] == 24) & (sequence[2:] == sequence[:-2] + 1)).any():  # As in 1, 2, 25, 3.
        hints = replace(hints, hour_25=hints.hour_25 or "repeated")
    starts_s, notes = numbered_starts_s({day_s: numbers[rows] for day_s, rows in days.items()}, usual, hints)
    for day_s, rows in days.items():
        if day_s in starts_s:
            within_s[rows] = starts_s[day_s][numbers[rows]]
        elif (last := numbers[rows].max()) >= usual:
            problem = f"this is period {last + 1} of a day that has {usual}: correct it, or give --timezone"
            raise BadFile(f"{problem} if the clocks changed then", table.lines[rows[numbers[rows].argmax()]])
    return within_s, notes
