"""The one entry to every format."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from pathlib import Path

from edge_agent.errors import UserError
from edge_agent.load_files.archives import (
    ZIP_MARK,
    Part,
    members,
    open_archive,
    read_parts,
    require_small_workbooks,
    sheets,
)
from edge_agent.load_files.choice.choose import choose
from edge_agent.load_files.formats.cmep import is_cmep, read_cmep
from edge_agent.load_files.formats.green_button import read_green_button
from edge_agent.load_files.formats.mscons import is_mscons, read_mscons
from edge_agent.load_files.formats.nem12 import is_nem12, read_nem12
from edge_agent.load_files.formats.sdat import read_sdat
from edge_agent.load_files.hints import BadFile, Hints, NoReadings
from edge_agent.load_files.series import Readings, ReadLog, Series
from edge_agent.load_files.tables.csv_rows import code_page, csv_rows, separator_of
from edge_agent.load_files.tables.sheets import read_sheet
from edge_agent.text_file import decode_text, read_bytes

MAX_MIB = 256
_PACKED = {b"\xd0\xcf\x11\xe0": "an old .xls workbook", b"\x1f\x8b": "packed with gzip"}


def read_readings(path: Path, hints: Hints | None = None) -> Readings:
    hints, log = hints or Hints(), ReadLog()
    try:
        return choose(_series(read_bytes(path, MAX_MIB), hints, log, is_member=False), hints, log)
    except BadFile as error:
        raise UserError(f"{path}{f', line {error.line}' if error.line else ''}: {error}") from error


def _series(data: bytes, hints: Hints, log: ReadLog, is_member: bool = True) -> list[Series]:
    for magic, kind in _PACKED.items():
        if data.startswith(magic):
            raise BadFile(f"it is {kind}: save the readings as xlsx or CSV")
    if data.startswith(b"%PDF"):
        raise NoReadings("it is a PDF: save the readings as xlsx or CSV")
    if data.startswith(ZIP_MARK):
        return _unpacked(data, hints, log, is_member)
    try:
        text = decode_text(data, "it", fallback=code_page(data))
    except UserError as error:
        raise NoReadings(str(error)) from error
    if text[:1000].lstrip().startswith("<"):
        if "ValidatedMeteredData" in text[:2000]:
            return read_sdat(text, hints, log)
        if is_member and "IntervalReading" not in text:  # A style sheet, or a page to print.
            raise NoReadings("it has no Green Button readings: download interval data")
        return read_green_button(text, hints, log)
    for is_format, read in ((is_mscons, read_mscons), (is_cmep, read_cmep), (is_nem12, read_nem12)):
        if is_format(text):
            return read(text, hints, log)
    separator = separator_of(text)
    return read_sheet(partial(csv_rows, text, separator), separator, hints, log)


def _unpacked(data: bytes, hints: Hints, log: ReadLog, is_member: bool) -> list[Series]:
    archive = open_archive(data)
    parts: Iterable[Part]
    if "xl/workbook.xml" in archive.namelist():
        parts = ((title, partial(read_sheet, rows, ",", hints)) for title, rows in sheets(data))
    elif is_member:
        raise BadFile("it is a zip inside a zip: unpack it")
    else:
        require_small_workbooks(archive)
        parts = ((name, partial(_series, content, hints)) for name, content in members(archive))
    return read_parts(parts, hints, log)
