"""`edge-agent demo`"""

from __future__ import annotations

from functools import partial
from typing import Annotated, Any, Literal

import typer

from edge_agent.cli.options import (
    Bounds,
    Day,
    Json,
    MeterProfile,
    StorageProfile,
    TraceFile,
    blaming,
    check_range,
    check_ratings,
    parse_bounds,
    parse_day,
    print_json,
    profile_option,
)
from edge_agent.cli.reading_options import reads_load
from edge_agent.errors import UserError
from edge_agent.load_files.hints import Hints


@reads_load
def demo(
    trace: TraceFile = None,
    day: Day = None,
    window: Annotated[
        str | None,
        typer.Option(metavar="HH:MM-HH:MM", help="Default: the six busiest hours of earlier days."),
    ] = None,
    power_kw: Annotated[float | None, typer.Option(help="Default: a quarter of the highest earlier demand.")] = None,
    energy_kwh: Annotated[float | None, typer.Option(help="Default: two hours at that power.")] = None,
    bounds_kw: Bounds = None,
    meter_profile: MeterProfile = "sunspec-meter",
    storage_profile: StorageProfile = "sunspec-der",
    link: Annotated[Literal["tcp", "rtu+tcp", "rtu"], typer.Option(help="rtu uses a pseudo-terminal.")] = "tcp",
    fuel_cell: Annotated[bool, typer.Option("--fuel-cell", help="Add a fuel cell beside the battery.")] = False,
    serve: Annotated[bool, typer.Option("--serve", help="Play the day on the live page, until Ctrl-C.")] = False,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="For --serve. Default: 127.0.0.1:8080.")
    ] = None,
    speed: Annotated[float | None, typer.Option(help="For --serve: times real time. Default: 60.")] = None,
    as_json: Json = False,
    *,
    hints: Hints,
) -> None:
    """Shave one day's peak on simulated Modbus devices."""
    import asyncio
    import logging

    from rich.console import Console

    from edge_agent.cli import demo_report
    from edge_agent.cli.progress import progress_bar
    from edge_agent.config.northbound import Address, HttpTable
    from edge_agent.daemon import logs
    from edge_agent.demo.day import Given, choose, synthetic_trace
    from edge_agent.demo.recommended import recommended_day
    from edge_agent.demo.run import Hardware, run_demo
    from edge_agent.study.trace import Trace
    from edge_agent.tariff.window import Window
    from sim_devices.idle_time import run_on_idle_time

    check_ratings(power_kw, energy_kwh)
    check_range("--speed", speed, 1, 1000)
    if serve and as_json:
        raise UserError("--serve shows a page, and --json prints a result: give one of them")
    if not serve and (listen, speed) != (None, None):
        raise UserError("--listen and --speed are for the live page: add --serve")
    with blaming("--listen"):
        address = HttpTable().listen if listen is None else Address.parse(listen)
    with blaming("--window"):
        hours = None if window is None else Window.parse(window)
    profile_option("--meter-profile", meter_profile, ["meter"])
    profile_option("--storage-profile", storage_profile, ["battery"])
    hardware = Hardware(meter_profile, storage_profile, link, fuel_cell)
    given = Given(parse_day(day, trace), hours, power_kw, energy_kwh, parse_bounds(bounds_kw))
    chosen = choose(Trace.read(trace, hints) if trace else synthetic_trace(), given)

    console = Console(markup=False, highlight=False, emoji=False)
    if not as_json:
        demo_report.print_setting(console, chosen, hardware, trace)
    logs.configure(logging.WARNING)
    if serve:
        from edge_agent.demo.live import DEFAULT_SPEED, serve_demo

        speed = speed or DEFAULT_SPEED
        asyncio.run(serve_demo(chosen, hardware, address, speed, partial(demo_report.print_invitation, speed)))
        return
    with progress_bar(quiet=as_json) as advance:

        def show(share: float, status: dict[str, Any]) -> None:
            advance(share, demo_report.live_line(status))

        result = run_on_idle_time(run_demo(chosen, hardware, show))
        recommended = None if fuel_cell else recommended_day(chosen)
    if as_json:
        print_json(demo_report.as_json(chosen, result, recommended, synthetic=trace is None))
    else:
        demo_report.print_result(console, chosen, result, recommended)
