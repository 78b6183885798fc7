"""Reads the rows of a damaged SQLite file page by page.

A query stops at the first bad page, and never reaches the pages below it. Here a bad page costs only its own rows.
The layout is that of https://www.sqlite.org/fileformat.html. SQLite's own `.recover` is not part of the library.
"""

from __future__ import annotations

import sqlite3
import struct
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, BinaryIO, NamedTuple

MAGIC = b"SQLite format 3\0"
DEFAULT_PAGE_BYTES = 4096
INDEX_INTERIOR, INDEX_LEAF, TABLE_LEAF = 2, 10, 13
"""The kinds of page that hold rows. A table WITHOUT ROWID is stored as an index."""

_PYTHON_TYPES: dict[str, tuple[type, ...]] = {"INTEGER": (int,), "INT": (int,), "REAL": (int, float), "TEXT": (str,)}
_MALFORMED = (IndexError, ValueError, struct.error)


class Column(NamedTuple):
    name: str
    types: tuple[type, ...]
    is_required: bool


class Table(NamedTuple):
    """`columns` are in the order in which they are stored."""

    name: str
    has_rowid: bool
    columns: Sequence[Column]

    def fits(self, has_rowid: bool, types: Sequence[type]) -> bool:
        """A row that was written before a column was added lacks that column."""
        if has_rowid != self.has_rowid or len(types) > len(self.columns):
            return False
        if any(column.is_required for column in self.columns[len(types) :]):
            return False
        return all(kind in column.types for kind, column in zip(types, self.columns, strict=False))


class DamagedFile:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        header = file.read(100)
        self._header = header if len(header) == 100 and header.startswith(MAGIC) else bytes(100)
        page_bytes = int.from_bytes(self._header[16:18])
        self._page_bytes = page_bytes if page_bytes >= 512 and page_bytes.bit_count() == 1 else DEFAULT_PAGE_BYTES
        self._pages = range(1, -(-file.seek(0, 2) // self._page_bytes) + 1)
        self.format = int.from_bytes(self._header[60:64])
        """Zero if the header is lost."""

    def copy_rows(self, target: sqlite3.Connection) -> None:
        """A page does not name its table, but no two of the tables have rows of the same shape."""
        tables = list(_tables_of(target))

        @lru_cache
        def statement(has_rowid: bool, types: tuple[type, ...]) -> str | None:
            for table in tables:
                if table.fits(has_rowid, types):
                    names = ["rowid"] * has_rowid + [column.name for column in table.columns[: len(types)]]
                    return (
                        f"INSERT OR IGNORE INTO {table.name} ({', '.join(names)}) VALUES (?{', ?' * (len(names) - 1)})"
                    )
            return None

        for rowid, values in self._rows():
            if insert := statement(rowid is not None, tuple(map(type, values))):
                if rowid is not None:
                    # An INTEGER PRIMARY KEY is the rowid, and is stored as NULL.
                    values = [rowid, rowid if values[0] is None else values[0], *values[1:]]
                target.execute(insert, values)

    def _rows(self) -> Iterator[tuple[int | None, list[Any]]]:
        free = self._free_pages()
        for number in self._pages[1:]:  # The first page holds only the schema.
            page = self._page(number)
            if number in free or page[0] not in (INDEX_INTERIOR, INDEX_LEAF, TABLE_LEAF):
                continue
            first = 12 if page[0] == INDEX_INTERIOR else 8
            for pointer in range(first, min(first + 2 * int.from_bytes(page[3:5]), len(page)), 2):
                try:
                    yield self._cell(page, int.from_bytes(page[pointer : pointer + 2]))
                except _MALFORMED:
                    continue

    def _free_pages(self) -> set[int]:
        """These may still hold rows that were deleted."""
        free: set[int] = set()
        trunk = int.from_bytes(self._header[32:36])
        while trunk in self._pages and trunk not in free:
            page = self._page(trunk).ljust(self._page_bytes, b"\0")
            following, count, *leaves = struct.unpack(f">{self._page_bytes // 4}I", page)
            free |= {trunk, *leaves[:count]}
            trunk = following
        return free

    def _cell(self, page: bytes, at: int) -> tuple[int | None, list[Any]]:
        rowid = None
        size, at = _varint(page, at + 4 if page[0] == INDEX_INTERIOR else at)
        if page[0] == TABLE_LEAF:
            rowid, at = _varint(page, at)
        here = self._bytes_on_page(size, page[0])
        record, overflow = page[at : at + here], page[at + here : at + here + 4]
        for _ in self._pages:  # A damaged chain of overflow pages may be a loop.
            if len(record) >= size or int.from_bytes(overflow) not in self._pages:
                break
            more = self._page(int.from_bytes(overflow))
            record, overflow = record + more[4:], more[:4]
        return rowid, _values(record[:size], size)

    def _bytes_on_page(self, size: int, kind: int) -> int:
        """The rest of a long record is on overflow pages. The formula is in section 1.6 of the file format."""
        usable = self._page_bytes
        most = usable - 35 if kind == TABLE_LEAF else (usable - 12) * 64 // 255 - 23
        least = (usable - 12) * 32 // 255 - 23
        if size <= most:
            return size
        here = least + (size - least) % (usable - 4)
        return here if here <= most else least

    def _page(self, number: int) -> bytes:
        try:
            self._file.seek((number - 1) * self._page_bytes)
            return self._file.read(self._page_bytes)
        except OSError:  # A bad sector is one more lost page.
            return bytes(self._page_bytes)


def _tables_of(connection: sqlite3.Connection) -> Iterator[Table]:
    for name, sql in connection.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'").fetchall():
        has_rowid, columns = not sql.endswith("WITHOUT ROWID"), []
        query = 'SELECT name, type, "notnull", dflt_value FROM pragma_table_info(?) ORDER BY pk = 0, pk, cid'
        for column, declared, not_null, default in connection.execute(query, (name,)):
            types = _PYTHON_TYPES.get(declared, (int,)) + (() if not_null else (type(None),))
            columns.append(Column(column, types, bool(not_null) and default is None))
        yield Table(name, has_rowid, columns)


def _values(record: bytes, size: int) -> list[Any]:
    fields, end = _layout(record[: _varint(record, 0)[0]])
    if not end == size == len(record):
        raise ValueError("the record is not as long as its header says")
    values: list[Any] = []
    for serial_type, start, end in fields:
        if serial_type == 7:
            values.append(struct.unpack_from(">d", record, start)[0])
        elif 1 <= serial_type <= 6:
            values.append(int.from_bytes(record[start:end], signed=True))
        elif serial_type >= 13:
            values.append(record[start:end].decode())
        else:
            values.append({8: 0, 9: 1}.get(serial_type))
    return values


@lru_cache
def _layout(header: bytes) -> tuple[list[tuple[int, int, int]], int]:
    """The serial type, start and end of each value in a record, and the record's length."""
    start, at = _varint(header, 0)
    fields = []
    while at < len(header):
        serial_type, at = _varint(header, at)
        size = (serial_type - 12) // 2 if serial_type >= 12 else (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)[serial_type]
        fields.append((serial_type, start, start + size))
        start += size
    if not fields:
        raise ValueError("the record is empty")
    return fields, start


def _varint(data: bytes, start: int) -> tuple[int, int]:
    """The number, and where the next thing starts. None of ours needs the ninth byte."""
    number = 0
    for at in range(start, start + 8):
        number = number << 7 | data[at] & 0x7F
        if data[at] < 0x80:
            return number, at + 1
    raise ValueError("the number is too long")
