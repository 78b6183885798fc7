"""`edge-agent status`"""

from __future__ import annotations

import json
import sys
import textwrap
import time
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any

import typer

from edge_agent.cli.options import Config, Json, ask, print_json
from edge_agent.errors import UserError
from edge_agent.status.plan_words import step_in_words
from edge_agent.tariff.periods import spoken

_LABEL_WIDTH = 15
_HELD_BACK_BY = {
    "rating": "at its rated power",
    "device": "the most that the inverter allows just now",
    "energy": "tapering, since the energy is nearly spent",
    "export": "no more than the load, so that nothing is exported",
    "headroom": "no more than the headroom, so that no peak is raised",
    "full": "tapering, since it is nearly full",
}


def status(
    config: Config,
    watch: Annotated[bool, typer.Option("--watch", help="Update each second until Ctrl-C.")] = False,
    as_json: Json = False,
) -> None:
    """Show what the running agent is doing, and what it guarantees."""
    now = ask(config, "status")
    if not watch:
        print_json(now) if as_json else print(describe(now))
        return
    home = "\x1b[H\x1b[J" if sys.stdout.isatty() and not as_json else ""
    with suppress(KeyboardInterrupt):
        while True:
            try:
                now = ask(config, "status")
                shown = json.dumps(now) if as_json else describe(now) + "\n"
            except UserError as error:  # Old figures must not stay on the screen as if they were live.
                shown = json.dumps({"error": str(error)}) if as_json else f"No status: {error}\n"
            print(home + shown, flush=True)
            time.sleep(1)


def describe(now: dict[str, Any]) -> str:
    rows = [(now["mode"].capitalize(), now["reason"])]
    rows += [("ALARM", f"({alarm['severity']}) {alarm['message']}") for alarm in now["alarms"]]
    rows += [("Note", note) for note in now["notes"]]
    if now["shadow"]:
        rows.append(("Shadow mode", "nothing is sent to the storage; the setpoint and energy are imagined"))
    if now["time"]:
        rows.append(("As of", f"{datetime.fromisoformat(now['time']):%Y-%m-%d %H:%M:%S}, site time"))
    if now["override"]:
        rows.append(("Override ends", f"{datetime.fromisoformat(now['override']['until']):%Y-%m-%d %H:%M:%S}"))
    level_kw = now["level_kw"]
    rows += [
        ("Grid", _flow(now["grid_kw"], "importing", "exporting")),
        ("Storage", _flow(now["storage_kw"], "discharging", "charging")),
        *((f"  {unit['name']}", _unit(unit)) for unit in now["units"] if len(now["units"]) > 1),
        ("Setpoint", _setpoint(now)),
        *([] if now["supplied_kvar"] is None else [("Reactive", f"told to supply {now['supplied_kvar']:,.1f} kvar")]),
        ("Energy left", _energy(now)),
        (
            "Level defended",
            "none just now" if level_kw is None else f"{level_kw:,.1f} kW, as this interval's average import",
        ),
        ("Period's peak", _peak(now)),
        *((f"  {charge['name']}", _charge(charge)) for charge in now["charges"] if len(now["charges"]) > 1),
        *_savings(now),
        ("Guarantee", _guarantee(now)),
    ]
    rows += [("Called event", _call(call)) for call in now["calls"]]
    if plan := now["plan"]:
        rows.append(("Plan", plan["why"]))
        rows += [("", step_in_words(step, now["currency"])) for step in plan["steps"]]
    indent = " " * (_LABEL_WIDTH + 1)
    return "\n".join(
        textwrap.fill(f"{label:<{_LABEL_WIDTH}} {text}", 80, subsequent_indent=indent, break_on_hyphens=False)
        for label, text in rows
    )


def _unit(unit: dict[str, Any]) -> str:
    if unit["storage_kw"] is None or not unit["running"]:
        return "no reading" if unit["storage_kw"] is None else "starting" if unit["starting"] else "off"
    return f"{unit['storage_kw']:,.1f} kW, with {unit['energy_left_kwh']:,.1f} kWh left"


def _call(call: dict[str, Any]) -> str:
    start, end = (datetime.fromisoformat(call[key]) for key in ("start", "end"))
    aim = f"under {call['under_kw']:,g} kW" if call["under_kw"] else "as low as it can be"
    return f"{start:%Y-%m-%d %H:%M} to {end:%H:%M}: import {aim}, at {call['price_per_kw']:,g} a kW"


def _peak(now: dict[str, Any]) -> str:
    if not now["period_peak_kw"]:
        return f"none measured yet in {spoken(now['period'])}" if now["period"] else "not known yet"
    unit = next(charge["unit"] for charge in now["charges"] if charge["name"] == now["charge"])
    peak = f"{now['period_peak_kw']:,.1f} {unit} so far in {spoken(now['period'])}"
    if len(now["charges"]) > 1:
        is_covered = not any(charge["form"] for charge in now["charges"])
        peak += f", for {now['charge']}" + ", which is the charge that the bound covers" * is_covered
    elif (floor_kw := now["charges"][0]["floor_kw"]) > now["period_peak_kw"]:
        peak += f"; at least {floor_kw:,.1f} {unit} will be billed"
    if now["shadow_peak_kw"]:
        saved_kw = now["period_peak_kw"] - now["shadow_peak_kw"]
        peak += (
            f"; under control it would be {now['shadow_peak_kw']:,.1f} {unit}, which is {saved_kw:,.1f} {unit} lower"
        )
    return peak


def _charge(charge: dict[str, Any]) -> str:
    floor = f", billed as {charge['floor_kw']:,.1f} {charge['unit']}" * (charge["floor_kw"] > charge["peak_kw"])
    peak = f"{charge['peak_kw']:,.1f} {charge['unit']}"
    return f"{peak} in {spoken(charge['period'])}{floor}{'; it applies now' * charge['active']}"


def _savings(now: dict[str, Any]) -> list[tuple[str, str]]:
    from edge_agent.tariff.prices import money

    if now["period_saving"] is None:
        return []
    demand = f"{money(now['period_saving'], now['currency'])} of demand charges, against the peaks without storage"
    rows = [("Would save" if now["shadow"] else "Saved so far", demand)]
    if reason := now.get("period_bill_saving_reason"):  # An agent that was started before an upgrade has none.
        saving = now["period_bill_saving"]
        known = f"not known, since {reason}" if saving is None else f"{money(saving, now['currency'])} {reason}"
        rows.append(("  whole bill", known))
    return rows


def _flow(power_kw: float | None, positive: str, negative: str) -> str:
    if power_kw is None:
        return "no reading"
    return "0.0 kW" if abs(power_kw) < 0.05 else f"{abs(power_kw):,.1f} kW, {positive if power_kw > 0 else negative}"


def _setpoint(now: dict[str, Any]) -> str:
    if not now["in_control"] and not now["setpoint_kw"]:
        return "none: the agent is not commanding the storage"
    recharging = "recharging" * (now["setpoint_kw"] < 0)
    return ", ".join(filter(None, [f"{now['setpoint_kw']:,.1f} kW", recharging, _HELD_BACK_BY.get(now["limited_by"])]))


def _energy(now: dict[str, Any]) -> str:
    if now["energy_left_kwh"] is None:
        return "no reading"
    full = "" if now["soc_pct"] is None else f" ({now['soc_pct']:.0f}% full)"
    return f"{now['energy_left_kwh']:,.1f} kWh after reserve and losses{full}"


def _guarantee(now: dict[str, Any]) -> str:
    if now["ratio"] is None:
        return "none: " + ("see the first line" if now["mode"] != "shaving" else now["ratio_reason"])
    return (
        f"when this window closes, the period's peak will be at most {now['ratio']:.2f} times the lowest that perfect "
        f"foresight could reach, {now['ratio_reason']}. That lowest is {now['hindsight_kw']:,.1f} kW so far, which "
        f"gives {now['bound_kw']:,.1f} kW, against {now['period_peak_without_kw']:,.1f} kW with no battery. Higher "
        "demand would raise these, and the peak to at most "
        f"{now['worst_kw']:,.1f} kW"
    )
