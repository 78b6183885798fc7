"""The one exception that is shown to users without a traceback."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(Exception):
    """Something that the user can put right. The message names the cause and the fix."""

    def __init__(self, message: str, exit_code: int = 1) -> None:
        super().__init__(message)
        self.exit_code = exit_code


def suggest(word: str, choices: Iterable[str], otherwise: str | None = None) -> str:
    """The fix for a name that is not among `choices`."""
    names = sorted(choices)
    if close := get_close_matches(word[:100], names, n=1):
        return f"did you mean {close[0]!r}?"
    return otherwise or f"use one of: {', '.join(names)}"
