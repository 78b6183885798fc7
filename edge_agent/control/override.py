"""An override is a command that replaces the policy but never the limiter. It always expires."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

MAX_DURATION_S = 86_400

Action = Literal["hold", "discharge", "limit", "charge"]
Source = Literal["operator", "remote"]
"""A remote command comes from a control system and lasts while its heartbeat does. An operator outranks it."""


@dataclass(frozen=True)
class Override:
    action: Action
    kw: float
    from_s: float
    until_s: float
    who: str
    why: str
    source: Source = "operator"

    def __str__(self) -> str:
        return {
            "hold": "hold the storage at 0 kW",
            "discharge": f"discharge {self.kw:g} kW",
            "limit": f"keep each interval's average import under {self.kw:g} kW",
            "charge": f"charge at up to {self.kw:g} kW",
        }[self.action]
