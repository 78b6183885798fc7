"""The California Metering Exchange Protocol. An MEPMD01 record has a unit and a step, then times, flags and values."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import numpy as np

from edge_agent.load_files.clock_changes import at_starts
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.meaning import Meaning, coded
from edge_agent.load_files.numbers import parse_numbers
from edge_agent.load_files.quality import Flagged, Verdict, gaps_in
from edge_agent.load_files.registers import differences
from edge_agent.load_files.series import Account, Form, Series, printable, require_few
from edge_agent.load_files.tables.csv_rows import csv_rows
from edge_agent.load_files.timeline import usual_step_s
from edge_agent.load_files.times import DAY_S
from edge_agent.load_files.words import ALL_UNITS, Flow

_FLAGS: dict[str, Verdict] = {"R": "good", "A": "estimated", "E": "estimated", "N": "missing"}
_FLOWS: dict[str, Flow] = {"": "import", "g": "export", "n": "net"}
_UNIT = re.compile(r"([gn]?)([km]?(?:w|var|va)h?)(reg)?")


@dataclass
class _Channel:
    ends_s: list[int] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    multipliers: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def is_cmep(text: str) -> bool:
    return re.search(r'^"?MEPMD01"?[,;\t]', text[:20_000], re.M) is not None


def read_cmep(text: str, hints: Hints, account: Account) -> list[Series]:
    channels: dict[tuple[str, str, str, int], _Channel] = defaultdict(_Channel)
    separator = max(",;\t", key=text[:20_000].count)
    for line, cells in csv_rows(text, separator):
        if cells[:1] == ["MEPMD01"]:
            _add_record(channels, cells, line)
            require_few(len(channels))
        elif any(cells):
            account.ignore(f"{cells[0][:20]} records" if cells[0].startswith("MEP") else "other lines", "not MEPMD01")
    meters, found = {key[0] for key in channels}, []
    for (meter, commodity, unit, step_s), channel in channels.items():
        name = printable(f"{meter} {unit}" if len(meters) > 1 else unit)
        if commodity != "E":
            account.ignore(name, "not electricity")
        elif channel.values:
            series = _series(name, unit, meter, step_s, channel, hints, account)
            found.append(at_starts(replace(series, labels=(meter, unit)), hints.zone))
    return found


def _add_record(channels: dict[tuple[str, str, str, int], _Channel], cells: list[str], line: int) -> None:
    # Versions differ in the fields before the commodity, which is one letter.
    at = next(
        (n for n in range(5, min(len(cells) - 4, 12)) if cells[n] in tuple("EGWS") and cells[n + 4].isdecimal()), 0
    )
    if not at or not re.fullmatch(r"\d{0,8}", cells[at + 3]) or len(cells[at + 4]) > 6:
        raise BadFile("this record has no commodity, unit, step and count: ask for the file again", line)
    commodity, unit, multiplier, step, count = cells[at : at + 5]
    months, days, hours, minutes = map(int, re.findall("..", step.zfill(8)))
    step_s = (months * 31 + days) * DAY_S + hours * 3600 + minutes * 60
    triples = cells[at + 5 : at + 5 + 3 * int(count)]
    if len(triples) < 3 * int(count) or (len(cells) > at + 7 + len(triples) and any(cells[at + 7 + len(triples) :])):
        raise BadFile(f"this record does not have the {count} values that it declares: ask for the file again", line)
    meter = cells[at - 2] if at > 8 and cells[at - 2] else cells[3]
    channel = channels[meter, commodity, unit.upper(), step_s]
    for position, stamp in enumerate(triples[::3]):
        channel.ends_s.append(channel.ends_s[-1] + step_s if position and not stamp else _time_s(stamp, line))
    channel.flags += [flag[:1] if flag[:1] in _FLAGS else flag for flag in triples[1::3]]  # Status bits may follow.
    channel.values += triples[2::3]
    channel.multipliers += [multiplier or "1"] * int(count)
    channel.lines += [line] * int(count)


def _time_s(stamp: str, line: int) -> int:
    try:
        if not re.fullmatch(r"(19[789]|2[01]\d)\d{9}", stamp):
            raise ValueError
        day = datetime.fromisoformat(stamp[:8]).replace(tzinfo=UTC)
    except ValueError as error:
        raise BadFile(f"{stamp[:20]!r} is not a time like 202503011415: ask for the file again", line) from error
    return int(day.timestamp()) + 3600 * int(stamp[8:10]) + 60 * int(stamp[10:])


def _series(name: str, unit: str, meter: str, step_s: int, channel: _Channel, hints: Hints, account: Account) -> Series:
    hints = replace(hints, decimal=hints.decimal or "point")
    values = parse_numbers(channel.values, channel.lines, ",", hints)
    values *= parse_numbers(channel.multipliers, channel.lines, ",", hints)
    values[gaps_in(Flagged("flag", channel.flags, np.abs(values), _FLAGS), hints, account)] = np.nan
    match = _UNIT.fullmatch(unit.lower())
    if match:
        meaning = coded(ALL_UNITS[match[2]], _FLOWS[match[1]], meter)
    else:
        meaning = Meaning(None, None, ALL_UNITS["kwh"] if "KWH" in unit else None, meter=meter).having("unclear")
    ends_s, is_register = np.array(channel.ends_s), bool(match and match[3])
    step_s = (0 if is_register else step_s) or usual_step_s(ends_s) or DAY_S
    form = Form("CMEP", hints.stamps or "end")
    series = Series(name, meaning, form, step_s, ends_s, np.zeros_like(ends_s), values, np.array(channel.lines))
    if is_register and step_s > 3600:
        return replace(series, meaning=meaning.having("register"))
    return differences(series, hints) if is_register else series
