"""MSCONS, the EDIFACT message for meter values: LOC names a meter, PIA a channel, and each QTY is a value."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from edge_agent.load_files.clock_changes import at_starts
from edge_agent.load_files.formats.channels import Channel, QualityField
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.quality import Quality
from edge_agent.load_files.series import Form, ReadLog, Series, printable, require_few
from edge_agent.load_files.words import ALL_UNITS, Meaning, meaning_of, unit_of_code

MAX_MIB = 64
_QUALIFIERS: dict[str, Quality] = {
    **dict.fromkeys(("220", "46", "79", "136"), "good"),
    **dict.fromkeys(("67", "201", "Z18", "99"), "estimated"),
    **dict.fromkeys(("20", "ZZZ"), "missing"),
}
_ENERGY_OF_A_STEP, _MEAN_POWER = ("29", "9"), ("5",)
_START, _END, _STEP = "163", "164", "672"
_TIME = re.compile(r"(\d{12})(?:\d\d)?([-+]\d\d?)?")
Segment = list[list[str]]
"""Its elements, each with its components. The first three of each are always there, if only empty."""

_USUAL_ADVICE = "UNA:+.? '"
MAX_SEGMENT_CHARACTERS = 10_000
_ELEMENT_END, _COMPONENT_END = "\x1d", "\x1f"


def is_mscons(text: str) -> bool:
    return re.match(r"\s*(UNA.{6}\s*UNB|UNB\+|UNH\+)", text[:200], re.S) is not None


def read_mscons(text: str, hints: Hints, log: ReadLog) -> list[Series]:
    if len(text) > MAX_MIB * 2**20:
        raise BadFile(f"it is past the limit of {MAX_MIB} MiB for MSCONS: split it")
    channels = _channels(text.strip())
    if not channels:
        raise BadFile("it has no MSCONS values: ask for the load profile (Lastgang)")
    meters = {meter for meter, _ in channels}
    found = []
    for (meter, code), channel in channels.items():
        name = printable(f"{meter} {code}" if len(meters) > 1 else code) or "values"
        meaning = _meaning(code, channel.unit, meter)
        for series in channel.series(name, meaning, Form("MSCONS"), QualityField("QTY", _QUALIFIERS), hints, log):
            found.append(at_starts(replace(series, labels=(meter, code, code.rpartition(":")[2])), hints.zone))
    return found


def _channels(text: str) -> dict[tuple[str, str], Channel]:
    """By meter and OBIS code."""
    channels: dict[tuple[str, str], Channel] = defaultdict(Channel)
    meter, code, is_open = "", "", False
    last: Channel | None = None
    # Some give one start and a step, and no time for each value.
    first_s, offset_s, step_s, count = np.nan, np.nan, np.nan, 0
    for segment in segments(text):
        tag, first = segment[0][0].strip(), segment[1]
        if tag in ("UNH", "UNT"):
            if tag == "UNH" and segment[2][0] != "MSCONS":
                raise BadFile(f"it is an EDIFACT {segment[2][0][:10]!r} message: ask for MSCONS, or for CSV")
            is_open, last = tag == "UNH", None
        elif tag == "LOC" and first[0] in ("172", "90"):
            meter, last = max(segment[2], key=len), None
        elif tag == "LIN":
            code, last, count = "", None, 0
        elif tag == "PIA" and first[0] == "5":
            code = ":".join(segment[2][:2]) if re.fullmatch(r"\d-\d+", segment[2][0]) else segment[2][0]
        elif tag == "QTY":
            last, start_s = channels[meter, code], first_s + count * step_s
            require_few(len(channels))
            last.add(_number(first[1]), start_s, start_s + step_s, first[0], offset_s)
            last.unit, count = first[2] or last.unit, count + 1
        elif tag == "DTM" and first[0] == _STEP:
            step_s = 60 * _number(first[1])
        elif tag == "DTM" and first[0] == _START and last is None:
            first_s, offset_s = _moment(first[1])
        elif tag == "DTM" and first[0] == _START and last:
            last.rows[-3], last.rows[-1] = _moment(first[1])
        elif tag == "DTM" and first[0] == _END and last:
            last.rows[-2] = _moment(first[1])[0]
    if is_open:
        raise BadFile("its last message has no end (UNT), so it was cut short: ask for the file again")
    return channels


def _number(text: str) -> float:
    if not re.fullmatch(r"-?\d{1,15}([.,]\d*)?|", text):
        raise BadFile(f"the quantity {text[:20]!r} is not a number: ask for the file again")
    return float(text.replace(",", ".") or "nan")


@lru_cache(maxsize=4)
def _moment(text: str) -> tuple[float, float]:
    """UTC and the offset. With no offset, the time as it is written and NaN."""
    if not (match := _TIME.fullmatch(text)):
        return np.nan, np.nan  # A date alone belongs to a monthly reading.
    try:
        written = datetime.fromisoformat(f"{match[1][:8]}T{match[1][8:]}").replace(tzinfo=UTC)
    except ValueError as error:
        raise BadFile(f"{text!r} is not a time: ask for the file again") from error
    return written.timestamp() - 3600 * int(match[2] or 0), 3600 * int(match[2]) if match[2] else np.nan


def _meaning(code: str, unit_code: str, meter: str) -> Meaning:
    match = re.match(r"(?:(\d)-\d+:)?(\d+)\.(\d+)\.", code)
    if match and match[1] not in (None, "1"):
        return Meaning("other")
    meaning, unit = meaning_of(code), unit_of_code(unit_code)
    if unit_code and not unit:
        return Meaning("other")
    if not unit and match and match[3] in (*_ENERGY_OF_A_STEP, *_MEAN_POWER):
        unit = ALL_UNITS["kwh" if match[3] in _ENERGY_OF_A_STEP else "kw"]
    meaning = meaning.over(Meaning(unit.quantity if unit else "active", None, unit, meter=meter))
    return meaning.having("certain", "grid") if meaning.flow else meaning.having("unclear")


def segments(text: str) -> Iterator[Segment]:
    advice, body = (text[:9], text[9:]) if text.startswith("UNA") else (_USUAL_ADVICE, text)
    component, element, _, release, _, terminator = tuple(advice[3:].ljust(6))
    if terminator == "\n":
        body += terminator
    else:
        body = body.replace("\n", "")  # Some systems wrap it at 80 characters.
    escape, end = re.escape(release if release != " " else "\0"), re.escape(terminator)
    next_segment = re.compile(rf"((?:{escape}.|[^{escape}{end}]){{0,{MAX_SEGMENT_CHARACTERS}}}+){end}", re.S)
    escaped = re.compile(f"{escape}(.)", re.S)
    to_ends = str.maketrans({element: _ELEMENT_END, component: _COMPONENT_END})
    position = 0
    while match := next_segment.match(body, position):
        position = match.end()
        pieces = escaped.split(match[1])  # Every second piece is a mark that stands for itself.
        pieces[::2] = [piece.translate(to_ends) for piece in pieces[::2]]
        elements = [*"".join(pieces).split(_ELEMENT_END), "", ""]
        yield [[*each.split(_COMPONENT_END), "", ""] for each in elements]
    if body[position:].strip(" \t\n\x1a"):
        raise BadFile("it has a segment with no end, so it was cut short or damaged: ask for the file again")
