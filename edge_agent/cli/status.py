"""`edge-agent status`"""

from __future__ import annotations

import textwrap
from datetime import datetime
from typing import Any

from edge_agent.cli.options import Config, Json, print_json

_LABEL_WIDTH = 15
_HELD_BACK_BY = {
    "rating": "at its rated power",
    "device": "the most that the inverter allows just now",
    "energy": "tapering, since the energy is nearly spent",
    "export": "no more than the load, so that nothing is exported",
}


def status(config: Config, as_json: Json = False) -> None:
    """Show what the running agent is doing, and what it guarantees."""
    from edge_agent.config.loading import load_site
    from edge_agent.northbound.control_socket import ask_status

    now = ask_status(load_site(config).state_dir)
    if as_json:
        print_json(now)
    else:
        print(describe(now))


def describe(now: dict[str, Any]) -> str:
    rows = {
        now["mode"].capitalize(): now["reason"],
        "As of": f"{datetime.fromisoformat(now['time']):%Y-%m-%d %H:%M:%S}, site time",
        "Grid": _flow(now["grid_kw"], "importing", "exporting"),
        "Storage": _flow(now["storage_kw"], "discharging", "charging"),
        "Setpoint": _setpoint(now),
        "Energy left": _energy(now),
        "Level defended": "none just now"
        if now["level_kw"] is None
        else f"{now['level_kw']:,.1f} kW, as this interval's average import",
        "Period's peak": f"{now['period_peak_kw']:,.1f} kW so far in {now['period']}"
        if now["period_peak_kw"]
        else f"none measured yet in {now['period']}",
        "Guarantee": _guarantee(now),
    }
    if now["database_error"]:
        rows["Not saving"] = now["database_error"]
    indent = " " * (_LABEL_WIDTH + 1)
    return "\n".join(
        textwrap.fill(f"{label:<{_LABEL_WIDTH}} {text}", 80, subsequent_indent=indent, break_on_hyphens=False)
        for label, text in rows.items()
    )


def _flow(power_kw: float | None, positive: str, negative: str) -> str:
    if power_kw is None:
        return "no reading"
    return (
        "0.0 kW"
        if abs(power_kw) < 0.05
        else f"{abs(power_kw):,.1f} kW, {positive if power_kw > 0 else negative}"
    )


def _setpoint(now: dict[str, Any]) -> str:
    if not now["in_control"]:
        return "none: the agent is not commanding the inverter"
    return ", ".join(filter(None, [f"{now['setpoint_kw']:,.1f} kW", _HELD_BACK_BY.get(now["limited_by"])]))


def _energy(now: dict[str, Any]) -> str:
    if now["energy_left_kwh"] is None:
        return "no reading"
    return f"{now['energy_left_kwh']:,.1f} kWh after reserve and losses ({now['soc_pct']:.0f}% charged)"


def _guarantee(now: dict[str, Any]) -> str:
    if now["ratio"] is None:
        return "none: " + (
            "see the first line" if now["mode"] in ("degraded", "safe") else now["ratio_reason"]
        )
    return (
        f"when this window closes, the period's peak will be at most {now['ratio']:.2f} times the lowest "
        f"that perfect foresight could reach ({now['hindsight_kw']:,.1f} kW so far), {now['ratio_reason']}"
    )
