"""The limiter has the last word on every setpoint, whichever rule asked for it."""

from __future__ import annotations

from typing import Literal, NamedTuple

Limit = Literal["rating", "device", "energy", "export", "headroom", "full"]


class Ceiling(NamedTuple):
    """This is the most that one unit may do in one direction, as a magnitude, and what sets it."""

    kw: float
    cause: Limit | None


NO_CHARGING = Ceiling(0.0, None)


def ceiling(rated_kw: float, device_kw: float | None, energy_kwh: float, run_on_s: float, spent: Limit) -> Ceiling:
    """Return the least of the rating, the device's live limit, and what the energy can sustain.

    A setpoint goes on for `run_on_s` if the agent dies, so it may be at most 3600 * energy_kwh / run_on_s. `spent`
    names that last limit. When charging, `energy_kwh` is the room that is left.
    """
    kw = rated_kw
    cause: Limit = "rating"
    if device_kw is not None and device_kw < kw:
        kw, cause = device_kw, "device"
    if (sustained_kw := energy_kwh * 3600 / run_on_s) < kw:
        kw, cause = sustained_kw, spent
    return Ceiling(kw, cause)


def limit(requested_kw: float, discharge: Ceiling, charge: Ceiling, site_kw: float) -> tuple[float, Limit | None]:
    """Return the setpoint that may be sent, and the limit that cut it. Discharge is positive.

    `site_kw` is what the site can take: the load when discharging, and the headroom under the peak when charging.
    """
    cause: Limit | None
    if requested_kw > 0:
        most_kw, cause = discharge
        if site_kw < most_kw:
            most_kw, cause = site_kw, "export"
        return (requested_kw, None) if requested_kw <= most_kw else (max(most_kw, 0.0), cause)
    if requested_kw < 0 and charge.cause:
        most_kw, cause = charge
        if site_kw < most_kw:
            most_kw, cause = site_kw, "headroom"
        return (requested_kw, None) if -requested_kw <= most_kw else (0.0 - max(most_kw, 0.0), cause)
    return 0.0, None  # A NaN ends here too.
