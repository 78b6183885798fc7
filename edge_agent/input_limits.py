"""The limits on a TOML or JSON file, beside its size.

The text is checked before it is parsed, because a parser's time and memory grow with the square of a key's parts or
a number's digits. Each check raises a ValueError that names the limit.
"""

from __future__ import annotations

import json
import re
from typing import Any

MAX_DEPTH = 16
"""Of brackets inside one another, and of the dotted parts of one key."""
MAX_WORD = 100
"""The characters of a number, or of a key without quotes."""
MAX_KEYS = 50_000
"""Of a TOML file. Each part of a dotted key counts, since each costs the parser a table."""
MAX_WHOLE_NUMBER = 2**63 - 1

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?"""
    r"|#[^\n]*+",
    re.DOTALL,
)
_BRACKET = re.compile(r"[\[\]{}]")
_PERHAPS_A_KEY = re.compile(r"[^=,\[\]{}\n]++([=\]])?")
_LONG_WORD = re.compile(rf"[\w.+-]{{{MAX_WORD + 1}}}")
_LONG_KEY = re.compile(rf"\.(?:[^.=,\[\]{{}}\n]*+\.){{{MAX_DEPTH - 1}}}")


def check_toml(text: str) -> None:
    _check_shape(bare := _without_strings(text))
    if sum(1 + match[0].count(".") for match in _PERHAPS_A_KEY.finditer(bare) if match[1]) > MAX_KEYS:
        raise ValueError(f"it has more than the limit of {MAX_KEYS:,} keys: check that it is the right file")


def _without_strings(text: str) -> str:
    """Comments go too, and every line keeps its number."""
    return _STRING_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n") + " ", text)


def _check_shape(bare: str) -> None:
    def refusal(match: re.Match[str], problem: str) -> ValueError:
        line = bare.count("\n", 0, match.start()) + 1
        return ValueError(f"line {line} {problem}: check that it is the right file")

    if match := _LONG_KEY.search(bare):
        raise refusal(match, f"has a key of more than the limit of {MAX_DEPTH} dotted parts")
    if match := _LONG_WORD.search(bare):
        raise refusal(match, f"has a number or a key of more than the limit of {MAX_WORD} characters")
    depth = 0
    for match in _BRACKET.finditer(bare):
        depth = depth + 1 if match[0] in "[{" else max(depth - 1, 0)
        if depth > MAX_DEPTH:
            raise refusal(match, f"nests too deeply, past the limit of {MAX_DEPTH} levels")


def check_values(value: object, key: str = "it") -> None:
    """Refuse what the system cannot take: a NUL in text, which may become a path, and a number past 64 bits."""
    if isinstance(value, dict):
        for inner_key, inner in value.items():
            check_values(inner, repr(inner_key[:40]))
    elif isinstance(value, list):
        for inner in value:
            check_values(inner, key)
    elif isinstance(value, str) and "\0" in value:
        raise ValueError(f"{key} has a NUL character: remove that")
    elif isinstance(value, int) and abs(value) > MAX_WHOLE_NUMBER:
        raise ValueError(f"{key} has a whole number past the limit of 64 bits: give the real value")


def parse_json(text: str) -> Any:
    _check_shape(_without_strings(text))
    found = json.loads(text)
    check_values(found)
    return found
