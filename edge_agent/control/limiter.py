"""The last word on every setpoint."""

from __future__ import annotations

from typing import Literal, NamedTuple

Limit = Literal["rating", "device", "energy", "export", "headroom", "full"]


class Limits(NamedTuple):
    rated_kw: float
    device_kw: float | None
    energy_left_kwh: float
    load_kw: float
    run_on_s: float
    """How long a setpoint could go on if no other followed it."""
    charge_kw: float = 0.0
    device_charge_kw: float | None = None
    room_kwh: float = 0.0
    headroom_kw: float = 0.0
    """How far the import is under the most that charging may take it to."""


def limit(requested_kw: float, limits: Limits) -> tuple[float, Limit | None]:
    """The wish within the rate limit, the device's live limit, c, no export and the headroom; and what cut it."""
    if requested_kw < 0 < limits.charge_kw:
        charge_kw, name = _least(
            -requested_kw,
            (limits.charge_kw, "rating"),
            (limits.device_charge_kw, "device"),
            (limits.room_kwh * 3600 / limits.run_on_s, "full"),
            (limits.headroom_kw, "headroom"),
        )
        return 0.0 - charge_kw, name
    if not requested_kw > 0:  # Also catches NaN.
        return 0.0, None
    return _least(
        requested_kw,
        (limits.rated_kw, "rating"),
        (limits.device_kw, "device"),
        (limits.energy_left_kwh * 3600 / limits.run_on_s, "energy"),
        (limits.load_kw, "export"),
    )


def _least(requested_kw: float, *ceilings: tuple[float | None, Limit]) -> tuple[float, Limit | None]:
    ceiling_kw, name = min(((kw, name) for kw, name in ceilings if kw is not None), key=lambda ceiling: ceiling[0])
    return (requested_kw, None) if requested_kw <= ceiling_kw else (max(ceiling_kw, 0.0), name)
