"""Green Button (ESPI) XML: an Atom feed whose links tie each block of readings to its type."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.load_files.clock_changes import at_starts
from edge_agent.load_files.formats.channels import Channel, QualityField
from edge_agent.load_files.formats.xml_elements import elements
from edge_agent.load_files.hints import BadFile, Hints, NoReadings
from edge_agent.load_files.quality import Quality
from edge_agent.load_files.registers import counts_up, differences
from edge_agent.load_files.series import Form, ReadLog, Series, printable, require_few
from edge_agent.load_files.timeline import split_repeats
from edge_agent.load_files.words import ALL_UNITS, Flow, Meaning, Unit, coded

MAX_ENTRY_ELEMENTS = 100_000
"""Other than readings."""

_UNITS = {"72": "wh", "38": "w", "73": "varh", "63": "var", "71": "vah", "61": "va"}
_FLOWS: dict[str, Flow] = {**dict.fromkeys(("", "0", "1", "2"), "import"), "3": "export", "19": "export", "4": "net"}
_QUALITIES: dict[str, Quality] = {
    **dict.fromkeys(("0", "7", "11", "13", "14", "17", "18", "19"), "good"),
    **dict.fromkeys(("8", "9", "12", "15"), "estimated"),
}
# The file gives a standard offset and rules for daylight saving. These zones follow the rules, each at its offset.
_ZONES = (
    *(f"America/{city}" for city in ("Adak", "Anchorage", "Los_Angeles", "Denver", "Chicago", "New_York", "Halifax")),
    *("America/St_Johns", "Europe/London", "Europe/Berlin", "Europe/Athens"),
)


@dataclass
class _Entry:
    links: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    readings: Channel = field(default_factory=Channel)


class _Kind(NamedTuple):
    """What a block's readings are."""

    home: str
    is_electricity: bool
    direction: str
    unit: Unit | None
    exponent: int
    step_s: int


def read_green_button(text: str, hints: Hints, log: ReadLog) -> list[Series]:
    entries = list(_entries(text))
    channels = _channels(entries)
    if not channels:
        raise NoReadings("it has no Green Button readings: download interval data")
    zone, notes = _zone(next((e.fields for e in entries if "LocalTimeParameters" in e.fields), {}), hints)
    found, seen = [], Counter[tuple[object, ...]]()
    for kind, channel in channels.items():
        flow = _FLOWS.get(kind.direction)
        unit_name = (kind.unit.name if kind.unit else "values") + (f" x 10^{kind.exponent}" if kind.exponent else "")
        seen[alike := (kind.is_electricity, flow, kind.unit, kind.step_s)] += 1
        name = f"{flow or f'direction {printable(kind.direction)}'} {unit_name}" + f" {seen[alike]}" * (seen[alike] > 1)
        if not kind.is_electricity:
            log.ignore(name, "not electric power or energy")
            continue
        # Channels of one kind are separate meters.
        meaning = coded(kind.unit, flow, str(seen[alike])) if flow else Meaning(unit=kind.unit).having("unclear")
        if not kind.direction:  # Import is only presumed, so a second meter may be the one for export.
            meaning = replace(meaning, traits=frozenset())
        form = Form("Green Button XML", "start", str(zone), tuple(notes), unit_name if kind.unit else "")
        for series in channel.series(name, meaning, form, QualityField("ReadingQuality", _QUALITIES), hints, log):
            series = replace(at_starts(series, zone), values=series.values * 10.0**kind.exponent)
            if counts_up(series):  # It was read at the end of each step.
                series = differences(replace(series, local_s=series.local_s + kind.step_s), hints)
            found += split_repeats(series, hints)
    return found


def _channels(entries: list[_Entry]) -> dict[_Kind, Channel]:
    """The readings of each kind, gathered from its blocks."""
    types = {href: e.fields for e in entries if "ReadingType" in e.fields for href in e.links.get("self", [""])}
    type_by_link = {
        href: kind
        for entry in entries
        if "MeterReading" in entry.fields
        for kind in [types[href] for href in entry.links.get("related", []) if href in types][:1]
        for href in (*entry.links.get("related", []), *(f"{own}/IntervalBlock" for own in entry.links.get("self", [])))
    }
    channels: dict[_Kind, Channel] = defaultdict(Channel)
    latest: dict[str, str] = next(iter(types.values()), {})
    for entry in entries:
        latest = entry.fields if "ReadingType" in entry.fields else latest
        if not entry.readings.flags:
            continue
        home = entry.links.get("up", [entry.links.get("self", [""])[0].rpartition("/")[0]])[0]
        fields = type_by_link.get(home, latest) or entry.fields  # Duke's blocks describe themselves.
        home = home if home in type_by_link else fields.get("servicePointId", "")
        rows = np.frombuffer(entry.readings.rows).reshape(-1, 4)
        if np.isnan(rows[0, 2]):
            step_s = _whole(fields, "secondsPerInterval", 10**8) or _whole(fields, "intervalLength", 10**8)
            rows[:, 2] = rows[:, 1] + step_s
        if not 1 <= rows[0, 2] - rows[0, 1] < 1e9:
            raise BadFile("its readings have no start or no length: download it again")
        channel = channels[_kind(home, fields, int(rows[0, 2] - rows[0, 1]))]
        channel.rows += entry.readings.rows
        channel.flags += entry.readings.flags
        require_few(len(channels))
    return channels


def _kind(home: str, fields: dict[str, str], step_s: int) -> _Kind:
    unit_code = fields.get("uom") or fields.get("unitOfMeasure", "")
    unit = ALL_UNITS.get(_UNITS.get(unit_code, unit_code.lower()))
    is_electricity = (
        (unit is not None or not unit_code)
        and fields.get("commodity", "1") in ("0", "1", "2")
        and fields.get("serviceType", "ELECTRIC").upper().startswith("ELEC")
    )
    exponent = _whole(fields, "powerOfTenMultiplier", 12)
    return _Kind(home, is_electricity, fields.get("flowDirection", ""), unit, exponent, step_s)


def _whole(fields: dict[str, str], name: str, most: int) -> int:
    text = fields.get(name) or "0"
    if not text.removeprefix("-").isdecimal() or abs(int(text[:12])) > most:
        raise BadFile(f"its {name} is {text[:20]!r}: download it again")
    return int(text)


def _zone(fields: dict[str, str], hints: Hints) -> tuple[tzinfo, list[str]]:
    if hints.zone:
        return hints.zone, []
    if "tzOffset" not in fields:
        return UTC, ["It gives no time zone, so the window is in UTC: give --timezone for the site's own hours."]
    offset_s, saves = _whole(fields, "tzOffset", 86_399), _whole(fields, "dstOffset", 7200)
    saves *= fields.get("dstStartRule", "").upper() != "FFFFFFFF"
    for zone in map(ZoneInfo, _ZONES if saves else ()):
        if datetime(2025, 1, 1, tzinfo=zone).utcoffset() == timedelta(seconds=offset_s):
            return zone, []
    return timezone(timedelta(seconds=offset_s)), ["Its daylight saving is not applied: give --timezone."] * bool(saves)


def _entries(text: str) -> Iterator[_Entry]:
    entry, reading, others = _Entry(), dict[str, str](), 0
    for path, value, attributes in elements(text):
        name = path[-1]
        if name == "IntervalReading":
            try:
                amount, start_s, length_s = (float(reading.get(key) or "nan") for key in ("value", "start", "duration"))
            except ValueError as error:
                raise BadFile(f"a reading is not a number ({error!s:.80}): download it again") from error
            quality = reading.get("quality") or reading.get("readingQuality", "")
            entry.readings.add(amount, start_s, start_s + length_s, quality)
            reading = {}
        elif "IntervalReading" in path:
            reading[name] = value
        elif (others := others + 1) > MAX_ENTRY_ELEMENTS:
            raise BadFile("it is too full of other things to be Green Button XML: download interval data")
        elif name == "link":
            entry.links.setdefault(attributes.get("rel", ""), []).append(attributes.get("href", ""))
        elif name == "entry" or len(path) == 1 or (name == "IntervalBlock" and "secondsPerInterval" in entry.fields):
            yield entry
            others = 0 if entry.fields.keys() & {"IntervalBlock", "ReadingType", "MeterReading"} else others
            entry = _Entry()
        else:
            entry.fields.setdefault(name, value)
