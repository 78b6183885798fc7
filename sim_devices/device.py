"""What every simulated device offers to a server."""

from __future__ import annotations

from collections.abc import Collection
from typing import Protocol


class Device(Protocol):
    @property
    def units(self) -> Collection[int]:
        """The Modbus unit ids that it answers to."""

    def refresh(self) -> None:
        """Bring the registers up to the plant's time."""

    def read(self, unit: int, table: str, span: range) -> list[int] | None:
        """None refuses the read."""

    def write(self, unit: int, address: int, words: list[int]) -> bool:
        """False refuses the write."""

    def forget(self) -> None:
        """Drop whatever it was commanded, as a restart would."""
