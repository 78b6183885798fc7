"""Numbers as spreadsheets write them. A whole column settles what one cell leaves open."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from edge_agent.load_files.hints import BadFile, Hints, is_among
from edge_agent.load_files.words import says

MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"})
LARGEST = 1e15

_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?")
UNIT_AFTER = re.compile(r"(?<=\d) ?([kM]?(?:W|var|VA)h?)$", re.I)
_DECORATION = re.compile(rf"(?<=\d)[ '\u2019](?=\d{{3}})|{UNIT_AFTER.pattern}", re.I)
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}


def bare(cell: str) -> str:
    if cell.isascii() and _NUMBER.fullmatch(cell):
        return cell
    text = _DECORATION.sub("", unicodedata.normalize("NFKC", cell[:80]).replace("\u2212", "-").strip())
    negative = _ACCOUNTANTS_MINUS.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(bare(cell)) is not None


def parse_numbers(cells: Sequence[str], lines: Sequence[int], separator: str, hints: Hints) -> NDArray[np.float64]:
    """NaN where a value is missing."""
    texts = {cell: bare(cell) for cell in dict.fromkeys(cells)}
    decimal = {"point": ".", "comma": ","}[hints.decimal] if hints.decimal else _decimal_mark(texts, separator)
    if not decimal:
        cell = next(cell for cell, text in texts.items() if _is_marked(text))
        problem = f"in {cell!r}, the mark could be for thousands or for decimals: give --decimal point or comma"
        raise BadFile(problem, lines[cells.index(cell)])
    values = {cell: _value(text, decimal) for cell, text in texts.items()}
    for cell in [cell for cell, value in values.items() if math.isinf(value)]:
        if not says("flag_missing", cell) and not is_among([cell], hints.missing):
            fix = f"write it like 123{decimal}4, or leave it empty"
            raise BadFile(f"{cell[:40]!r} is not a number: {fix}", lines[cells.index(cell)])
        values[cell] = math.nan
    return np.fromiter(map(values.__getitem__, cells), float, len(cells))


def possible_values(cell: str) -> set[float]:
    """Of a number that stands alone, with no column to settle its decimal mark."""
    return {value for mark in ".," if math.isfinite(value := _value(bare(cell), mark))}


def last_digit(values: NDArray[np.float64]) -> float:
    """What the values were rounded to, if that is a millionth or more."""
    some = values[~np.isnan(values)]
    some = some[:: len(some) // 1000 + 1]
    return next((10.0**-digits for digits in range(7) if np.abs(some - some.round(digits)).max(initial=0) < 1e-8), 0.0)


def shown_decimal_mark(texts: Iterable[str]) -> str | None:
    """From the first number that can be read in one way only."""
    for text in filter(_is_marked, texts):
        mark = max(".,", key=text.rfind)
        if text.count(mark) > 1:
            return "," if mark == "." else "."
        if not _GROUPED[mark].fullmatch(text):
            return mark
    return None


def _is_marked(text: str) -> bool:
    return ("." in text or "," in text) and _NUMBER.fullmatch(text) is not None


def _decimal_mark(texts: dict[str, str], separator: str) -> str | None:
    if mark := shown_decimal_mark(texts.values()):
        return mark
    marked = {cell: text for cell, text in texts.items() if _is_marked(text)}
    # All that is left looks like 1,234 or 1.234. A fixed three decimals would mark every value.
    usual = "," if separator == ";" else "."
    all_marked = all(cell in marked or not _NUMBER.fullmatch(text) for cell, text in texts.items())
    if any(usual not in text and not (all_marked and "." in text) for text in marked.values()):
        return None
    return "." if not marked or any("." in text for text in marked.values()) else usual


def _value(text: str, decimal: str) -> float:
    """Infinite if it is not a number."""
    if text.lower() in MISSING:
        return math.nan
    thousands = "," if decimal == "." else "."
    whole, mark, fraction = text.partition(decimal)
    if not _NUMBER.fullmatch(text) or (thousands in whole and not _GROUPED[thousands].fullmatch(whole)):
        return math.inf
    try:
        value = float(whole.replace(thousands, "") + "." * bool(mark) + fraction.replace(".", "!"))
    except ValueError:
        return math.inf
    return value if abs(value) < LARGEST else math.inf
