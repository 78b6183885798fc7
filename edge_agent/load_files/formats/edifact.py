"""Splits an EDIFACT interchange into segments."""

from __future__ import annotations

import re
from collections.abc import Iterator

from edge_agent.load_files.hints import BadFile

Segment = list[list[str]]
"""Its elements, each with its components. The first three of each are always there, if only empty."""

_USUAL_ADVICE = "UNA:+.? '"
MAX_SEGMENT_CHARACTERS = 10_000
_ELEMENT_END, _COMPONENT_END = "\x1d", "\x1f"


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
