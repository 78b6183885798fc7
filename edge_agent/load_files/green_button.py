"""Green Button (ESPI) XML: an Atom feed whose links tie each block of readings to its type."""

from __future__ import annotations

import io
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from xml.etree.ElementTree import Element, ParseError
from zoneinfo import ZoneInfo

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.readings import Channel, Origin, Readings, assemble, offsets_in, to_kw
from edge_agent.load_files.words import UNITS

MAX_DEPTH = 40
MAX_ENTRY_ELEMENTS = 100_000
"""Other than readings."""

_UNITS = {"72": "wh", "38": "w"}
_REVERSE, _NET = "19", "4"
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


def read_green_button(text: str, hints: Hints) -> Readings:
    entries = list(_entries(text))
    types = {href: e.fields for e in entries if "ReadingType" in e.kinds for href in e.links.get("self", [""])}
    type_by_link = {
        href: kind
        for entry in entries
        if "MeterReading" in entry.kinds
        for kind in [types[href] for href in entry.links.get("related", []) if href in types][:1]
        for href in (*entry.links.get("related", []), *(f"{own}/IntervalBlock" for own in entry.links.get("self", [])))
    }
    blocks: dict[tuple[str, str, int, int], list[float]] = {}
    latest: dict[str, str] = next(iter(types.values()), {})
    for entry in entries:
        latest = entry.fields if "ReadingType" in entry.kinds else latest
        home = entry.links.get("up", [entry.links.get("self", [""])[0].rpartition("/")[0]])[0]
        kind = type_by_link.get(home, latest)
        unit = _UNITS.get(kind.get("uom", "")) or (None if "uom" in kind else hints.unit)
        # Daily totals often come with the intervals, and gas with the electricity.
        if entry.readings and unit and kind.get("commodity", "1") in ("0", "1", "2") and entry.readings[1] <= 3600:
            key = (f"{home if home in type_by_link else ''} {kind.get('flowDirection', '1')}", unit.lower())
            blocks.setdefault((*key, _whole(kind, "powerOfTenMultiplier", 12), int(entry.readings[1])), []).extend(
                entry.readings
            )
    if not blocks:
        raise BadFile(
            "it has no Green Button readings of electricity, of an hour or less and with a unit: download interval "
            "data, or give --unit"
        )
    if len({key[3] for key in blocks}) > 1 or 3600 % (step_s := max(next(iter(blocks))[3], 1)):
        raise BadFile("its readings are not of one length that divides an hour: download a span with one")
    for keep in (lambda key: key[1] == "wh", lambda key: not key[0].endswith(f" {_NET}")):  # Count nothing twice.
        blocks = {key: values for key, values in blocks.items() if keep(key)} or blocks

    zone, notes = _zone(next((e.fields for e in entries if "LocalTimeParameters" in e.kinds), {}), hints)
    channels = []
    for (name, unit_name, exponent, _), values in blocks.items():
        starts_s, durations_s, amounts = np.array(values).reshape(-1, 3).T
        if (durations_s != step_s).any() or not ((starts_s > 3e7) & (starts_s < 7e9)).all():
            raise BadFile("a reading has another length than the rest, or an impossible time: download it again")
        offset_s = offsets_in(zone, utc_s := starts_s.astype(np.int64))
        kw = to_kw(amounts * 10.0**exponent, UNITS[unit_name], step_s)
        channels.append(Channel(utc_s + offset_s, offset_s, kw, name.endswith(f" {_REVERSE}")))
    if (imports := len({key[0] for key in blocks if not key[0].endswith(f" {_REVERSE}")})) > 1:
        notes.append(f"Its {imports} import channels are added together.")
    unit_name, exponent = next(iter(blocks))[1:3]
    shown = UNITS[unit_name].name + (f" x 10^{exponent}" if exponent else "")
    return assemble(channels, step_s, Origin("Green Button XML", shown, "start", str(zone), notes))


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
                reading = None
            elif reading is not None:
                reading[name] = (element.text or "").strip()
            elif name == "link":
                entry.links.setdefault(element.get("rel", ""), []).append(element.get("href", ""))
            elif name == "entry" or not parents:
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
