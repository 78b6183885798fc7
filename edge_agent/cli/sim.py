"""`edge-agent sim`"""

from __future__ import annotations

import ipaddress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge_agent.cli.options import (
    Day,
    MeterProfile,
    StorageProfile,
    TraceFile,
    check_range,
    check_ratings,
    parse_day,
    profile_option,
)
from edge_agent.cli.reading_options import reads_load
from edge_agent.errors import UserError
from edge_agent.load_files.hints import Hints
from sim_devices.load import DAY_S, SYNTHETIC_STEP_S, Load, synthetic_day_kw

if TYPE_CHECKING:
    from edge_agent.config.schema import SiteFile

METER_MODELS = (201, 202, 203, 204, 211, 212, 213, 214)


@reads_load
def sim(
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Serve this site file's devices at its links, instead."),
    ] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Serve what probe or commission --record saved, instead.")
    ] = None,
    meter_profile: MeterProfile = "sunspec-meter",
    storage_profile: StorageProfile = "sunspec-der",
    power_kw: Annotated[float, typer.Option(help="The battery's power.")] = 250,
    energy_kwh: Annotated[float, typer.Option(help="The battery's energy.")] = 500,
    soc_pct: Annotated[float, typer.Option(help="Its state of charge at the start.")] = 100,
    load_kw: Annotated[float | None, typer.Option(help="A constant load instead of the synthetic site.")] = None,
    trace: TraceFile = None,
    day: Day = None,
    speed: Annotated[float, typer.Option(help="Simulated seconds for each real one.")] = 1,
    meter_lag_s: Annotated[float, typer.Option(help="How old the meter's readings are.")] = 1,
    meter_model: Annotated[int, typer.Option(help="SunSpec model 201-204, or 211-214 for floats.")] = 203,
    base_address: Annotated[int | None, typer.Option(help="Where both SunSpec maps begin. Default: 40000.")] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    meter_port: Annotated[int, typer.Option(help="0 takes a free port.")] = 5020,
    battery_port: Annotated[int, typer.Option(help="0 takes a free port.")] = 5021,
    *,
    hints: Hints,
) -> None:
    """Serve a simulated meter and battery to any Modbus client."""
    import asyncio

    from edge_agent.config.loading import load_site
    from edge_agent.devices.recording import load_recording
    from sim_devices.replay import run_replay
    from sim_devices.standalone import Settings, plain_site, run_standalone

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
    if replay:
        if config or trace or load_kw is not None:
            raise UserError("--replay serves only what was recorded: leave out --config, --trace and --load-kw")
        asyncio.run(run_replay(load_recording(replay), speed, host, (meter_port, battery_port)))
        return
    load = _load(load_kw, trace, parse_day(day, trace), hints)
    if config:
        file = load_site(config).file
        _require_stand_ins(file)
    else:
        profile_option("--meter-profile", meter_profile, ["meter"])
        profile_option("--storage-profile", storage_profile, ["battery"])
        battery = {"profile": storage_profile, "power_kw": power_kw, "energy_kwh": energy_kwh}
        file = plain_site([{"profile": meter_profile}, battery], base_address, host, (meter_port, battery_port))
    asyncio.run(run_standalone(file, load, Settings(speed, soc_pct, meter_lag_s, meter_model)))


def _require_stand_ins(file: SiteFile) -> None:
    """A real site's file must not put a pretend meter where a real one is expected."""
    for link in (table.link for table in file.all_devices):
        if link.scheme == "rtu":
            if link.host.startswith("/dev/") or link.parity != "N":
                raise UserError(
                    f"--config: {link} is a real port: use a new path, such as rtu:///tmp/bus, and parity N"
                )
            continue
        try:
            loopback = link.host == "localhost" or ipaddress.ip_address(link.host).is_loopback
        except ValueError:
            loopback = False
        if not loopback:
            raise UserError(f"--config: {link} is not on loopback: simulate a copy of the file with 127.0.0.1")


def _load(load_kw: float | None, trace: Path | None, day: date | None, hints: Hints) -> Load:
    """One day from midnight, which repeats."""
    if trace is None:
        return Load(0, DAY_S, [load_kw]) if load_kw is not None else Load(0, SYNTHETIC_STEP_S, synthetic_day_kw(0))
    if load_kw is not None or day is None:
        raise UserError("--trace needs --day YYYY-MM-DD, and does not go with --load-kw")
    from edge_agent.study.trace import Trace

    return Trace.read(trace, hints).whole_day(day)
