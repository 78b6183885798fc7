"""An operator's command. It replaces the policy, never the limiter, and always expires."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

MAX_DURATION_S = 86_400

Action = Literal["hold", "discharge", "limit", "charge"]


@dataclass(frozen=True)
class Override:
    action: Action
    kw: float
    from_s: float
    until_s: float
    who: str
    why: str

    def __str__(self) -> str:
        return {
            "hold": "hold the storage at 0 kW",
            "discharge": f"discharge {self.kw:g} kW",
            "limit": f"keep each interval's average import under {self.kw:g} kW",
            "charge": f"charge at up to {self.kw:g} kW",
        }[self.action]
