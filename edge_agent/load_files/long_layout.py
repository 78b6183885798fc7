"""A table with a row for each step, and perhaps for each channel."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from edge_agent.load_files import words
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.meaning import choose_columns, row_groups, unit_for
from edge_agent.load_files.numbers import parse_numbers
from edge_agent.load_files.readings import (
    Channel,
    Floats,
    Origin,
    Readings,
    Seconds,
    assemble,
    find_step_s,
    offsets_in,
    to_kw,
)
from edge_agent.load_files.table import Table
from edge_agent.load_files.times import DAY_S, Stamps, is_serial, parse_serials, parse_stamps, split_date

_PERIODS_A_DAY = (24, 48, 96)


def stamp_columns(table: Table) -> list[tuple[int, int | None]]:
    """Each date column with its time column, if it has one. Starts come before ends."""
    names = [words.plain(heading) for heading in table.headings]
    dates = [n for n in table.date_columns if not words.REVISED.search(names[n])] or table.date_columns
    timed = [n for n in dates if len(set(map(_time_in, table.sample(n)))) > 1]
    days = [n for n in dates if n not in timed]
    pairs: list[tuple[int, int | None]] = [(column, None) for column in timed]
    for column in table.time_columns if days and not timed else []:
        alike = [n for n in days if bool(words.END.search(names[n])) == bool(words.END.search(names[column]))] or days
        pairs.append((max((n for n in alike if n < column), default=alike[0]), column))
    pairs.sort(key=lambda pair: bool(words.END.search(names[pair[0] if pair[1] is None else pair[1]])))
    return pairs or [(dates[0], None)]


def _time_in(cell: str) -> str:
    if is_serial(cell):
        return cell if len(cell) > 5 else ""
    return (split_date(cell) or ("", ""))[1]


def stamps_of(table: Table, columns: tuple[int, int | None], hints: Hints) -> Stamps:
    dates = table.columns[columns[0]]
    if is_serial(dates[0]):
        if bad := [row for row, cell in enumerate(dates) if not is_serial(cell)]:
            raise BadFile(f"{dates[bad[0]][:40]!r} is not a time like the others: correct it", table.lines[bad[0]])
        stamps = parse_serials(np.array([float(cell.replace(",", ".")) for cell in dates]))
        if columns[1] is None:
            return stamps
        dates = np.datetime_as_string(stamps.local_s.astype("datetime64[s]"), "D").tolist()
    return parse_stamps(dates, None if columns[1] is None else table.columns[columns[1]], table.lines, hints)


def read_long(table: Table, hints: Hints) -> Readings:
    pairs, lines = stamp_columns(table), np.array(table.lines)
    names = [words.plain(table.headings[date if time is None else time]) for date, time in pairs]
    chosen = next((n for n, name in enumerate(names) if "utc" not in name and not words.END.search(name)), 0)
    stamps, heading = stamps_of(table, pairs[chosen], hints), names[chosen]
    if stamps.offset_s is None and "utc" in heading.split():
        stamps = stamps._replace(offset_s=np.zeros_like(stamps.local_s))
    origin, used = Origin("a row for each step", "", notes=table.notes), {*table.date_columns, *table.time_columns}
    if numbered := _numbered_periods(table, stamps):
        column, step_s, within_s = numbered
        stamps, heading, used = stamps._replace(local_s=stamps.local_s + within_s), "start", used | {column}
    else:
        step_s = find_step_s(stamps.local_s - (0 if stamps.offset_s is None else stamps.offset_s), lines)

    columns = choose_columns(table, used, hints)
    values = {n: parse_numbers(table.columns[n], table.lines, table.separator, hints) for n in columns}
    groups = row_groups(table, used | set(columns), origin)
    units = {(n, group.name): unit_for(table, n, group.unit, hints) for n in columns for group in groups}
    origin.unit = " and ".join(dict.fromkeys(unit.name for unit in units.values()))
    counters = [
        n
        for n in columns
        if units[n, groups[0].name].is_energy
        and _counts_up(table, n, values[n][groups[0].rows], stamps.local_s[groups[0].rows])
    ]
    origin.stamps = "start" if counters else hints.stamps or _which_end(stamps, step_s, heading, len(pairs), origin)
    local_s, offset_s = _starts(stamps, step_s, origin, hints)

    channels: dict[int, list[Channel]] = defaultdict(list)
    for column, is_export in columns.items():
        for group in groups:
            rows, amounts = group.rows, values[column][group.rows]
            if counters and (column in counters or is_export):
                amounts = _differences(amounts, local_s[rows] - (0 if offset_s is None else offset_s[rows]), step_s)
            kw = to_kw(amounts, units[column, group.name], step_s)
            offsets = None if offset_s is None else offset_s[rows]
            channels[column].append(Channel(local_s[rows], offsets, kw, is_export or group.is_export, lines[rows]))
    if counters:
        origin.notes.append("The values count up like a meter's register, so each step is the difference of two.")
    return assemble(_one_measure(table, channels), step_s, origin)


def _one_measure(table: Table, channels: dict[int, list[Channel]]) -> list[Channel]:
    """Several import columns are tariff registers if they take turns, and one quantity twice if they agree."""
    kept: list[Channel] = []
    for is_export in (False, True):
        alike = {n: [each for each in channels[n] if each.is_export == is_export] for n in channels}
        alike = {n: each for n, each in alike.items() if each}
        kw = np.array([np.nan_to_num(np.concatenate([channel.kw for channel in each])) for each in alike.values()])
        if len(alike) > 1 and np.count_nonzero((kw != 0).sum(axis=0) > 1) > 0.05 * kw.shape[1]:
            if not np.allclose(kw, kw[0], rtol=0.02, atol=0.01 * np.abs(kw).max()):
                names = ", ".join(repr(table.headings[n][:40] or str(n + 1)) for n in list(alike)[:8])
                raise BadFile(f"the columns {names} could each be the load: give --column and one of them")
            alike = dict(list(alike.items())[:1])
        kept += [channel for each in alike.values() for channel in each]
    return kept


def _numbered_periods(table: Table, stamps: Stamps) -> tuple[int, int, Seconds] | None:
    """A column such as "hour: 1 to 24" beside plain dates: its index, the step, and each row's time of day."""
    for column, heading in enumerate(table.headings if not (stamps.local_s % DAY_S).any() else []):
        cells = table.columns[column]
        if words.TIME_OF_DAY.search(words.plain(heading)) and all(cell.isdecimal() and len(cell) < 4 for cell in cells):
            numbers = np.array([int(cell) for cell in cells])
            numbers -= min(numbers.min(), 1)
            days, index = np.unique(stamps.local_s, return_inverse=True)
            periods = min(_PERIODS_A_DAY, key=lambda n: abs(n - numbers.max() - 1))
            last = np.zeros(len(days), np.int64)
            np.maximum.at(last, index, numbers)
            return column, DAY_S // periods, period_starts_s(numbers, last[index] + 1, periods, stamps.local_s)
    return None


def period_starts_s(numbers: Seconds, that_day: Seconds, usual: int, days_s: Seconds) -> Seconds:
    """Periods count from 0. On a Sunday that is an hour longer or shorter, the clocks changed at 02:00."""
    step_s = DAY_S // usual
    extra_s = np.where((days_s // DAY_S + 4) % 7 == 0, (that_day - usual) * step_s, 0)
    starts_s = numbers * step_s
    back, forward = (extra_s == 3600) & (starts_s >= 3 * 3600), (extra_s == -3600) & (starts_s >= 2 * 3600)
    return np.asarray(starts_s - 3600 * back + 3600 * forward, np.int64)


def _which_end(stamps: Stamps, step_s: int, heading: str, stamp_count: int, origin: Origin) -> str:
    if stamps.is_range or (words.START.search(heading) and not words.END.search(heading)):
        return "start"
    if words.END.search(heading) or stamps.has_24:
        return "end"
    first_s, last_s = stamps.local_s.min() % DAY_S, stamps.local_s.max() % DAY_S
    for_start, for_end = int(first_s == 0) + int(last_s == DAY_S - step_s), int(first_s == step_s) + int(last_s == 0)
    if for_end == 2 or (for_end > for_start and heading != "timestamp"):
        origin.notes.append("Its days run from one step past midnight, so times are taken as ends: see --stamps.")
        return "end"
    if for_start <= for_end and heading != "timestamp" and stamp_count == 1:
        origin.notes.append("Nothing says whether times are starts or ends. They are taken as starts: see --stamps.")
    return "start"


def _starts(stamps: Stamps, step_s: int, origin: Origin, hints: Hints) -> tuple[Seconds, Seconds | None]:
    shift_s = step_s if origin.stamps == "end" else 0
    if stamps.offset_s is None:
        return stamps.local_s - shift_s, None
    utc_s, offset_s = stamps.local_s - stamps.offset_s - shift_s, stamps.offset_s
    if hints.zone:
        origin.zone, offset_s = str(hints.zone), offsets_in(hints.zone, utc_s)
    elif not offset_s.any():
        origin.zone = "UTC"
        origin.notes.append("Its times are in UTC, so the window is too: give --timezone for the site's own hours.")
    else:
        origin.zone = "local time, with its offset from UTC"
        if shift_s:  # A step starts under the offset of the step that ended there.
            order = np.argsort(utc_s)
            offset_s = offset_s[order][np.searchsorted(utc_s[order], utc_s - step_s)]
    return utc_s + offset_s, offset_s


def _counts_up(table: Table, column: int, values: Floats, times_s: Seconds) -> bool:
    ordered = values[np.argsort(times_s, kind="stable")]
    changes = np.diff(ordered[~np.isnan(ordered)])
    enough = len(changes) >= 24 or (
        len(changes) > 0 and bool(words.CUMULATIVE.search(words.plain(table.headings[column])))
    )
    return enough and bool((changes < 0).mean() <= 0.002 and (changes > 0).mean() > 0.3)


def _differences(counts: Floats, times_s: Seconds, step_s: int) -> Floats:
    order, amounts = np.argsort(times_s, kind="stable"), np.full(len(counts), np.nan)
    changes = np.diff(counts[order])
    amounts[order[:-1]] = np.where((np.diff(times_s[order]) == step_s) & (changes >= 0), changes, np.nan)
    return amounts
