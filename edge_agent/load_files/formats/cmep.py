"""The California Metering Exchange Protocol. An MEPMD01 record has a unit and a step, then times, flags and values."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from edge_agent.load_files.clock_changes import at_starts
from edge_agent.load_files.formats.channels import Channel, QualityField
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.numbers import parse_numbers
from edge_agent.load_files.quality import Quality
from edge_agent.load_files.registers import differences
from edge_agent.load_files.series import Form, ReadLog, Series, printable, require_few
from edge_agent.load_files.tables.csv_rows import csv_rows
from edge_agent.load_files.timeline import usual_step_s
from edge_agent.load_files.times import DAY_S
from edge_agent.load_files.words import ALL_UNITS, Flow, Meaning, coded

_FLAGS: dict[str, Quality] = {"R": "good", "A": "estimated", "E": "estimated", "N": "missing"}
_FLOWS: dict[str, Flow] = {"": "import", "g": "export", "n": "net"}
_UNIT = re.compile(r"([gn]?)([km]?(?:w|var|va)h?)(reg)?")


def is_cmep(text: str) -> bool:
    return re.search(r'^"?MEPMD01"?[,;\t]', text[:20_000], re.M) is not None


def read_cmep(text: str, hints: Hints, log: ReadLog) -> list[Series]:
    channels: dict[tuple[str, str, int], Channel] = defaultdict(Channel)
    for line, cells in csv_rows(text, max(",;\t", key=text[:20_000].count)):
        if cells[:1] == ["MEPMD01"]:
            _add_record(channels, cells, line, replace(hints, decimal=hints.decimal or "point"), log)
            require_few(len(channels))
        elif any(cells):
            log.ignore(f"{cells[0][:20]} records" if cells[0].startswith("MEP") else "other lines", "not MEPMD01")
    meters, found = {key[0] for key in channels}, []
    for (meter, unit, step_s), channel in channels.items():
        if match := _UNIT.fullmatch(unit.lower()):
            meaning = coded(ALL_UNITS[match[2]], _FLOWS[match[1]], meter)
        else:
            meaning = Meaning(None, None, ALL_UNITS["kwh"] if "KWH" in unit else None, meter=meter).having("unclear")
        rows, is_register = np.frombuffer(channel.rows).reshape(-1, 4), bool(match and match[3])
        step_s = (0 if is_register else step_s) or usual_step_s(rows[:, 1].astype(np.int64)) or DAY_S
        rows[:, 2] += step_s
        name, form = printable(f"{meter} {unit}" if len(meters) > 1 else unit), Form("CMEP", hints.stamps or "end")
        for series in channel.series(name, meaning, form, QualityField("flag", _FLAGS), hints, log):
            series = differences(series, hints) if is_register else series
            found.append(at_starts(replace(series, labels=(meter, unit)), hints.zone))
    return found


def _add_record(
    channels: dict[tuple[str, str, int], Channel], cells: list[str], line: int, hints: Hints, log: ReadLog
) -> None:
    # Versions differ in the fields before the commodity, which is one letter.
    places = range(5, min(len(cells) - 4, 12))
    at = next((n for n in places if cells[n] in tuple("EGWS") and cells[n + 4].isdecimal()), 0)
    if not at or not re.fullmatch(r"\d{0,8}", cells[at + 3]) or len(cells[at + 4]) > 6:
        raise BadFile("this record has no commodity, unit, step and count: ask for the file again", line)
    commodity, unit, multiplier, step, count = cells[at : at + 5]
    months, days, hours, minutes = map(int, re.findall("..", step.zfill(8)))
    step_s = (months * 31 + days) * DAY_S + hours * 3600 + minutes * 60
    triples = cells[at + 5 : at + 5 + 3 * int(count)]
    if len(triples) < 3 * int(count) or (len(cells) > at + 7 + len(triples) and any(cells[at + 7 + len(triples) :])):
        raise BadFile(f"this record does not have the {count} values that it declares: ask for the file again", line)
    meter = cells[at - 2] if at > 8 and cells[at - 2] else cells[3]
    if commodity != "E":
        log.ignore(f"{meter} {unit}", "not electricity")
        return
    factor, *values = parse_numbers([multiplier or "1", *triples[2::3]], [line] * len(cells), ",", hints).tolist()
    time_s = 0
    for stamp, flag, value in zip(triples[::3], triples[1::3], values, strict=True):
        time_s = time_s + step_s if time_s and not stamp else _time_s(stamp, line)
        flag = flag[:1] if flag[:1] in _FLAGS else flag  # Status bits may follow.
        channels[meter, unit.upper(), step_s].add(factor * value, time_s, time_s, flag)


def _time_s(stamp: str, line: int) -> int:
    try:
        if not re.fullmatch(r"(19[789]|2[01]\d)\d{9}", stamp):
            raise ValueError
        day = datetime.fromisoformat(stamp[:8]).replace(tzinfo=UTC)
    except ValueError as error:
        raise BadFile(f"{stamp[:20]!r} is not a time like 202503011415: ask for the file again", line) from error
    return int(day.timestamp()) + 3600 * int(stamp[8:10]) + 60 * int(stamp[10:])
