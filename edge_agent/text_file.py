"""Reads a text file as people save it: with a byte-order mark, in UTF-16, or in a Windows code page."""

from __future__ import annotations

import codecs
from pathlib import Path

from edge_agent.errors import UserError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_mib: int) -> str:
    """The file's text with Unix line ends. Bytes that are not valid in its encoding become U+FFFD."""
    try:
        with path.open("rb") as file:
            data = file.read(max_mib * 2**20 + 1)
    except FileNotFoundError as error:
        raise UserError(f"{path} does not exist: check the path") from error
    except OSError as error:
        raise UserError(f"cannot read {path} ({error.strerror}): give a file that you may read") from error
    if len(data) > max_mib * 2**20:
        raise UserError(f"{path} is larger than the limit of {max_mib} MiB: check that it is the right file")
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text:
        raise UserError(f"{path} is not a text file: save it as plain UTF-8 text")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in data[:4]]  # Text that opens in ASCII gives unmarked UTF-16 away.
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"
