"""What advice may know of the hours ahead: what is billed in them, and how earlier days went on from here."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.policies.demand_log import Days
from edge_agent.policies.reservoir import Floats, Reservoir

Mask = NDArray[np.bool_]


class Stake(NamedTuple):
    """One demand charge. Masks start with the open interval, and energies are in kWh per interval.

    Attributes:
        billed: What the period will be billed for in any case.
        peaks: The lowest peak that each recent window allowed, oldest first.
        windows_left: In this billing period, after today's.
    """

    inside: Mask
    price: float
    billed: float
    peaks: tuple[float, ...]
    windows_left: int


@dataclass(frozen=True)
class Outlook:
    stakes: tuple[Stake, ...]
    may_charge: Mask
    reservoir: Reservoir
    earlier: Days
    today: Floats
    """Today's demands before the open interval, with NaN for any that was not measured."""
    interval_h: float

    @property
    def billed(self) -> Mask:
        inside: Mask = np.logical_or.reduce([stake.inside for stake in self.stakes])
        return inside
