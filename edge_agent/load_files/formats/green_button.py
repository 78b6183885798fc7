"""Green Button (ESPI) XML: an Atom feed whose links tie each block of readings to its type."""

from __future__ import annotations

import io
import sys
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError
from zoneinfo import ZoneInfo

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from edge_agent.load_files.clock_changes import offsets_in
from edge_agent.load_files.hints import BadFile, Hints, NoReadings
from edge_agent.load_files.meaning import Meaning, coded
from edge_agent.load_files.quality import Flagged, Verdict, gaps_in
from edge_agent.load_files.registers import counts_up, differences
from edge_agent.load_files.repeated_rows import by_occurrence
from edge_agent.load_files.series import Account, Form, Series, printable, require_few
from edge_agent.load_files.words import ALL_UNITS, Flow, Unit

MAX_DEPTH = 40
MAX_ENTRY_ELEMENTS = 100_000
"""Other than readings."""

_UNITS = {"72": "wh", "38": "w", "73": "varh", "63": "var", "71": "vah", "61": "va"}
_FLOWS: dict[str, Flow] = {
    "": "import",
    "0": "import",
    "1": "import",
    "19": "export",
    "4": "net",
    "2": "import",
    "3": "export",
}
_QUALITIES: dict[str, Verdict] = {
    **dict.fromkeys(("0", "7", "11", "13", "14", "17", "18", "19"), "good"),
    **dict.fromkeys(("8", "9", "12", "15"), "estimated"),
}
# By the standard offset in hours. The file gives rules for daylight saving, and these zones follow them.
_ZONES: dict[float, str] = {
    -10: "America/Adak",
    -9: "America/Anchorage",
    -8: "America/Los_Angeles",
    -7: "America/Denver",
    -6: "America/Chicago",
    -5: "America/New_York",
    -4: "America/Halifax",
    -3.5: "America/St_Johns",
    0: "Europe/London",
    1: "Europe/Berlin",
    2: "Europe/Athens",
}


@dataclass
class _Entry:
    links: dict[str, list[str]] = field(default_factory=dict)
    kinds: set[str] = field(default_factory=set)
    fields: dict[str, str] = field(default_factory=dict)
    readings: array[float] = field(default_factory=lambda: array("d"))
    """Start, duration and value of each."""
    qualities: list[str] = field(default_factory=list)


class _Kind(NamedTuple):
    """What a block's readings are."""

    home: str
    is_electricity: bool
    direction: str
    unit: Unit | None
    exponent: int
    step_s: int


def read_green_button(text: str, hints: Hints, account: Account) -> list[Series]:
    entries = list(_entries(text))
    channels = _channels(entries)
    if not channels:
        raise NoReadings("it has no Green Button readings: download interval data")
    zone, notes = _zone(next((e.fields for e in entries if "LocalTimeParameters" in e.kinds), {}), hints)
    found, seen = [], Counter[tuple[object, ...]]()
    for kind, channel in channels.items():
        flow = _FLOWS.get(kind.direction)
        unit_name = (kind.unit.name if kind.unit else "values") + (f" x 10^{kind.exponent}" if kind.exponent else "")
        seen[alike := (kind.is_electricity, flow, kind.unit, kind.step_s)] += 1
        name = f"{flow or f'direction {printable(kind.direction)}'} {unit_name}" + f" {seen[alike]}" * (seen[alike] > 1)
        if not kind.is_electricity or kind.step_s > 3600:
            why = "readings of more than an hour" if kind.is_electricity else "not electric power or energy"
            account.ignore(f"{name}, every {kind.step_s / 3600:g} h", why)
            continue
        starts_s, durations_s, values = np.array(channel.readings).reshape(-1, 3).T
        if (durations_s != kind.step_s).any() or not ((starts_s > 3e7) & (starts_s < 7e9)).all():
            raise BadFile("a reading has another length than the rest, or an impossible time: download it again")
        if any(channel.qualities):
            flagged = Flagged("ReadingQuality", channel.qualities, np.abs(values), _QUALITIES)
            values[gaps_in(flagged, hints, account)] = np.nan
        # Channels of one kind are separate meters.
        meaning = coded(kind.unit, flow, str(seen[alike])) if flow else Meaning(unit=kind.unit).having("unclear")
        if not kind.direction:  # Import is only presumed, so a second meter may be the one for export.
            meaning = replace(meaning, traits=frozenset())
        form = Form("Green Button XML", "start", str(zone), tuple(notes), unit_name if kind.unit else "")
        offset_s = offsets_in(zone, utc_s := starts_s.astype(np.int64))
        series = Series(name, meaning, form, kind.step_s, utc_s + offset_s, offset_s, values * 10.0**kind.exponent)
        if counts_up(series):  # It was read at the end of each step.
            series = differences(replace(series, local_s=series.local_s + kind.step_s), hints)
        found += by_occurrence(series, hints)
    return found


def _channels(entries: list[_Entry]) -> dict[_Kind, _Entry]:
    """The readings of each kind, gathered from its blocks."""
    types = {href: e.fields for e in entries if "ReadingType" in e.kinds for href in e.links.get("self", [""])}
    type_by_link = {
        href: kind
        for entry in entries
        if "MeterReading" in entry.kinds
        for kind in [types[href] for href in entry.links.get("related", []) if href in types][:1]
        for href in (*entry.links.get("related", []), *(f"{own}/IntervalBlock" for own in entry.links.get("self", [])))
    }
    channels: dict[_Kind, _Entry] = defaultdict(_Entry)
    latest: dict[str, str] = next(iter(types.values()), {})
    for entry in entries:
        latest = entry.fields if "ReadingType" in entry.kinds else latest
        if not entry.readings:
            continue
        home = entry.links.get("up", [entry.links.get("self", [""])[0].rpartition("/")[0]])[0]
        fields = type_by_link.get(home, latest) or entry.fields  # Duke's blocks describe themselves.
        home = home if home in type_by_link else fields.get("servicePointId", "")
        if np.isnan(entry.readings[1]):
            step_s = _whole(fields, "secondsPerInterval", 10**8) or _whole(fields, "intervalLength", 10**8)
            entry.readings[1::3] = array("d", [step_s]) * len(entry.qualities)
        if not 1 <= entry.readings[1] < 1e9:
            raise BadFile("its readings have no length: download it again")
        channel = channels[_kind(home, fields, int(entry.readings[1]))]
        channel.readings += entry.readings
        channel.qualities += entry.qualities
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
    if saves and offset_s / 3600 in _ZONES:
        return ZoneInfo(_ZONES[offset_s / 3600]), []
    return timezone(timedelta(seconds=offset_s)), ["Its daylight saving is not applied: give --timezone."] * bool(saves)


def _entries(text: str) -> Iterator[_Entry]:
    """Streams, and drops each element once it is read, so that memory follows the readings alone."""
    entry, parents, others = _Entry(), list[Element](), 0
    reading: dict[str, str] | None = None
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True):
            name = element.tag.rpartition("}")[2]
            if event == "start":
                parents.append(element)
                reading, others = (
                    {} if name == "IntervalReading" else reading,
                    others + (reading is None and name != "IntervalReading"),
                )
                if len(parents) > MAX_DEPTH or others > MAX_ENTRY_ELEMENTS:
                    raise BadFile("it is nested too deeply, or too full of other things, to be Green Button XML")
                continue
            parents.pop()
            if name == "IntervalReading" and reading is not None:
                entry.readings.extend(float(reading.get(key) or "nan") for key in ("start", "duration", "value"))
                entry.qualities.append(sys.intern(reading.get("quality") or reading.get("readingQuality", "")))
                reading = None
            elif reading is not None:
                reading[name] = (element.text or "").strip()
            elif name == "link":
                entry.links.setdefault(element.get("rel", ""), []).append(element.get("href", ""))
            elif name == "entry" or not parents or (name == "IntervalBlock" and "secondsPerInterval" in entry.fields):
                yield entry
                entry, others = (
                    _Entry(),
                    0 if entry.kinds & {"IntervalBlock", "ReadingType", "MeterReading"} else others,
                )
            else:
                entry.kinds.add(name)
                entry.fields.setdefault(name, (element.text or "").strip())
            if parents:
                del parents[-1][:]
    except DefusedXmlException as error:
        raise BadFile("it declares a DTD or entities, which Green Button XML never does: download it again") from error
    except ParseError as error:
        raise BadFile(f"it is not well-formed XML ({error}): download it again") from error
    except ValueError as error:
        raise BadFile(f"a reading is not a number ({str(error)[:80]}): download it again") from error
