"""`edge-agent sim`"""

from __future__ import annotations

import signal
import time
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge_agent.cli.options import Day, TraceFile, check_range, check_ratings, parse_day
from edge_agent.errors import UserError
from sim_devices.load import DAY_S, SYNTHETIC_STEP_S, Load, synthetic_day_kw
from sim_devices.plant import Battery, Plant

if TYPE_CHECKING:
    from collections.abc import Callable

METER_MODELS = (201, 202, 203, 204, 211, 212, 213, 214)
REPORT_EVERY_S = 10


def sim(
    power_kw: Annotated[float, typer.Option(help="The battery's power.")] = 250,
    energy_kwh: Annotated[float, typer.Option(help="The battery's energy.")] = 500,
    soc_pct: Annotated[float, typer.Option(help="Its state of charge at the start.")] = 100,
    load_kw: Annotated[
        float | None, typer.Option(help="A constant load instead of the synthetic site.")
    ] = None,
    trace: TraceFile = None,
    day: Day = None,
    speed: Annotated[float, typer.Option(help="Simulated seconds for each real one.")] = 1,
    meter_lag_s: Annotated[float, typer.Option(help="How old the meter's readings are.")] = 1,
    meter_model: Annotated[int, typer.Option(help="SunSpec model 201-204, or 211-214 for floats.")] = 203,
    base_address: Annotated[int, typer.Option(help="Where both SunSpec maps begin.")] = 40_000,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    meter_port: Annotated[int, typer.Option(help="0 takes a free port.")] = 5020,
    battery_port: Annotated[int, typer.Option(help="0 takes a free port.")] = 5021,
) -> None:
    """Serve a simulated meter and battery to any Modbus client."""
    import asyncio

    check_ratings(power_kw, energy_kwh)
    check_range("--soc-pct", soc_pct, 0, 100)
    check_range("--load-kw", load_kw, -1e6, 1e6)
    check_range("--speed", speed, 0.01, 10_000)
    check_range("--meter-lag-s", meter_lag_s, 0, 60)
    check_range("--base-address", base_address, 0, 65_000)
    check_range("--meter-port", meter_port, 0, 65_535)
    check_range("--battery-port", battery_port, 0, 65_535)
    if meter_model not in METER_MODELS:
        raise UserError(f"--meter-model: {meter_model} is not a SunSpec meter: use 201 to 204 or 211 to 214")
    if not host.strip():
        raise UserError("--host is empty: give an address, such as 127.0.0.1")
    load = _load(load_kw, trace, parse_day(day, trace))

    now = datetime.now().astimezone()
    start_s, started_s = (
        now.hour * 3600 + now.minute * 60 + now.second + now.microsecond / 1e6,
        time.monotonic(),
    )
    plant = Plant(load, Battery(power_kw, energy_kwh), start_s, meter_lag_s, soc_pct)

    def clock() -> float:
        return start_s + speed * (time.monotonic() - started_s)

    asyncio.run(_serve(plant, clock, host, (meter_port, battery_port), base_address, meter_model))


def _load(load_kw: float | None, trace: Path | None, day: date | None) -> Load:
    """One day from midnight, which repeats."""
    if trace is None:
        return (
            Load(0, DAY_S, [load_kw])
            if load_kw is not None
            else Load(0, SYNTHETIC_STEP_S, synthetic_day_kw(0))
        )
    if load_kw is not None or day is None:
        raise UserError("--trace needs --day YYYY-MM-DD, and does not go with --load-kw")
    import numpy as np

    from edge_agent.study.load_file import read_load_file

    recorded = read_load_file(trace)
    recorded.require_day(day)
    day_kw = recorded.between(recorded.midnight_s(day), recorded.midnight_s(day) + DAY_S)
    if np.isnan(day_kw).any():
        raise UserError(f"{trace} has gaps on {day}: choose a --day that is whole")
    return Load(0, recorded.step_s, day_kw.tolist())


async def _serve(
    plant: Plant,
    clock: Callable[[], float],
    host: str,
    ports: tuple[int, int],
    base_address: int,
    meter_model: int,
) -> None:
    import asyncio
    from contextlib import AsyncExitStack, suppress

    from sim_devices.site import serve_site

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with AsyncExitStack() as stack:
        try:
            site = await stack.enter_async_context(
                serve_site(plant, clock, ports, host, base_address, meter_model)
            )
        except (OSError, UnicodeError) as error:
            raise UserError(
                f"{error}: stop what is using it, or change --host, --meter-port or --battery-port"
            ) from error
        print(f"Simulated meter:   tcp://{host}:{site.meter_port}, unit 1, profile sunspec-meter")
        print(f"Simulated battery: tcp://{host}:{site.battery_port}, unit 1, profile sunspec-der")
        print("Press Ctrl-C to stop.", flush=True)
        while not stop.is_set():
            plant.advance(clock())
            print(_state_line(plant), flush=True)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), REPORT_EVERY_S)


def _state_line(plant: Plant) -> str:
    load_kw, _ = plant.load.at(plant.time_s)
    return (
        f"{time.strftime('%H:%M:%S', time.gmtime(plant.time_s))}  load {load_kw:7.1f} kW  "
        f"storage {plant.storage_kw:7.1f} kW  grid {plant.grid.power_kw:7.1f} kW  {plant.soc_pct:5.1f}% full"
    )
