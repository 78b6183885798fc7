"""The rows of a CSV file, whatever its code page and separator are, and the limits on any table."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.tables.table import SAMPLE_ROWS, Row
from edge_agent.load_files.times import is_serial, split_date
from edge_agent.load_files.words import known_word_count

MAX_ROWS = 3_000_000
MAX_COLUMNS = 3_000
MAX_CELLS = 40_000_000
_LATIN = ("cp1252", "cp1250", "cp1257", "cp1254")
_OTHER = ("cp932", "gb18030", "cp949", "cp950", "cp1251", "cp1253", "cp1255", "cp1256", "cp874")
_MAX_CELLS = 60
_CELL_WITH_HIGH_BYTE = re.compile(rb"(?<![^,;\t\r\n])[^,;\t\r\n\x80-\xff]{0,100}[\x80-\xff][^,;\t\r\n]{0,100}")


def separator_of(text: str) -> str:
    head = [line[:50_000] for line in islice(io.StringIO(text[: 2**24]), SAMPLE_ROWS)]

    def rows_with_readings(separator: str) -> int:
        rows = (next(csv.reader([line], delimiter=separator), [])[:12] for line in head)
        cleaned = ([_clean(cell) for cell in row] for row in rows)
        return sum(len(row) > 1 and any(split_date(cell) or is_serial(cell) for cell in row) for row in cleaned)

    counts = {separator: rows_with_readings(separator) for separator in "\t;|,"}
    if any(counts.values()):
        return max(counts, key=counts.__getitem__)
    # Without dates to go by, a comma comes last: it may be a decimal mark.
    return next((mark for mark in "\t;|" if 2 * sum(mark in line for line in head) > len(head)), ",")


def csv_rows(text: str, separator: str) -> Iterator[Row]:
    if text.count("\n") > MAX_ROWS:
        raise _past_the_limit(MAX_ROWS + 1)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        for row in reader:
            yield reader.line_num, [_clean(cell) for cell in row]
    except csv.Error as error:
        raise BadFile(f"this is not CSV ({error}): look for a stray quote", reader.line_num) from error


def _clean(cell: str) -> str:
    cell = cell.strip()
    if not cell.isascii():
        cell = re.sub(r"[\u200b-\u200f\ufeff]", "", cell).replace("\u202f", " ").replace("\xa0", " ").strip()
    return cell[2:-1] if cell.startswith('="') else cell.removeprefix("'")


def filled_rows(rows: Iterable[Row]) -> Iterator[Row]:
    cells, widest = 0, 0
    for count, row in enumerate(rows):
        widest = max(widest, len(row[1]))
        cells += widest
        if count >= MAX_ROWS or widest > MAX_COLUMNS or cells > MAX_CELLS:
            raise _past_the_limit(row[0])
        if any(row[1]):
            yield row


def _past_the_limit(line: int) -> BadFile:
    limits = f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
    return BadFile(f"it is past the limit of {limits}: split it", line)


def code_page(data: bytes) -> str:
    """The one in which the most words are known. A file of numbers has too little text for statistics alone."""
    try:
        data.decode()
    except UnicodeDecodeError:
        cells = list(islice(dict.fromkeys(_CELL_WITH_HIGH_BYTE.findall(data[: 2**22])), _MAX_CELLS))
    else:
        return "utf-8"
    pages = [*_LATIN, *_OTHER]
    if any(re.search(rb"[\x80-\xff]{4}", cell) for cell in cells):  # No word in Latin letters has such a run.
        from charset_normalizer import from_bytes

        likely = from_bytes(b" ".join(cells), cp_isolation=list(_OTHER))
        pages = [*(match.encoding for match in likely), *pages]

    def known_words(page: str) -> int:
        try:
            return sum(known_word_count(cell.decode(page)) for cell in cells)
        except UnicodeDecodeError:
            return -1

    return max(pages, key=known_words)
