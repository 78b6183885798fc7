"""The rows of a web page's tables. Nord Pool's yearly files are such pages, though their names end in .xls."""

from __future__ import annotations

from collections.abc import Iterator
from html.parser import HTMLParser

from edge_agent.load_files.hints import BadFile, NoReadings
from edge_agent.load_files.tables.table import Row

MAX_TAG = 2**18
"""The characters of one tag, comment or script. An unclosed one would make the parser slow."""


class _Cells(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Row] = []
        self._is_in_cell = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append((self.getpos()[0], []))
            self._is_in_cell = False
        elif tag in ("td", "th") and self.rows:
            self.rows[-1][1].append("")
            self._is_in_cell = True

    def handle_endtag(self, tag: str) -> None:
        self._is_in_cell &= tag not in ("td", "th", "tr", "table")

    def handle_data(self, data: str) -> None:
        if self._is_in_cell:
            self.rows[-1][1][-1] += data


def html_rows(text: str) -> Iterator[Row]:
    parser = _Cells()
    for start in range(0, len(text), MAX_TAG):
        parser.feed(text[start : start + MAX_TAG])
        if len(parser.rawdata) > MAX_TAG:
            raise BadFile("it is a web page that cannot be read: open it in a spreadsheet, and save it as xlsx or CSV")
    rows = [(line, [" ".join(cell.split()) for cell in cells]) for line, cells in parser.rows]
    if not rows:
        raise NoReadings("it is a web page with no table: download the prices again")
    return iter(rows)
