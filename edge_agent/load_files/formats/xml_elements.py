"""Streams an XML file, and drops each element once it is read, so that memory follows the readings alone."""

from __future__ import annotations

import io
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from edge_agent.load_files.hints import BadFile

MAX_DEPTH = 40


def elements(text: str) -> Iterator[tuple[list[str], str, dict[str, str]]]:
    """As each element ends: the names from the root down to it, its text and its attributes."""
    path, parents = list[str](), list[Element]()
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True):
            if event == "start":
                path.append(element.tag.rpartition("}")[2])
                parents.append(element)
                if len(path) > MAX_DEPTH:
                    raise BadFile(f"it is nested too deeply, past the limit of {MAX_DEPTH} levels: download it again")
                continue
            yield path, (element.text or "").strip(), element.attrib
            del path[-1], parents[-1]
            if parents:
                del parents[-1][:]
    except DefusedXmlException as error:
        raise BadFile("it declares a DTD or entities, which meter data never does: download it again") from error
    except ParseError as error:
        raise BadFile(f"it is not well-formed XML ({error}): download it again") from error
