"""Australia's NEM12: a 200 record names a channel, and each 300 record after it is one day."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.load_files.clock_changes import at_starts
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.numbers import parse_numbers
from edge_agent.load_files.series import Floats, Form, ReadLog, Series, printable, require_few
from edge_agent.load_files.tables.csv_rows import csv_rows
from edge_agent.load_files.times import DAY_S, parse_days_s
from edge_agent.load_files.words import ALL_UNITS, Flow, Unit, coded

MARKET_OFFSET_S = 10 * 3600
# By a suffix's letter. The others are check meters, volts and the like.
_FLOWS: dict[str, Flow] = {"E": "import", "B": "export", "Q": "import", "K": "export"}
_NULL = "N"
_FORM = Form("NEM12", "by column", "market time, UTC+10 all year")


class _Channel(NamedTuple):
    meter: str
    suffix: str
    unit: Unit
    step_s: int


def is_nem12(text: str) -> bool:
    return re.search(r'^"?(100"?[,;\t] ?"?NEM12|200"?[,;\t].*\n"?300"?[,;\t])', text[:2000], re.I | re.M) is not None


def read_nem12(text: str, hints: Hints, log: ReadLog) -> list[Series]:
    days = _days(text, hints, log)
    if not days:
        raise BadFile("it has no E channel of import: download the consumption")
    # Meters change from 30 to 5 minutes. The longest step is the one that every day has.
    count = int(np.gcd.reduce([len(values) for by_day in days.values() for _, values in by_day.values()]))
    meters, found = {meter for meter, _ in days}, []
    for (meter, suffix), by_day in days.items():
        unit = next(iter(by_day.values()))[0]
        values = [_in_unit(values.reshape(count, -1), own, unit) for own, values in by_day.values()]
        local_s = (np.array(list(by_day))[:, None] + np.arange(0, DAY_S, DAY_S // count)).ravel()
        name = printable(f"{meter} {suffix}" if len(meters) > 1 else suffix)
        meaning = coded(unit, _FLOWS[suffix[0]], f"{meter} {suffix[1:]}")
        series = Series(name, meaning, _FORM, DAY_S // count, local_s, None, np.hstack(values), labels=(meter, suffix))
        if hints.zone:
            series = at_starts(replace(series, offset_s=np.full_like(local_s, MARKET_OFFSET_S)), hints.zone)
        found.append(series)
    return found


def _in_unit(steps: Floats, own: Unit, unit: Unit) -> Floats:
    """Each row of `steps` becomes one value."""
    kilo = (steps.sum(axis=1) * len(steps) / 24 if own.is_energy else steps.mean(axis=1)) * own.to_kilo
    return np.asarray(kilo / unit.to_kilo * (24 / len(steps) if unit.is_energy else 1))


def _days(text: str, hints: Hints, log: ReadLog) -> dict[tuple[str, str], dict[int, tuple[Unit, Floats]]]:
    """By meter and suffix, and then by day. A later copy of a day revises it."""
    separator = max(";\t,", key=lambda mark: text[:100_000].count(f"300{mark}") + text[:100_000].count(f'300"{mark}'))
    marks = Hints(decimal="comma" if separator != "," and re.search(r"\d,\d", text) else "point")
    days: dict[tuple[str, str], dict[int, tuple[Unit, Floats]]] = defaultdict(dict)
    channel, values = None, np.zeros(0)
    for line, row in csv_rows(text, separator):
        kind = row[0] if row else ""
        if kind == "200":
            channel, values = _channel(row, line, log), np.zeros(0)
        elif kind == "300" and channel:
            count = DAY_S // channel.step_s
            if len(row) < 2 + count:
                raise BadFile(f"this day has fewer than its {count} values: download the file again", line)
            values = parse_numbers(row[2 : 2 + count], [line] * count, separator, marks)
            if row[2 + count : 3 + count] != [_NULL]:
                days[channel[:2]][int(parse_days_s([row[1]], [line], hints)[0])] = channel.unit, values
                require_few(len(days))
        elif kind == "400" and row[3:4] == [_NULL]:  # It gives the quality of some steps of the day before it.
            if not re.fullmatch(r"[1-9]\d{0,3},\d{1,4}", ",".join(row[1:3])):
                raise BadFile("this 400 record has no first and last interval: download the file again", line)
            values[int(row[1]) - 1 : int(row[2])] = np.nan
    return days


def _channel(row: list[str], line: int, log: ReadLog) -> _Channel | None:
    if len(row) < 9 or row[8].lstrip("0") not in ("1", "5", "10", "15", "30", "60"):
        raise BadFile("this 200 record has no interval length: download the file again", line)
    unit, suffix = ALL_UNITS.get(row[7].lower()), row[4].upper()
    if suffix[:1] in ("E", "B") and (unit is None or unit.quantity != "active"):
        raise BadFile(f"{row[7][:20]!r} is not a unit of active energy: download the file again", line)
    if unit is None or suffix[:1] not in _FLOWS or (suffix[0] in "QK" and unit.quantity != "reactive"):
        log.ignore(f"{row[1]} {suffix}", "not an E, B, Q or K channel")
        return None
    return _Channel(row[1], suffix, unit, 60 * int(row[8]))
