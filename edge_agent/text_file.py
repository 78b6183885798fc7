"""Reads a text file as people save it: with a byte-order mark, in UTF-16, or in a Windows code page."""

from __future__ import annotations

import codecs
from itertools import islice
from pathlib import Path

from edge_agent.errors import UserError
from edge_agent.ownership import owner_problem
from edge_agent.run_files import note_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_mib: int) -> bytes:
    note_input(path)
    too_large = UserError(f"{path} is larger than the limit of {max_mib} MiB: check that it is the right file")
    try:
        if path.stat().st_size > max_mib * 2**20:
            raise too_large
        with path.open("rb") as file:  # A pipe has no size, so it is read a MiB at a time.
            data = b"".join(islice(iter(lambda: file.read(2**20), b""), max_mib + 1))
    except FileNotFoundError as error:
        raise UserError(f"{path} does not exist: check the path") from error
    except OSError as error:
        cause = owner_problem(path) or f"cannot read {path} ({error.strerror}): give a file that you may read"
        raise UserError(cause) from error
    if len(data) > max_mib * 2**20:
        raise too_large
    return data


def read_text(path: Path, max_mib: int) -> str:
    return decode_text(read_bytes(path, max_mib), str(path))


def decode_text(data: bytes, name: str, fallback: str | None = None) -> str:
    """With Unix line ends. Text that is not valid is read as `fallback`, or else its bad bytes become U+FFFD."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(fallback if fallback and encoding == "utf-8" else encoding, errors="replace")
    if "\0" in text:
        raise UserError(f"{name} is not a text file: save it as plain UTF-8 text")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in data[:4]]  # Text that opens in ASCII gives unmarked UTF-16 away.
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"
