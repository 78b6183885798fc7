"""Australia's NEM12: a 200 record names a channel, and each 300 record after it is one day."""

from __future__ import annotations

import csv
import io
import re
from collections import defaultdict
from datetime import tzinfo

import numpy as np

from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.numbers import parse_numbers
from edge_agent.load_files.readings import Channel, Floats, Origin, Readings, assemble, offsets_in, to_kw
from edge_agent.load_files.times import DAY_S, parse_days_s
from edge_agent.load_files.words import UNITS


def is_nem12(text: str) -> bool:
    return re.search(r'^"?(100"?[,;\t] ?"?NEM12|200"?[,;\t].*\n"?300"?[,;\t])', text[:2000], re.I | re.M) is not None


def read_nem12(text: str, hints: Hints) -> Readings:
    separator = max(";\t,", key=lambda mark: text[:100_000].count(f"300{mark}") + text[:100_000].count(f'300"{mark}'))
    marks = Hints(decimal="comma" if separator != "," and re.search(r"\d,\d", text) else "point")
    days: dict[tuple[str, str], dict[int, Floats]] = defaultdict(dict)
    channel, units, reader = None, {}, csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            line, kind = reader.line_num, row[0].strip() if row else ""
            if kind == "200":
                if len(row) < 9 or not row[8].strip().isdecimal() or int(row[8]) not in (1, 5, 10, 15, 30, 60):
                    raise BadFile("this 200 record has no interval length: download the file again", line)
                unit, step_s, suffix = UNITS.get(row[7].strip().lower()), 60 * int(row[8]), row[4].strip().upper()
                if unit is None and suffix[:1] in ("E", "B"):
                    raise BadFile(f"{row[7][:20]!r} is not a unit of active energy: download the file again", line)
                # E is import and B is export. The others are reactive, or check meters.
                channel = (row[1], suffix, unit, step_s) if unit and suffix[:1] in ("E", "B") else None
            elif kind == "300" and channel:
                meter, suffix, unit, step_s = channel
                count = DAY_S // step_s
                if len(row) < 2 + count:
                    raise BadFile(f"this day has fewer than its {count} values: download the file again", line)
                values = parse_numbers(row[2 : 2 + count], [line] * count, separator, marks)
                if row[2 + count : 3 + count] != ["N"]:  # N marks a day of nulls. A later copy of a day revises it.
                    days[meter, suffix][int(parse_days_s([row[1]], [line], hints)[0])] = to_kw(values, unit, step_s)
                    units[unit.name] = True
    except csv.Error as error:
        raise BadFile(f"this is not CSV ({error}): download the file again", reader.line_num) from error
    if not days:
        raise BadFile("it has no E channel of import: download the consumption")

    # Meters change from 30 to 5 minutes. The longest step is the one that every day has.
    count = int(np.gcd.reduce([len(kw) for by_day in days.values() for kw in by_day.values()]))
    channels = [
        Channel(
            (np.array(list(by_day))[:, None] + np.arange(0, DAY_S, DAY_S // count)).ravel(),
            None,
            np.concatenate([kw.reshape(count, -1).mean(axis=1) for kw in by_day.values()]),
            suffix.startswith("B"),
        )
        for (_, suffix), by_day in days.items()
    ]
    origin = Origin("NEM12", " and ".join(units), "by column", "market time, UTC+10 all year")
    if len(imports := [" ".join(key) for key in days if key[1].startswith("E")]) > 1:
        origin.notes.append(f"These import channels are added together: {', '.join(imports[:8])}.")
    if hints.zone:
        origin.zone = str(hints.zone)
        channels = [_in_zone(each, hints.zone) for each in channels]
    return assemble(channels, DAY_S // count, origin)


def _in_zone(channel: Channel, zone: tzinfo) -> Channel:
    utc_s = channel.local_s - 10 * 3600
    offset_s = offsets_in(zone, utc_s)
    return channel._replace(local_s=utc_s + offset_s, offset_s=offset_s)
