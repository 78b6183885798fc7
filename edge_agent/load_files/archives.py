"""Zip files, and workbooks, which are zip files too."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from typing import Any

from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.table import Row, Table, find_table

MAX_UNPACKED_MIB = 256
MAX_RATIO = 200
"""Load data packs by less than this, and a zip bomb by about 1,000."""
MAX_MEMBERS = 1_000


def open_archive(data: bytes) -> zipfile.ZipFile:
    """The zip module never unpacks more than a member declares, so the declared sizes can be trusted."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise BadFile("it is a damaged zip file or workbook: download it again") from error
    size = sum(member.file_size for member in archive.infolist())
    if size > min(MAX_UNPACKED_MIB * 2**20, max(MAX_RATIO * len(data), 2**23)) or len(archive.infolist()) > MAX_MEMBERS:
        limit = f"{MAX_UNPACKED_MIB} MiB, {MAX_RATIO} times its size or {MAX_MEMBERS:,} files"
        raise BadFile(f"it unpacks to {size / 2**20:,.0f} MiB, past the limit of {limit}: save the readings as CSV")
    return archive


def only_member(archive: zipfile.ZipFile) -> bytes:
    names = [
        name for name in archive.namelist() if not name.endswith(("/", ".xslt", ".xsl")) and "__MACOSX" not in name
    ]
    if len(names) != 1:
        raise BadFile(
            f"it is a zip of {len(names)} files: unpack it and give one, or save a spreadsheet as xlsx or CSV"
        )
    try:
        return archive.read(names[0])
    except Exception as error:  # Each way of packing has an exception of its own.
        raise BadFile(f"it cannot be unpacked ({error}): unpack it yourself") from error


def workbook_table(data: bytes) -> Table:
    """Of the sheets that have one, the largest."""
    from openpyxl import load_workbook

    tables, failure = [], BadFile("it has no sheet")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            closing(load_workbook(io.BytesIO(data), True, data_only=True)) as book,
        ):
            for sheet in book.worksheets:
                try:
                    tables.append((find_table(_rows(sheet), ","), sheet.title))
                except BadFile as error:
                    if error.line:
                        raise
                    failure = error
    except BadFile:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise BadFile(f"it is a damaged workbook ({str(error)[:80]}): save it again as xlsx or CSV") from error
    if not tables:
        raise failure
    table, title = max(tables, key=lambda each: len(each[0].lines) * len(each[0].columns))
    if len(tables) > 1:
        table.notes.append(f"Only its largest sheet, {title!r}, is read: save another as CSV to use that.")
    return table


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Many programs write them wrongly.
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_text(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells


def _text(value: object) -> str:
    if isinstance(value, datetime):
        moment = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        return "24:00" if moment.year == 1900 and moment.time() == time() else moment.isoformat(" ")
    if isinstance(value, timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, float):
        return f"{value:.12e}" if 1 <= abs(value) < 1000 else repr(value)  # 1.234 must not pass for thousands.
    return "" if value is None else str(value).strip()
