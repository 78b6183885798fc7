"""A table with a row for each day, and a column for each of its steps."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.load_files import words
from edge_agent.load_files.clock_changes import numbered_starts_s, odd_day_starts_s, rows_by_day
from edge_agent.load_files.hints import BadFile, Hints, is_among
from edge_agent.load_files.registers import counts_up, differences
from edge_agent.load_files.series import Floats, Form, ReadLog, Seconds, Series, printable
from edge_agent.load_files.tables.columns import sort_columns
from edge_agent.load_files.tables.printed import check_day_totals
from edge_agent.load_files.tables.stamps import stamp_columns, stamps_of
from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.tables.values import Values, blank_flagged, group_rows, readable, series_of
from edge_agent.load_files.timeline import split_repeats
from edge_agent.load_files.times import DAY_S, STEPS_A_DAY, parse_clock
from edge_agent.load_files.words import meaning_of, says

_CLOCK = r"\d\d?(?:[:h]\d\d(?::\d\d)?(?: ?[AP]M)?| ?[AP]M\b)"
_CLOCKS = re.compile(rf"{_CLOCK}(?: ?(?:[-~\u2013\u301c\uff5e]|to) ?{_CLOCK})?", re.I)


class Block(NamedTuple):
    """Columns whose headings differ only in their time or their number."""

    text: str
    columns: list[int]
    steps: int
    clocks_s: list[int]
    is_flags: bool


def find_blocks(table: Table) -> list[Block]:
    """None unless one of them holds values."""
    if len(table.columns) < min(STEPS_A_DAY):
        return []
    found: dict[tuple[str, bool], list[tuple[int, int | None]]] = defaultdict(list)
    headings = _without_pass_marks(table.headings)
    for column, heading in enumerate(headings):
        if column in table.date_columns:
            continue
        heading = re.sub(r"^1(899|900)-\d\d-\d\d ", "", heading)  # A spreadsheet's 24:00.
        clock = parse_clock(match[0]) if (match := _CLOCKS.search(heading)) else None
        rest = heading.replace(match[0], " ") if match else re.sub(r"\d+", " ", heading)
        is_text = bool(table.sample(column)) and not table.is_numeric(column)
        is_flags = is_text or (words.says("flag", rest) and not words.unit_in(rest))
        is_unheaded = not any(table.headings) and column > table.date_columns[0] and table.is_numeric(column)
        if is_flags or rest != heading or is_unheaded:
            text = printable(f"{table.captions.get(column, '')} {rest}").strip("_- ")
            found[text, is_flags].append((column, clock.seconds if clock else None))
    blocks = []
    for (text, is_flags), all_members in found.items():
        for members in [all_members] if is_flags else _runs(table, all_members):
            columns, clocks_s = [n for n, _ in members], [clock for _, clock in members if clock is not None]
            steps = next((n for n in STEPS_A_DAY if len(columns) in (n, n + n // 24)), 0)
            if steps and not clocks_s:
                clocks_s = _clocks_of_repeated_numbers([headings[n] for n in columns], steps)
            if steps or (is_flags and len(columns) > min(STEPS_A_DAY) // 2):
                blocks.append(Block(text, columns, steps, clocks_s * (len(clocks_s) == len(columns)), is_flags))
    return blocks if any(not block.is_flags for block in blocks) else []


def _without_pass_marks(headings: list[str]) -> list[str]:
    """The hour that repeats may have two columns, such as 3A and 3B."""
    bare = [re.sub(r"(?<=\d) ?[AaBb*]$", "", heading) for heading in headings]
    marked = sum(one != other for one, other in zip(bare, headings, strict=True))
    return bare if marked <= len(headings) // 10 else headings


def _clocks_of_repeated_numbers(headings: list[str], steps: int) -> list[int]:
    """Where the hour that repeats keeps its number, the numbers follow the clock."""
    places = {heading: place for place, heading in enumerate(dict.fromkeys(headings))}
    return [places[each] * DAY_S // steps for each in headings] if len(places) == steps < len(headings) else []


def _runs(table: Table, members: list[tuple[int, int | None]]) -> list[list[tuple[int, int | None]]]:
    """Two days' worth of columns under the same headings are two blocks, one after the other or interleaved."""
    headings = [table.headings[n] for n, _ in members]
    count = headings.count(headings[0]) if headings[0] else 1
    if count > 1 and headings[0] == headings[1]:
        return [members[first::count] for first in range(count)]
    size = -(-len(members) // count)
    return [members[first : first + size] for first in range(0, len(members), size)]


def read_wide(table: Table, blocks: list[Block], hints: Hints, log: ReadLog) -> list[Series]:
    date_column = stamp_columns(table, hints)[0][0]
    days_s = stamps_of(table, (date_column, None), hints).local_s // DAY_S * DAY_S
    log.used.setdefault(table.name(date_column), "time")
    named = _measured(table, blocks, hints, log)
    numbers = readable(table, {name: block.columns for name, block in named.items()}, hints, log)
    taken = {*table.date_columns, *(n for block in blocks for n in block.columns)}
    taken |= _apply_value_flags(table, blocks, [(named[name], each) for name, each in numbers.items()], hints, log)
    columns = sort_columns(table, taken, days_s, hints, log)
    if len(columns.values) >= min(STEPS_A_DAY) // 2:
        problem = f"{len(columns.values)} columns from {table.name(columns.values[0])!r} do not make up a day of steps"
        raise BadFile(f"{problem}: correct their headings, or remove them")
    for column in (*columns.values, *columns.codes):
        _require_no_25th_hour(table, column, days_s, hints)
    check_day_totals(table, columns.values, list(numbers.values()), hints, log)
    for column in (*columns.codes, *columns.multipliers):
        log.ignore(table.name(column), "one number for a whole day")
    for column in columns.flags:
        blank_flagged(table, [column], list(numbers.values()), hints, log)

    grouping, found = group_rows(table, columns.labels, days_s, log), []
    for steps in dict.fromkeys(named[name].steps for name in numbers):
        alike = {name: each for name, each in numbers.items() if named[name].steps == steps}
        values = []
        for name, each in alike.items():
            within_s = _starts_s(table, named[name], list(alike.values()), days_s, hints, log)
            each[within_s >= DAY_S] = np.nan
            aliases = (name, named[name].text, words.plain(named[name].text), str(named[name].columns[0] + 1))
            values.append(Values(name, named[name].text, aliases, each, days_s[:, None] + within_s, None))
        found += series_of(table, values, grouping, DAY_S // steps, Form("a row for each day", "by column"))
    found = [_steps_of(part, hints) for each in found for part in split_repeats(each, hints)]
    if hints.unit or any(each.meaning.unit and each.meaning.is_active for each in found):
        return found
    return [_in_kwh(each) for each in found]


def _require_no_25th_hour(table: Table, column: int, days_s: Seconds, hints: Hints) -> None:
    filled = [row for row, cell in enumerate(table.columns[column]) if re.search("[1-9]", cell)]
    if not filled or len(filled) == len(days_s) or words.says("calendar", table.headings[column]):
        return
    if all(odd_day_starts_s(int(days_s[row]), 25, 3600, hints.zone) is not None for row in filled):
        problem = f"{table.name(column)!r} has a value only when the clocks go back, so it may be the hour that repeats"
        fix = "head it like that hour's column. If it is something else, name it with --ignore"
        raise BadFile(f"{problem}: {fix}", table.lines[filled[0]])


def _measured(table: Table, blocks: list[Block], hints: Hints, log: ReadLog) -> dict[str, Block]:
    """By name."""
    named = {}
    for block in (each for each in blocks if not each.is_flags):
        place = f"columns {block.columns[0] + 1} to {block.columns[-1] + 1}"
        is_unique = sum(each.text == block.text and not each.is_flags for each in blocks) == 1
        name = block.text if is_unique and len(block.text) > 1 else f"{block.text} {place}".strip()
        if meaning_of(block.text).quantity == "other" and not is_among([name], hints.names()):
            log.ignore(name, "not electric power or energy that was measured")
        else:
            named[name] = block
    return named


def _apply_value_flags(
    table: Table, blocks: list[Block], measured: list[tuple[Block, Floats]], hints: Hints, log: ReadLog
) -> set[int]:
    """A flag follows its value, or a block of flags follows the block of values. Returns the columns of flags."""
    taken = {n for block in blocks if not block.is_flags for n in block.columns}
    flags: set[int] = set()
    for block, numbers in measured:
        own = [n + 1 for n in block.columns]
        if own[-1] >= len(table.columns) or taken.intersection(own):
            later = [each for each in blocks if each.is_flags and len(each.columns) == len(own)]
            later = [each for each in later if each.columns[0] > block.columns[0]] or later
            own = min((each.columns for each in later), default=[])
        if own and not is_among([table.headings[own[0]]], hints.ignore):
            blank_flagged(table, own, [numbers], hints, log)
        elif own:
            log.ignore(table.headings[own[0]], "as asked")
        flags.update(own)
    for block in blocks:
        if block.is_flags and not flags.intersection(block.columns):
            if any(table.sample(n) for n in block.columns) and not is_among([block.text], hints.ignore):
                problem = f"its columns {block.text or table.name(block.columns[0])!r} hold text, and not one for each"
                raise BadFile(f"{problem} value: correct them, or remove them")
            log.ignore(block.text, "empty, or as asked")
    return flags


def _starts_s(table: Table, block: Block, alike: list[Floats], days_s: Seconds, hints: Hints, log: ReadLog) -> Seconds:
    """The time of day of each value. Spare columns get a time past the day's end."""
    step_s, shape = DAY_S // block.steps, (len(days_s), len(block.columns))
    if block.clocks_s:
        clocks_s = np.array(block.clocks_s)
        ends = hints.stamps == "end" if hints.stamps else clocks_s[0] == step_s
        return np.broadcast_to((clocks_s - step_s * ends) % DAY_S, shape)
    within_s = np.tile(np.arange(shape[1]) * step_s, (shape[0], 1))
    hour, days = block.steps // 24, dict(rows_by_day(days_s))
    has_load = {day_s: np.any([np.nan_to_num(each[rows]) for each in alike], (0, 1)) for day_s, rows in days.items()}
    # Zeros fill out a short day, unless other days end in zeros too.
    are_zeros_filling = sum(not each[block.steps - hour :].any() for each in has_load.values()) <= 1 + len(days) // 50
    numbers = {}
    for day_s, rows in days.items():
        is_given = np.any([~np.isnan(each[rows]) for each in alike], (0, 1))
        is_given[block.steps :] = has_load[day_s][block.steps :].any()
        if are_zeros_filling and not has_load[day_s][block.steps - hour :].any():
            is_given[block.steps - hour :] = False
        numbers[day_s] = np.flatnonzero(is_given)
    starts_s, notes = numbered_starts_s(numbers, block.steps, hints)
    for day_s, rows in days.items():
        if day_s in starts_s:
            within_s[rows] = np.append(starts_s[day_s], [DAY_S] * (shape[1] - len(starts_s[day_s])))
        elif numbers[day_s].max(initial=0) >= block.steps:
            problem = f"this day has more than {block.steps} values: correct it, or give --timezone"
            raise BadFile(f"{problem} if the clocks changed then", table.lines[rows[0]])
    for note in notes:
        log.note(note)
    return within_s


def _steps_of(series: Series, hints: Hints) -> Series:
    if hints.values == "steps" or not (hints.values or counts_up(series)):
        return series
    return differences(replace(series, local_s=series.local_s + series.step_s), hints)


def _in_kwh(series: Series) -> Series:
    if series.meaning.unit or series.meaning.quantity in ("other", "power factor"):
        return series
    if series.meaning.traits & {"power", "energy"} == {"power"} and series.step_s != 3600:
        return series  # Its name says power, so the unit will be asked for.
    note = "It gives no unit. A row for each day is nearly always in kWh: if not, give --unit."
    unit = words.UNITS["kwh"].of(series.meaning.quantity or "active")
    return replace(series, meaning=replace(series.meaning, unit=unit), form=series.form._replace(notes=(note,)))


def with_flag_rows_as_columns(table: Table) -> Table:
    steps = [n for n, heading in enumerate(table.headings) if re.search(r"\d", heading)]
    if len(steps) < min(STEPS_A_DAY):
        return table
    dates, labels = table.columns[table.date_columns[0]], table.columns[: steps[0]]
    flag_rows = {
        row
        for row in range(1, len(table.lines))
        if dates[row] == dates[row - 1]
        and any(says("flag", cells[row]) and cells[row] != cells[row - 1] for cells in labels)
        and not any(re.search(r"\d[.,]\d", table.columns[n][row]) for n in steps)
        and len({table.columns[n][row] for n in steps}) < len(steps) / 4
    }
    if not flag_rows:
        return table
    kept = [row for row in range(len(table.lines)) if row not in flag_rows]
    moved = table.only(kept)
    moved.headings = [*table.headings, *["Flags"] * len(steps)]
    moved.columns += [[table.columns[n][row + 1] if row + 1 in flag_rows else "" for row in kept] for n in steps]
    return moved
