"""The one entry to every format."""

from __future__ import annotations

from pathlib import Path

from edge_agent.errors import UserError
from edge_agent.load_files.archives import only_member, open_archive, workbook_table
from edge_agent.load_files.charging_sessions import read_sessions, stays_s
from edge_agent.load_files.green_button import read_green_button
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.long_layout import read_long
from edge_agent.load_files.nem12 import is_nem12, read_nem12
from edge_agent.load_files.readings import Readings
from edge_agent.load_files.table import Table, csv_table
from edge_agent.load_files.wide_layout import find_blocks, read_wide
from edge_agent.text_file import decode_text, read_bytes

MAX_MIB = 256
_NOT_READ = {b"\xd0\xcf\x11\xe0": "an old .xls workbook", b"%PDF": "a PDF", b"\x1f\x8b": "packed with gzip"}


def read_readings(path: Path, hints: Hints | None = None) -> Readings:
    try:
        return _read(read_bytes(path, MAX_MIB), str(path), hints or Hints(), may_unpack=True)
    except BadFile as error:
        raise UserError(f"{path}{f', line {error.line}' if error.line else ''}: {error}") from error


def _read(data: bytes, name: str, hints: Hints, may_unpack: bool) -> Readings:
    for magic, kind in _NOT_READ.items():
        if data.startswith(magic):
            raise BadFile(f"it is {kind}: save the readings as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        archive = open_archive(data)
        if "xl/workbook.xml" in archive.namelist():
            return _from_table(workbook_table(data), hints)
        if not may_unpack:
            raise BadFile("it is a zip inside a zip: unpack it")
        return _read(only_member(archive), name, hints, may_unpack=False)
    text = decode_text(data, name, fallback="cp1252")
    if text[:1000].lstrip().startswith("<"):
        return read_green_button(text, hints)
    return read_nem12(text, hints) if is_nem12(text) else _from_table(csv_table(text), hints)


def _from_table(table: Table, hints: Hints) -> Readings:
    if blocks := find_blocks(table):
        return read_wide(table, blocks, hints)
    if (lengths_s := stays_s(table, hints)) is not None:
        return read_sessions(table, lengths_s, hints)
    return read_long(table, hints)
