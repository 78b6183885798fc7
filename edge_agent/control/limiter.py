"""The last word on every setpoint."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

Limit = Literal["rating", "device", "energy", "export"]


class Limits(NamedTuple):
    rated_kw: float
    device_kw: float | None
    energy_left_kwh: float
    load_kw: float
    run_on_s: float
    """How long a setpoint could go on discharging if no other followed it."""


def limit(wish_kw: float, limits: Limits) -> tuple[float, Limit | None]:
    """The wish within the rate limit, the device's live limit, c and no export; and what cut it."""
    if not wish_kw > 0:  # Also catches NaN.
        return 0.0, None
    ceilings: tuple[tuple[float, Limit], ...] = (
        (limits.rated_kw, "rating"),
        (math.inf if limits.device_kw is None else limits.device_kw, "device"),
        (limits.energy_left_kwh * 3600 / limits.run_on_s, "energy"),
        (limits.load_kw, "export"),
    )
    ceiling_kw, name = min(ceilings, key=lambda ceiling: ceiling[0])
    return (wish_kw, None) if wish_kw <= ceiling_kw else (max(ceiling_kw, 0.0), name)
