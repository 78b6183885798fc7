"""Reads one device without writing, and on nonsense tries the usual mistakes to find the likely one."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from edge_agent.devices import readiness
from edge_agent.devices.errors import DeviceError, NoAnswer, WrongDevice
from edge_agent.devices.link import Link, Peer
from edge_agent.devices.meter import Invert, Meter
from edge_agent.devices.points import Points
from edge_agent.devices.profile import Profile
from edge_agent.devices.profile_points import Point

COMMON_UNITS = (1, 2, 3, 100, 126, 200, 247)
GUESS_TIMEOUT_S = 0.4
LARGE_KW, IMPOSSIBLE_KW = 20_000, 500_000
"""Above the first, power is nonsense if a usual mistake would explain it. Above the second, always."""

_FLIPPED = {"high-first": "low-first", "low-first": "high-first"}


@dataclass
class Finding:
    values: dict[str, float | None] = field(default_factory=dict)
    points: list[dict[str, Any]] = field(default_factory=list)
    problem: str | None = None
    hints: list[str] = field(default_factory=list)


async def probe(points: Points, ratio: float = 1.0, invert: Invert = False, has_site_file: bool = False) -> Finding:
    """With a site file, the caller judges whether the unit can be commanded, since that has opt-ins."""
    finding, profile = Finding(), points.profile
    try:
        await points.poll(time.monotonic())
    except DeviceError as error:
        finding.problem = str(error)
        if isinstance(error, WrongDevice):
            finding.hints = await _other_layouts(points)
        if isinstance(error, NoAnswer | WrongDevice) and not finding.hints:
            finding.hints = await _other_units(points)
    finding.points = [_describe(points, name) for name in points.placed if points.words(name)]
    finding.values = values_of(points, ratio, invert)
    if finding.problem:
        return finding

    if doubt := nonsense(points, LARGE_KW):
        finding.hints = await _other_layouts(points)
        if finding.hints or nonsense(points, IMPOSSIBLE_KW):
            finding.problem = f"{points} gives nonsense: {doubt}"
            finding.hints = finding.hints or await _other_units(points)
            finding.hints = finding.hints or ["It may be another model than the profile's: see edge-agent profiles."]
    if not (finding.problem or has_site_file):
        _judge_control(points, finding)
    if profile.kind == "meter" and not finding.problem and (finding.values["power_kw"] or 0) < 0:
        swapped = (finding.values["export_kwh"] or 0) > (finding.values["import_kwh"] or 0)
        fix = "true, since its counters look swapped too" if swapped else '"power"'
        fix = "to false" if invert else f"= {fix}"
        finding.hints.append(f"It shows export. If the site is not generating, the sign is wrong: set invert {fix}.")
    if points.link.echoes:
        finding.hints.append("The adapter echoes what is sent. The agent removes the echo, so nothing needs changing.")
    return finding


def values_of(points: Points, ratio: float, invert: Invert) -> dict[str, float | None]:
    if points.profile.kind == "meter":
        meter = Meter(points, ratio, invert)
        names = ("power_kw", "import_kwh", "export_kwh", "reactive_kvar", "apparent_kva")
        return {name: getattr(meter, name) for name in names}
    power_kw = points.value("power_kw")
    power_kw = -power_kw if power_kw and invert in (True, "power") else power_kw
    return {
        "power_kw": power_kw,
        "soc_pct": points.value("soc_pct"),
        "stored_kwh": points.value("stored_kwh"),
        **({"reactive_kvar": points.value("reactive_kvar")} if "reactive_kvar" in points.profile.points else {}),
    }


def _judge_control(points: Points, finding: Finding) -> None:
    """What can never be commanded fails. What cannot be just now, or only with an opt-in, is a hint."""
    if not (control := points.profile.control):
        return
    if unsupported := readiness.why_unsupported(points, control, needs_timer=control.watchdog.confirmed):
        finding.problem = f"{points} cannot be commanded with this profile: {unsupported}"
    elif reason := readiness.why_unsupported(points, control, needs_timer=True) or readiness.why_blocked(
        points, control
    ):
        finding.hints.append(f"As it stands, it cannot be commanded: {reason}.")
    elif control.can_charge and (reason := readiness.why_charging_is_blocked(points, control)):
        finding.hints.append(f"It cannot be recharged: {reason}.")
    if points.profile.from_bms:
        finding.hints.append("It is a bare converter. Its state of charge and limits come from a BMS: probe that too.")


def _describe(points: Points, name: str) -> dict[str, Any]:
    placed = points.placed[name]
    return {
        "name": name,
        "label": placed.point.label,
        "unit": placed.bank[0],
        "table": placed.bank[1],
        "address": placed.registers.start,
        "type": placed.point.type,
        "words": points.words(name),
        "value": points.value(name),
    }


def nonsense(points: Points, most_kw: float) -> str | None:
    """Misplaced words make floats tiny or huge, and integers huge."""
    for name in points.profile.required_readings:
        if points.value(name) is None:
            return f"{name} is missing"
    ranges = {"power_kw": (-most_kw, most_kw), "soc_pct": (0, 101), "import_kwh": (0, 5e4 * most_kw)}
    for name, (least, most) in ranges.items():
        if (value := points.value(name)) and not (least <= value <= most and abs(value) > 1e-7):
            return f"{name} is {value:g}"
    return None


async def _makes_sense(link: Link, peer: Peer, profile: Profile, base_address: int | None) -> str | None:
    """What it reads then, if that is plausible and not just zeros."""
    trial = Points(link, peer, profile, base_address)
    with suppress(DeviceError):
        await trial.poll(time.monotonic())
        values = {name: value for name in ("power_kw", "import_kwh", "soc_pct") if (value := trial.value(name))}
        if values and not nonsense(trial, LARGE_KW):
            return ", ".join(f"{name} = {value:,.6g}" for name, value in values.items())
    return None


async def _other_layouts(points: Points) -> list[str]:
    profile, hints = points.profile, []
    if profile.is_sunspec:
        return []
    order, table = (
        _FLIPPED[profile.modbus.word_order],
        {"holding": "input", "input": "holding"}[profile.modbus.table],
    )
    changes: dict[str, Any] = {
        f'The word order may be swapped: with word_order = "{order}"': lambda point: {
            "word_order": _FLIPPED[point.word_order or profile.modbus.word_order]
        },
        "The addresses may be off by one: with each 1 lower": lambda point: {"address": max(point.first - 1, 0)},
        "The addresses may be off by one: with each 1 higher": lambda point: {"address": min(point.first + 1, 0xFFFB)},
        f'It may be the other table: with table = "{table}"': lambda point: {"table": point.table or table},
    }
    for hint, change in changes.items():
        moved: dict[str, list[Point]] = {
            name: [point.model_copy(update=change(point)) for point in each] for name, each in profile.points.items()
        }
        if reads := await _makes_sense(points.link, points.peer, profile.model_copy(update={"points": moved}), None):
            hints.append(f"{hint}, it reads {reads}.")
    return hints


async def _other_units(points: Points) -> list[str]:
    for unit in dict.fromkeys((points.profile.modbus.unit, *COMMON_UNITS)):
        peer = points.peer._replace(unit=unit, timeout_s=GUESS_TIMEOUT_S)
        if unit != points.peer.unit and (reads := await _makes_sense(points.link, peer, points.profile, None)):
            return [f"The unit id may be wrong: unit {unit} answers, with {reads}."]
    return []
