"""Zip files, and workbooks, which are zip files too."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any

from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.series import printable
from edge_agent.load_files.tables.table import Row

ZIP_MARK = b"PK\x03\x04"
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
    if len(archive.infolist()) > MAX_MEMBERS:
        raise BadFile(f"it holds more than the limit of {MAX_MEMBERS:,} files: unpack it, and give the readings alone")
    size = sum(member.file_size for member in archive.infolist())
    if size > min(MAX_UNPACKED_MIB * 2**20, max(MAX_RATIO * len(data), 2**23)):
        limit = f"{MAX_UNPACKED_MIB} MiB or {MAX_RATIO} times its size"
        raise BadFile(f"it unpacks to {size / 2**20:,.0f} MiB, past the limit of {limit}: save the readings as CSV")
    return archive


def require_small_workbooks(archive: zipfile.ZipFile) -> None:
    """The workbooks in a zip share one limit."""
    inner = (open_archive(data) for _, data in members(archive) if data.startswith(ZIP_MARK))
    if sum(member.file_size for each in inner for member in each.infolist()) > MAX_UNPACKED_MIB * 2**20:
        raise BadFile(f"its workbooks unpack to more than the limit of {MAX_UNPACKED_MIB} MiB: give one of them")


def members(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    for member in archive.infolist():
        if member.is_dir() or "__MACOSX" in member.filename:
            continue
        try:
            data = archive.read(member)
        except Exception as error:  # Each way of packing has an exception of its own.
            raise BadFile(f"it cannot be unpacked ({printable(str(error))}): unpack it yourself") from error
        yield member.filename, data


def sheets(data: bytes) -> Iterator[tuple[str, Callable[[], Iterator[Row]]]]:
    """Each one's title, and a function that gives its rows."""
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):
        with _blaming_the_workbook():
            book = load_workbook(io.BytesIO(data), True, data_only=True)
        with closing(book):
            for sheet in book.worksheets:
                yield sheet.title, partial(_rows, sheet)


@contextmanager
def _blaming_the_workbook() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise BadFile(f"it is a damaged workbook ({str(error)[:80]}): save it again as xlsx or CSV") from error


def _rows(sheet: Any) -> Iterator[Row]:
    with _blaming_the_workbook():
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
