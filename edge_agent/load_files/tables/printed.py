"""Checks the sums and peaks that a file gives against its readings: in a row, in a column, or in a table of days."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from edge_agent.load_files.hints import BadFile, Hints, is_among
from edge_agent.load_files.numbers import is_number, last_digit, parse_numbers, possible_values
from edge_agent.load_files.series import Floats, Mask, Readings, ReadLog, Series, printable, to_kw
from edge_agent.load_files.tables.table import Row, Table, cell_at
from edge_agent.load_files.times import DAY_S, split_date
from edge_agent.load_files.words import UNITS, Unit, says, unit_in

MAX_CHECKED = 400
TOLERANCE = 0.001
_AMOUNT = re.compile(r"(?<![\d.,:/-])(\d[\d.,]*(?: \d{3}[\d.,]*)*) ?([kM]?Wh?)\b", re.I)
_AFTER_A_COLON = re.compile(r": ?(\d[\d.,]*)$")
SUMMARY_TOLERANCE = 0.01
_IF_NOT_LOAD = "If it is neither import nor export, name it with --ignore"


class _Printed(NamedTuple):
    label: str
    line: int
    is_sum: bool
    numbers: list[str]
    unit: Unit | None


def states_a_figure(cells: list[str], before: int | None = None) -> bool:
    """Whether a row is a printed sum or peak. `before` is the column of its date, if it has one."""
    label = next((cell for cell in cells[:before] if cell and not is_number(cell)), "")
    if not (says("total", label) or says("peak", label)) or (before is not None and sum(map(bool, cells)) > 5):
        return False
    if before is not None and not says("peak_label", label):
        return False  # Readings may be labelled "Total" or "Peak".
    return any(is_number(cell) or _AMOUNT.search(cell) or _AFTER_A_COLON.search(cell) for cell in cells[:100])


def _printed(row: Row, found: Sequence[Series]) -> _Printed | None:
    line, cells = row
    texts = [cell for cell in cells[:100] if cell and not is_number(cell) and not split_date(cell)]
    text = " ".join(texts)
    if not (says("total", text) or says("peak", text)):
        return None
    if any(says(concept, text) for concept in ("money", "currency", "not_measured", "not_electricity", "reactive")):
        return None
    amounts = [match for cell in cells[:100] for match in _AMOUNT.findall(cell)]
    unit = unit_in(amounts[0][1] if amounts else text)
    if amounts:
        numbers = [number for number, _ in amounts]
    elif unit:
        numbers = [*filter(is_number, cells[:100]), *(match[1] for match in map(_AFTER_A_COLON.search, texts) if match)]
    elif says("count", text):
        return None
    else:  # It has the unit of the column that it stands in.
        places = {int(each.columns[-1]) - 1 for each in found}
        numbers = [cell_at(cells, n) for n in sorted(places) if is_number(cell_at(cells, n))]
    numbers = [number for number in numbers if any(possible_values(number))]
    if not numbers or (unit and unit.quantity != "active"):
        return None
    is_sum = unit.is_energy and says("total", text) if unit else not says("peak_label", text)
    return _Printed(printable(texts[0])[:60], line, is_sum, numbers, unit)


def check_printed(rows: Sequence[Row], all_found: Sequence[Series], hints: Hints, log: ReadLog) -> set[int]:
    """Refuses a file whose readings do not come to what it says. Returns the lines that it understood."""
    found = [each for each in all_found if each.meaning.is_active and each.columns and each.step_s <= 3600]
    printed = [each for row in rows if found and (each := _printed(row, found))]
    agreed = 0
    for position, figure in enumerate(printed[:MAX_CHECKED]):
        if is_among([figure.label], hints.ignore):
            log.ignore(figure.label, "as asked")
            continue
        alike = [each.line for each in printed[max(position - 8, 0) : position + 9] if each.label == figure.label]
        before = max((line for line in alike if line < figure.line), default=0)
        after = min((line for line in alike if line > figure.line), default=2**62)
        spans = [(before, figure.line), (figure.line, after), (0, 2**62)]
        if any(_agrees(figure, own, margin) for span in spans for own, margin in _computed(figure, found, span, hints)):
            agreed += 1
        else:
            _disagree(figure, found, hints, log)
    if agreed:
        figures = "sum or peak" if agreed == 1 else "sums or peaks"
        log.checks.append(f"The readings agree with {agreed:,} printed {figures}.")
    return {each.line for each in printed}


def _computed(
    figure: _Printed, found: Sequence[Series], span: tuple[int, int], hints: Hints
) -> Iterator[tuple[float, float]]:
    """Each figure of the readings that it could be, in its unit, with the error that rounding allows."""
    sums: dict[object, float] = defaultdict(float)
    margin = 0.0
    for series in found:
        values, unit = series.values, series.meaning.unit or UNITS.get((hints.unit or "").lower())
        if series.lines is not None:
            values = values[(series.lines > span[0]) & (series.lines < span[1])]
        values = values[~np.isnan(values)]
        if not len(values):
            continue
        scale = 1.0
        if figure.unit and unit:
            in_kw = float(to_kw(np.ones(1), unit, series.step_s)[0])
            scale = in_kw * (series.step_s / 3600 if figure.unit.is_energy else 1) / figure.unit.to_kilo
        rounding = last_digit(values) * scale
        if figure.is_sum:
            margin, total = max(margin, rounding * len(values) ** 0.5), float(values.sum()) * scale
            yield abs(total), margin
            yield float(values.clip(min=0).sum()) * scale, margin
            sums[series.meaning.flow == "export", unit] += abs(total)
            sums[series.columns] += total
            sums["net", unit] += -abs(total) if series.meaning.flow == "export" else total
            if not figure.unit and unit and not unit.is_energy:  # Under a column of power, a sum may be in kWh.
                yield abs(total) * series.step_s / 3600, margin
        else:
            yield float(np.abs(values).max()) * scale, rounding
            if not figure.unit:  # Under a column of energy, a peak may be in kW.
                yield float(np.abs(values).max()) * 3600 / series.step_s, rounding * 3600 / series.step_s
    yield from ((abs(total), margin) for total in sums.values())


def _agrees(figure: _Printed, own: float, margin: float) -> bool:
    values = (abs(value) for number in figure.numbers for value in possible_values(number))
    return any(abs(value - own) <= margin + TOLERANCE * own + last_digit(np.array([value])) / 2 for value in values)


def _disagree(figure: _Printed, found: Sequence[Series], hints: Hints, log: ReadLog) -> None:
    load = next((each for each in found if each.meaning.flow in ("import", None, "net")), found[0])
    unit = load.meaning.unit or UNITS.get((hints.unit or "").lower())
    if figure.unit and not unit:
        return  # The unit will be asked for.
    own = next(_computed(figure, [load], (0, 2**62), hints), (0.0, 0.0))[0]
    given = f"{figure.numbers[0]} {figure.unit.name}" if figure.unit else figure.numbers[0]
    finding = f"{figure.label!r} is {given}, and the readings of {load.name!r} give {own:,.10g}"
    is_sum_of_power = figure.is_sum and not figure.unit and unit and not unit.is_energy
    may_be_a_limit = all(value.is_integer() and value > own for value in possible_values(figure.numbers[0]))
    if is_sum_of_power or (may_be_a_limit and not figure.is_sum):
        log.note(f"On line {figure.line}, {finding}: check that no rows are missing, and the unit.")
        return
    fix = "check that no rows are missing, and --unit and --decimal"
    raise BadFile(f"{finding}: {fix}. If that figure is for something else, name it with --ignore", figure.line)


def check_day_totals(table: Table, columns: list[int], days: list[Floats], hints: Hints, log: ReadLog) -> None:
    """In a table of days, a column beside the steps may be each day's sum or peak. It is if it is so on any day."""
    for column in columns:
        name = table.name(column)
        try:
            given = parse_numbers(table.columns[column], table.lines, table.separator, hints)
        except BadFile:
            given = np.full(len(table.lines), np.nan)
        stated = np.abs(given) > 0
        best = max((_days_that_agree(given, each) & stated for each in days), key=np.sum, default=stated & False)
        if stated.any() and best[stated].all():
            log.checks.append(f"The readings of each day agree with {name!r}.")
            log.ignore(name, "a sum or a peak of each day's readings")
        elif best.any() and (says("total", name) or says("peak", name)):
            row = int(np.flatnonzero(stated & ~best)[0])
            problem = f"{name!r} is {given[row]:.10g}, which this day's readings do not give, though other days' do"
            raise BadFile(f"{problem}: correct them. If it is something else, name it with --ignore", table.lines[row])
        else:
            log.ignore(name, "one number for a whole day")
            if says("total", name) and stated.any():
                log.note(f"{name!r} is not the sum of any day's readings: check the unit against a bill.")


def _days_that_agree(given: Floats, days: Floats) -> Mask:
    """With the sum or the peak, as energy or as power, whichever fits the most days."""
    steps_an_hour, rounding = max(days.shape[1] // 24, 1), last_digit(days.ravel())
    sums, peaks = np.nansum(days, axis=1), np.nan_to_num(days).max(axis=1)
    figures = [(sums, rounding * days.shape[1] ** 0.5), (sums / steps_an_hour, rounding * days.shape[1] ** 0.5)]
    figures += [(peaks, rounding), (peaks * steps_an_hour, rounding * steps_an_hour)]
    margin = last_digit(given) / 2
    agreements = (np.abs(given - own) <= error + margin + TOLERANCE * np.abs(own) for own, error in figures)
    return np.asarray(max(agreements, key=lambda agree: agree.sum()))


def check_summary(series: Series, readings: Readings, hints: Hints) -> None:
    """It is ignored if it only sums the readings up. If it may hold more, the file is refused."""
    log, meaning = readings.log, series.meaning
    unit = meaning.unit or UNITS.get((hints.unit or "").lower())
    is_hourly = series.step_s <= 3600
    if meaning.is_active and len(series.local_s) > 12 * len(np.unique(series.local_s)):
        raise BadFile(f"{series.name!r} has many values for each day, and no times: add the times. {_IF_NOT_LOAD}")
    is_part = bool(meaning.phase or meaning.traits & {"band", "peak", "lowest", "register", "share"})
    if not meaning.is_active or not unit or is_part or series.step_s > DAY_S or not (is_hourly or unit.is_energy):
        log.ignore(series.name, f"a value every {series.step_s / 60:,g} minutes, which is not the load's step")
        return
    summary = series.at(np.flatnonzero(~np.isnan(series.values)))
    to_kwh = unit.to_kilo * (1 if unit.is_energy else series.step_s / 3600)
    given, margin = np.abs(summary.values) * to_kwh, last_digit(summary.values) * to_kwh
    is_whole = np.zeros(len(given), bool)
    for shift_s in (0, series.step_s, -series.step_s):  # Its times may mark the other end.
        for kw in (readings.import_kw, readings.export_kw, readings.import_kw - readings.export_kw):
            own, whole = _energy_kwh(kw, readings, summary, shift_s)
            is_whole = is_whole if shift_s else whole
            if whole.any() and np.allclose(given[whole], np.abs(own[whole]), rtol=SUMMARY_TOLERANCE, atol=2 * margin):
                if is_hourly and whole.mean() < 0.5:
                    break
                log.ignore(series.name, "sums of the readings")
                log.checks.append(f"The readings add up to {series.name!r}.")
                return
    is_named = meaning.flow in ("import", "export") or "total" in meaning.traits or not meaning.traits & {"unclear"}
    if is_hourly or (is_whole.any() and is_named and meaning.flow not in ("generation", "onsite")):
        steps = f"a value every {series.step_s / 60:g} minutes, and is not the sum of the {readings.step_s / 60:g}"
        raise BadFile(f"{series.name!r} has {steps}-minute readings: download a span with one step. {_IF_NOT_LOAD}")
    log.ignore(series.name, "sums for whole days, which cannot be checked against the readings")


def _energy_kwh(kw: Floats, readings: Readings, summary: Series, shift_s: int) -> tuple[Floats, Mask]:
    """In each step of the summary, and whether the readings fill that step."""
    order = np.argsort(readings.local_s, kind="stable")
    local_s, so_far_kwh = readings.local_s[order], np.append(0, kw[order].cumsum()) * readings.step_s / 3600
    first = np.searchsorted(local_s, summary.local_s - shift_s)
    last = np.searchsorted(local_s, summary.local_s - shift_s + summary.step_s)
    return so_far_kwh[last] - so_far_kwh[first], (last - first) * readings.step_s == summary.step_s
