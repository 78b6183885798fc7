"""The ratings of the energy store: all units together, or one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class StorageRating:
    """A store's ratings: `power_kw` at the meter, `energy_kwh` on its nameplate."""

    DEFAULT_RESERVE_PCT: ClassVar[float] = 10.0
    DEFAULT_EFFICIENCY: ClassVar[float] = 0.95

    power_kw: float
    energy_kwh: float
    reserve_pct: float = 0.0
    efficiency: float = 1.0
    wear_cost_per_kwh: float = 0.0
    spare_kvar: float = 0.0
    """The reactive power that the agent may have it supply, at any real power."""

    @property
    def usable_kwh(self) -> float:
        """The paper's c: what a full store delivers, after reserve and losses."""
        return self.energy_kwh * (1 - self.reserve_pct / 100) * self.efficiency

    @classmethod
    def combined(cls, stores: Iterable[StorageRating]) -> StorageRating:
        each = list(stores)
        usable_kwh = sum(store.usable_kwh for store in each)
        wear_cost = sum(store.usable_kwh * store.wear_cost_per_kwh for store in each) / usable_kwh
        return cls(
            sum(store.power_kw for store in each),
            usable_kwh,
            wear_cost_per_kwh=wear_cost,
            spare_kvar=sum(store.spare_kvar for store in each),
        )


@dataclass(frozen=True)
class Recharge:
    """`efficiency` is from the grid and back to it. Without `max_import_kw`, the highest known load takes its place."""

    power_kw: float
    efficiency: float = 1.0
    max_import_kw: float | None = None
    max_export_kw: float = 0.0
    in_windows: bool = False
    """Whether the policy may recharge in billed hours, although the day has others."""
    batteries: StorageRating | None = None
    """The ratings of the batteries alone, where a fuel cell stands beside them."""
