"""From bytes to rows of cells, whether they are CSV, a workbook, a zip, XML, JSON or a web page."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from edge_agent.errors import UserError
from edge_agent.load_files.archives import ZIP_MARK, members, open_archive, sheets
from edge_agent.load_files.hints import BadFile, NoReadings
from edge_agent.load_files.tables.csv_rows import code_page, csv_rows, filled_rows, separator_of
from edge_agent.load_files.tables.table import Row
from edge_agent.price_files.documents import MAX_CELLS, json_rows, xml_rows
from edge_agent.price_files.markets import HEAD_ROWS
from edge_agent.price_files.web_tables import html_rows
from edge_agent.text_file import decode_text

MAX_MIB = 32
_NOT_READ = {b"\xd0\xcf\x11\xe0": "an old .xls workbook", b"\x1f\x8b": "packed with gzip", b"%PDF": "a PDF"}


class Source(NamedTuple):
    """A file, or one part of a zip or a workbook."""

    name: str
    rows: list[Row]
    separator: str = ","


def sources_in(data: bytes, most_rows: int | None = None) -> list[Source]:
    """`most_rows` is for each."""
    found, cells = [], 0
    for name, rows, separator in _parts(data, ""):
        found.append(Source(name, [], separator))
        for row in islice(filled_rows(rows), most_rows):
            if (cells := cells + len(row[1])) > MAX_CELLS:
                raise BadFile(f"it is past the limit of {MAX_CELLS:,} cells: keep one zone, or a shorter time")
            found[-1].rows.append(row)
    return found


def _parts(data: bytes, name: str) -> Iterator[tuple[str, Iterator[Row], str]]:
    if not data.startswith(ZIP_MARK):
        try:
            yield name, *_text_rows(data)
        except NoReadings:
            if not name:  # A zip may hold a PDF of terms beside the prices.
                raise
        return
    archive = open_archive(data)
    if "xl/workbook.xml" in archive.namelist():
        yield from ((f"{name} {title}".strip(), rows(), ",") for title, rows in sheets(data))
    elif name:
        raise BadFile("it is a zip inside a zip: unpack it")
    elif sum(member.file_size for member in archive.infolist()) > MAX_MIB * 2**20:
        raise BadFile(f"it unpacks to more than the limit of {MAX_MIB} MiB: keep one zone, or a shorter time")
    else:
        for member, content in members(archive):
            yield from _parts(content, member)


def _text_rows(data: bytes) -> tuple[Iterator[Row], str]:
    """With the separator of their cells."""
    for mark, kind in _NOT_READ.items():
        if data.startswith(mark):
            raise NoReadings(f"it is {kind}: save the prices as xlsx or CSV")
    try:
        text = decode_text(data, "it", fallback=code_page(data))
    except UserError as error:
        raise NoReadings(str(error)) from error
    opening = "".join(text[:1000].split())
    if re.search(r"<(html|table)\b", text[:1000], re.I) and opening.startswith("<"):
        return html_rows(text), ","
    if opening.startswith("<"):
        return xml_rows(text), ","
    if opening.startswith(('{"', "{}", "[{", "[[", "[]")):
        return json_rows(text), ","
    separator = separator_of(text)
    head = [cells for _, cells in islice(csv_rows(text, separator), HEAD_ROWS) if any(cells)]
    if all(len(cells) == 1 for cells in head):
        # A spreadsheet that expects another separator keeps each line in one cell, and saves it in quotes.
        text = "\n".join(separator.join(cells) for _, cells in csv_rows(text, separator))
        separator = separator_of(text)
    return csv_rows(text, separator), separator
