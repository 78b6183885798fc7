"""What the user can say about a file that does not say it itself, and how a fault in one is reported."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal


@dataclass(frozen=True)
class Hints:
    unit: str | None = None
    stamps: Literal["start", "end"] | None = None
    dates: Literal["day-first", "month-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    column: str | None = None
    zone: tzinfo | None = None


class BadFile(Exception):
    """The message names the cause and the fix. The reader adds the file's name."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.line = line
