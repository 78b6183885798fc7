"""How far a profile can be trusted, in words."""

from __future__ import annotations

from edge_agent.devices.profile import Profile


def evidence_text(profile: Profile) -> str:
    return ", ".join(profile.evidence) or "unstated"


def watchdog_state(profile: Profile) -> str:
    """Confirmed is by the profile's sources. Only `commission` proves it of a given unit."""
    if not profile.control:
        return ""
    watchdog = profile.control.watchdog
    return "none" if watchdog.kind == "none" else "confirmed" if watchdog.confirmed else "unconfirmed"


def watchdog_text(profile: Profile) -> str:
    state = watchdog_state(profile)
    if not profile.control or state == "none":
        return state
    watchdog = profile.control.watchdog
    return f"{watchdog.kind}, {watchdog.timeout_s} s, {state} by its sources"
