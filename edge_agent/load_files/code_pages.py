"""Which code page a file is in, when it is not Unicode."""

from __future__ import annotations

import re
from itertools import islice

from edge_agent.load_files.words import known_word_count

_LATIN = ("cp1252", "cp1250", "cp1257", "cp1254")
_OTHER = ("cp932", "gb18030", "cp949", "cp950", "cp1251", "cp1253", "cp1255", "cp1256", "cp874")
_MAX_CELLS = 60
_CELL_WITH_HIGH_BYTE = re.compile(rb"(?<![^,;\t\r\n])[^,;\t\r\n\x80-\xff]{0,100}[\x80-\xff][^,;\t\r\n]{0,100}")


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
