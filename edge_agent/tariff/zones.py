"""Time zones by name."""

from __future__ import annotations

from zoneinfo import ZoneInfo, available_timezones

from edge_agent.errors import suggest


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        zones = available_timezones()
        city = name.strip().replace(" ", "_").lower().rpartition("/")[2]
        same_city = [zone for zone in zones if zone.lower().rpartition("/")[2] == city]
        example = "use an IANA name, such as 'Europe/Berlin' or 'UTC'"
        fix = suggest(min(same_city, key=len, default=name), zones, otherwise=example)
        raise ValueError(f"there is no time zone {name!r}: {fix}") from error
