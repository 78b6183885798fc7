"""A table with a row for each step, and perhaps for each channel."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from edge_agent.load_files.clock_changes import at_starts
from edge_agent.load_files.hints import BadFile, Hints, NoReadings
from edge_agent.load_files.numbers import possible_values
from edge_agent.load_files.registers import counts_up, differences
from edge_agent.load_files.series import Floats, Form, ReadLog, Series
from edge_agent.load_files.tables.columns import Columns, sort_columns, sort_labels, stated_multiplier
from edge_agent.load_files.tables.stamps import RowTimes, row_times, which_end
from edge_agent.load_files.tables.table import SAMPLE_ROWS, Table
from edge_agent.load_files.tables.values import Values, blank_flagged, group_rows, readable, series_of
from edge_agent.load_files.timeline import on_the_clock, require_one_step, resampled, split_repeats, usual_step_s
from edge_agent.load_files.times import DAY_S
from edge_agent.load_files.words import meaning_of, says

TOLERANCE = 0.01
MAX_CHANNELS_A_DAY = 20


def read_long(table: Table, hints: Hints, log: ReadLog) -> list[Series]:
    times = row_times(table, hints)
    local_s, drifting_step_s = on_the_clock(times.stamps.local_s)
    times, offset_s = times._replace(stamps=times.stamps._replace(local_s=local_s)), times.stamps.offset_s
    elapsed_s = local_s if offset_s is None else local_s - offset_s
    if not (step_s := times.step_s or drifting_step_s or usual_step_s(elapsed_s)):
        raise NoReadings("it has fewer than two readings: give a row for each step of the load")
    if step_s >= DAY_S and len(local_s) > MAX_CHANNELS_A_DAY * len(np.unique(local_s)):
        raise BadFile("it has many rows for each date, and no times that are recognised: describe them with --layout")
    if not drifting_step_s:
        require_one_step(elapsed_s, step_s, np.array(table.lines))
    for column in times.columns:
        log.used.setdefault(table.name(column), "time")

    columns = sort_columns(table, times.columns, elapsed_s, hints, log)
    if not columns.values:
        columns.values, columns.codes = columns.codes, []
    by_name = readable(table, {table.name(n): [n] for n in columns.values}, hints, log)
    numbers = {n: by_name[table.name(n)] for n in columns.values if table.name(n) in by_name}
    if step_s < 3600 and not hints.unit:
        _require_true_energies(table, numbers)
    sort_labels(table, columns, numbers, local_s, hints, log)
    _apply_flags(table, columns, numbers, hints, log)
    values = [
        Values(table.name(n), table.text(n), table.aliases(n), each, local_s[:, None], offset_s)
        for n, each in numbers.items()
    ]
    grouping = group_rows(table, columns.labels, elapsed_s, log)
    found = series_of(table, values, grouping, step_s, Form("a row for each step", notes=times.notes))
    if drifting_step_s:
        registers = _registers(found, hints)
        found = [resampled(each, each in registers, hints) for each in found]
    found = [_with_own_step(part, found) for each in found for part in split_repeats(each, hints)]

    registers = _registers(found, hints)
    if (multiplier := stated_multiplier(table, columns, log)) and hints.multiplier is None:
        if registers:
            fix = f"give --multiplier {multiplier} if the readings are the meter's own, or 1 if they include it"
            raise BadFile(f"it has a register and a multiplier of {multiplier}: {fix}")
        log.note(f"Its multiplier of {multiplier} is taken to be in the values already: if not, give --multiplier.")
    steps = [each for each in found if each not in registers]
    if times.are_starts and hints.stamps != "end":
        registers = [_at_reading_times(each, steps, times, hints) for each in registers]
    differenced = [differences(each, hints) for each in registers]
    steps = [replace(each, form=_form(each, times, differenced, hints)) for each in steps]
    if any(each.form.stamps == "end" for each in steps):  # So that both place a repeated hour alike.
        differenced = [differences(each, hints, "end") for each in registers]
    return [at_starts(each, hints.zone) for each in steps + differenced]


def _require_true_energies(table: Table, numbers: dict[int, Floats]) -> None:
    """Some portals head their powers with kWh. That shows where a battery's energy equals its volts times its amps."""
    battery = [n for n in range(len(table.columns)) if says("storage", table.text(n))]
    factors = [n for unit in "VA" for n in battery if table.headings[n].endswith((f"[{unit}]", f"({unit})"))]
    if len(factors) != 2:
        return
    rows = range(0, len(table.lines), len(table.lines) // SAMPLE_ROWS + 1)
    sizes = [[min(map(abs, possible_values(table.columns[n][row])), default=0) for row in rows] for n in factors]
    battery_kw = np.prod(sizes, axis=0) / 1000
    for column in (n for n in battery if n in numbers):
        unit, own = meaning_of(table.text(column)).unit, np.abs(numbers[column][rows, 0])
        if not (unit and unit.is_energy and (own > 0).any()):
            continue
        if np.isclose(own * unit.to_kilo, battery_kw, rtol=0.1)[own > 0].mean() > 0.5:
            raise BadFile(
                f"{table.name(column)!r} equals volts times amps, so the file's values are powers and not "
                f"{unit.name}: give --unit {unit.name.removesuffix('h')}"
            )


def _apply_flags(table: Table, columns: Columns, numbers: dict[int, Floats], hints: Hints, log: ReadLog) -> None:
    for column in columns.flags:
        about = [n for n in _flagged_columns(table, column, columns) if n in numbers]
        meanings = {n: meaning_of(table.text(n)) for n in about}
        if len(about) < len(numbers):
            about = [n for n in about if "share" not in meanings[n].traits and meanings[n].flow != "onsite"]
        blank_flagged(table, [column], [numbers[n] for n in about], hints, log)


def _flagged_columns(table: Table, flag: int, columns: Columns) -> list[int]:
    """Those that its heading names, or else those beside it where flags and values alternate, or else all."""
    about = meaning_of(table.text(flag))
    if about.flow or about.quantity in ("reactive", "apparent"):
        meanings = {n: meaning_of(table.text(n)) for n in columns.values}
        alike = [n for n, each in meanings.items() if about.flow in (None, each.flow)]
        alike = [n for n in alike if meanings[n].is_active == about.is_active]
        if alike and not any(first < flag < last for first in alike for last in alike):
            return alike
    flags, values = sorted(columns.flags), columns.values
    if not any(flags[0] < n < flags[-1] for n in values):
        return values
    if flags[0] < values[0] and flags[-1] < values[-1]:  # Each flag stands before its value.
        first = next(n for n in values if n > flag)
        return [n for n in values if n >= first and not any(first < other < n for other in flags)]
    if flag < values[0]:
        return values
    last = max(n for n in values if n < flag)
    return [n for n in values if n <= last and not any(n < other < last for other in flags)]


def _with_own_step(series: Series, found: list[Series]) -> Series:
    """Rows of hours or of days may stand among those of quarter hours."""
    times_s = np.unique(series.elapsed_s[~np.isnan(series.values)])
    if len(found) == 1 or len(times_s) < 2 or (step_s := usual_step_s(times_s) or 0) <= series.step_s:
        return series
    others_s = np.concatenate([each.elapsed_s[~np.isnan(each.values)] for each in found if each is not series])
    is_regular = (np.abs(np.diff(times_s) - step_s) <= step_s // 24).mean() > 0.8
    return replace(series, step_s=step_s) if is_regular and np.isin(times_s, others_s).mean() >= 0.5 else series


def _registers(found: list[Series], hints: Hints) -> list[Series]:
    measured = [each for each in found if each.meaning.quantity not in ("other", "power factor")]
    measured = [each for each in measured if each.step_s <= 3600]
    if hints.values:
        return measured if hints.values == "register" else []
    if not any(map(counts_up, measured)):
        return []
    return [each for each in measured if counts_up(each, beside_a_register=True)]


def _at_reading_times(register: Series, steps: list[Series], times: RowTimes, hints: Hints) -> Series:
    """In a row that is stamped with its start, a register may have been read at the end."""
    differenced = [differences(register, hints)]
    shown = {_end_by_register(each, differenced) for each in steps} - {None}
    is_likely = times.are_spans and not says("opening", register.name)
    is_read_at_end = shown == {"end"} or (not shown and is_likely)
    return replace(register, local_s=register.local_s + register.step_s) if is_read_at_end else register


def _form(series: Series, times: RowTimes, differenced: list[Series], hints: Hints) -> Form:
    if times.step_s:
        return series.form
    if stamps := hints.stamps or _end_by_register(series, differenced):
        return series.form._replace(stamps=stamps)
    stamps, notes = which_end(times, series.step_s)
    return series.form._replace(stamps=stamps, notes=(*series.form.notes, *notes))


def _end_by_register(series: Series, differenced: list[Series]) -> str | None:
    """A register is read at a moment, so values that are its differences show which end their times mark."""
    for register in differenced:
        for stamps, shift_s in (("end", series.step_s), ("start", 0)):
            _, own, its = np.intersect1d(series.elapsed_s - shift_s, register.elapsed_s, return_indices=True)
            values, steps = series.values[own], register.values[its]
            flows = (values > 0) & (steps > 0)
            ratios = values[flows] / steps[flows]
            is_in_proportion = len(ratios) > 2 and np.isclose(ratios, np.median(ratios), rtol=TOLERANCE).mean() > 0.8
            if is_in_proportion and values[flows].std() > 10 * TOLERANCE * values[flows].mean():
                return stamps
    return None
