"""What the demo prints."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from rich.console import Console
from rich.text import Text

from edge_agent.demo.day import DemoDay
from edge_agent.demo.recommended import Recommended
from edge_agent.demo.run import DemoResult, Hardware, fuel_cell_table

_FIGURES_WIDTH = 31
_MAX_WIDTH = 100
_LINKS = {"tcp": "over Modbus TCP on loopback", "rtu+tcp": "as RTU over TCP", "rtu": "on one RTU bus"}


def print_setting(console: Console, demo: DemoDay, hardware: Hardware, trace: Path | None) -> None:
    store, (low_kw, high_kw) = demo.store, demo.bounds_kw
    site = f"{trace.name}, {demo.day}" if trace else "synthetic (generated, not measured), on its hottest day"
    console.print(f"Site     {site}")
    console.print(f"Window   {demo.charge.window}, with demand expected from {low_kw:,.0f} to {high_kw:,.0f} kW")
    console.print(f"Battery  {store.power_kw:,g} kW, {store.energy_kwh:,g} kWh ({store.usable_kwh:,.0f} kWh usable)")
    if hardware.fuel_cell:
        table = fuel_cell_table(store)
        console.print(
            f"         and a fuel cell of {table['power_kw']:,g} kW, with fuel for {table['energy_kwh']:,g} kWh"
        )
    console.print(
        f"Devices  simulated {hardware.meter_profile} and {hardware.storage_profile}, {_LINKS[hardware.scheme]}"
    )
    for note in demo.trace.notes:
        console.print(note)
    console.print()


def print_invitation(speed: float, url: str) -> None:
    print(f"Open {url}")
    print(f"The window plays at {speed:g} times real time. The link's token lets you try overrides.")
    print("Press Ctrl-C to stop.", flush=True)


def live_line(status: dict[str, Any]) -> str:
    grid, storage, left = (
        "   ?" if status[key] is None else f"{status[key]:4.0f}" for key in ("grid_kw", "storage_kw", "energy_left_kwh")
    )
    return f"{status['time'][11:16]}  grid {grid} kW  storage {storage} kW  {left} kWh left"


def print_result(console: Console, demo: DemoDay, result: DemoResult, recommended: Recommended | None) -> None:
    _print_chart(console, demo, result)
    console.print()
    console.print(f"Peak without storage  {result.peak_without_kw:9,.1f} kW")
    console.print(f"Peak with the agent   {_with_cut(result.peak_kw, result)}", style="bold")
    console.print(f"Peak with foresight   {result.hindsight_kw:9,.1f} kW  the lowest possible, knowing the day")
    if result.bound_kw is None:
        console.print(f"Guaranteed at most         none     {result.lapse}")
    else:
        console.print(f"Guaranteed at most    {result.bound_kw:9,.1f} kW  ratio {result.ratio:.2f}, known in advance")
        if result.bound_kw >= result.peak_without_kw:
            console.print("\nWith bounds this wide, the guarantee alone promised no saving on this day.")
    if recommended is None:
        return
    policy, days, peak_kw = recommended
    console.print("\nThat was the anytime policy, which needs no history.")
    choice = f"From the {days} day{'s' * (days > 1)} before, init would"
    if policy == "anytime":
        console.print(f"{choice} keep it.")
        return
    console.print(f"{choice} install {policy}, whose guarantee is looser.")
    console.print(f"{f'The day with {policy}':<22}{_with_cut(peak_kw, result)}", style="bold")


def _with_cut(peak_kw: float, result: DemoResult) -> str:
    cut_kw, possible_kw = result.peak_without_kw - peak_kw, result.peak_without_kw - result.hindsight_kw
    share = f", {cut_kw / possible_kw:.0%} of the possible cut" if possible_kw > 0.05 else ""
    return f"{peak_kw:9,.1f} kW  {cut_kw:,.1f} kW lower{share}"


def _print_chart(console: Console, demo: DemoDay, result: DemoResult) -> None:
    grid_mark, fuel_mark, storage_mark = list("#+=" if console.options.ascii_only else "\u2588\u2592\u2591")
    width = max(min(console.width, _MAX_WIDTH) - _FIGURES_WIDTH - 8, 10)
    kw_per_cell = max(result.peak_without_kw, result.peak_kw, 1e-9) / width
    heading = Text(f"{'kW':<5}{'load':>8}{'storage':>8}{'grid':>8}  ")
    heading.append_tokens([(grid_mark, "blue"), (" grid  ", None), (storage_mark, "yellow"), (" storage", None)])
    if any(interval.fuel_cell_kw for interval in result.intervals):
        heading.append_tokens([("  " + fuel_mark, "green"), (" from the fuel cell", None)])
    console.print(heading)
    peak = max(result.intervals, key=lambda interval: interval.grid_kw)
    for interval in result.intervals:
        start_s, load_kw, storage_kw, grid_kw, fuel_cell_kw = interval
        grid_cells = round(grid_kw / kw_per_cell)
        line = Text(f"{demo.charge.local(start_s):%H:%M}{load_kw:8.1f}{storage_kw:8.1f}{grid_kw:8.1f}  ")
        line.append(grid_mark * grid_cells, "blue")
        base_cells = round((grid_kw + fuel_cell_kw) / kw_per_cell)
        line.append(fuel_mark * (base_cells - grid_cells), "green")
        line.append(storage_mark * (round((grid_kw + storage_kw) / kw_per_cell) - base_cells), "yellow")
        if interval is peak:
            line.append(" peak", "bold")
        console.print(line, no_wrap=True, overflow="crop")


def as_json(demo: DemoDay, result: DemoResult, recommended: Recommended | None, synthetic: bool) -> dict[str, Any]:
    return {
        "synthetic": synthetic,
        "day": demo.day.isoformat(),
        "window": str(demo.charge.window),
        "power_kw": demo.store.power_kw,
        "energy_kwh": demo.store.energy_kwh,
        "usable_kwh": demo.store.usable_kwh,
        "bounds_kw": demo.bounds_kw,
        "peak_without_kw": result.peak_without_kw,
        "peak_kw": result.peak_kw,
        "hindsight_kw": result.hindsight_kw,
        "bound_kw": result.bound_kw,
        "ratio": None if result.bound_kw is None else result.ratio,
        "recommended": recommended and recommended._asdict(),
        "intervals": [
            {
                "timestamp": demo.trace.stamp(start_s),
                "load_kw": load,
                "storage_kw": storage,
                "grid_kw": grid,
                "fuel_cell_kw": fuel_cell,
            }
            for start_s, load, storage, grid, fuel_cell in result.intervals
        ],
        "notes": demo.trace.notes,
    }
