"""What the back-test prints and writes."""

from __future__ import annotations

import os
import textwrap
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Any

from edge_agent.errors import UserError
from edge_agent.policies.ledger import Store
from edge_agent.study.backtest import Backtest, share_of_hindsight
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge

_PEAKS = ("peak_without_kw", "peak_kw", "hindsight_kw")


def summarise(
    result: Backtest, trace: Trace, charge: DemandCharge, store: Store, policy: str, closed_loop: bool
) -> dict[str, Any]:
    periods = [{**asdict(period), "share_of_hindsight": share_of_hindsight([period])} for period in result.periods]
    return {
        "policy": policy,
        "closed_loop": closed_loop,
        "window": str(charge.window),
        "interval_minutes": charge.interval_minutes,
        "billing": charge.billing,
        "power_kw": store.power_kw,
        "usable_kwh": store.usable_kwh,
        "history_month": result.history_month,
        **{f"mean_{key}": fmean(period[key] for period in periods) for key in _PEAKS},
        "share_of_hindsight": share_of_hindsight(result.periods),
        "periods": periods,
        "notes": trace.notes,
    }


def print_summary(summary: dict[str, Any]) -> None:
    how = "in simulated closed loop" if summary["closed_loop"] else "slot by slot, each slot known as it opens"
    print(f"Policy   {summary['policy']}, {how}")
    print(f"Window   {summary['window']}, in {summary['interval_minutes']}-minute intervals")
    print(f"Storage  {summary['power_kw']:,g} kW, {summary['usable_kwh']:,.1f} kWh usable, full each day")
    print(f"\n{'Peak, kW':<12}{'no storage':>12}{'with agent':>12}{'hindsight':>12}{'share':>8}")
    periods = summary["periods"]
    for period in periods:
        mark = " *" if period["days_out_of_bounds"] else ""
        print(_row(period["period"], [period[key] for key in _PEAKS], period["share_of_hindsight"]) + mark)
    print(_row("Mean", [summary[f"mean_{key}"] for key in _PEAKS], summary["share_of_hindsight"]))

    notes = ["The share is the agent's cut in the peak, over the cut that perfect foresight makes."]
    if lapsed := sum(period["days_out_of_bounds"] for period in periods):
        days = sum(period["days"] for period in periods)
        notes.append(f"* No guarantee on {lapsed} of {days} days: demand left its bounds, or there were none yet.")
    if summary["history_month"]:
        notes.append(f"{summary['history_month']} only taught the demand bounds.")
    print("", *(textwrap.fill(note, 88) for note in (*notes, *summary["notes"])), sep="\n")


def _row(label: str, peaks_kw: list[float], share: float | None) -> str:
    percent = "-" if share is None else f"{share:.0%}"
    return f"{label:<12}{''.join(f'{kw:12,.1f}' for kw in peaks_kw)}{percent:>8}"


def check_writable(path: Path, source: Path) -> None:
    """Before the run, so that no long one is wasted."""
    if path.exists() and source.exists() and path.samefile(source):
        raise UserError(f"--dispatch-csv: {path} is the load file itself: give another name")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise UserError(f"--dispatch-csv: cannot write {path}: give a file in a folder that exists and is yours")


def write_dispatch(path: Path, result: Backtest) -> None:
    try:
        with path.open("w", encoding="utf-8") as file:
            file.write("timestamp,load_kw,storage_kw\n")
            for start_s, load_kw, storage_kw in result.dispatch:
                file.write(f"{Trace.stamp(start_s)},{round(load_kw, 9)},{round(storage_kw, 9)}\n")
    except OSError as error:
        raise UserError(f"--dispatch-csv: cannot write {path} ({error.strerror}): give another place") from error
