"""`edge-agent probe`"""

from __future__ import annotations

import sys
from collections.abc import Collection
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge_agent.cli.options import Json, blaming, check_range, print_json, profile_option
from edge_agent.errors import UserError

if TYPE_CHECKING:
    from edge_agent.commissioning.identify import Fit
    from edge_agent.commissioning.probe import Finding
    from edge_agent.devices.endpoint import Endpoint
    from edge_agent.devices.profile import Kind

Record = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Save the register traffic in this new file, for a report or sim --replay."),
]


def probe(
    link: Annotated[str, typer.Option(metavar="URL", help="tcp://HOST:PORT, rtu+tcp://... or rtu:///dev/...")],
    profile: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A profile's name, or a .toml file. Default: find those that fit."),
    ] = None,
    unit: Annotated[int | None, typer.Option(help="Default: the profile's.")] = None,
    base_address: Annotated[int | None, typer.Option(help="Of a SunSpec map in an unusual place.")] = None,
    ct_ratio: Annotated[float, typer.Option(help="A meter's CT ratio times its PT ratio.")] = 1,
    record: Record = None,
    as_json: Json = False,
) -> None:
    """Identify or read one device, and show its values. It never writes."""
    import asyncio

    from edge_agent.clock import RealClock
    from edge_agent.commissioning.probe import Finding
    from edge_agent.commissioning.probe import probe as read_device
    from edge_agent.devices.catalog import ALL_KINDS
    from edge_agent.devices.endpoint import Endpoint
    from edge_agent.devices.link import Peer
    from edge_agent.devices.points import Points
    from edge_agent.devices.recording import Recording

    check_range("--unit", unit, 0, 255)
    check_range("--base-address", base_address, 0, 0xFFFB)
    check_range("--ct-ratio", ct_ratio, 0.001, 1e6)
    found = None if profile is None else profile_option("--profile", profile, ALL_KINDS)
    with blaming("--link"):
        endpoint = Endpoint.parse(link)
    fits = [] if found else fits_on(endpoint, ALL_KINDS, Path(), unit, base_address)
    if fits:
        found, unit = fits[0].profile, fits[0].unit
    peer = found.data.modbus.peer(unit) if found else Peer(1 if unit is None else unit)
    recording = Recording(RealClock())

    async def read() -> Finding:
        with closing(recording.new_link(endpoint)) as connection:
            finding, points = Finding(problem=f"no profile fits what answers on {endpoint}", hints=[_NO_FIT]), None
            if found:
                recording.watch(found.name, points := Points(connection, peer, found.data, base_address))
                finding = await read_device(points, ct_ratio)
            if record and (not points or points.chain):
                await recording.read_sunspec(connection, peer, points.chain if points else None)
            return finding

    with recording.saved_to(record) if record else nullcontext():
        finding = asyncio.run(read())
    if as_json:
        device = {"profile": found and found.name, "link": str(endpoint), "unit": peer.unit}
        details = {"points": finding.points, "problem": finding.problem, "hints": finding.hints}
        print_json(device | finding.values | details | ({} if profile else {"fits": list(map(_row, fits))}))
    else:
        _print_fits(fits)
        _print(finding)
    if finding.problem:
        raise UserError("\n".join([finding.problem, *finding.hints]))


_NO_FIT = (
    "A device that reads only zeros cannot be told apart. Give its --unit, or a --profile from edge-agent profiles; "
    "docs/profiles.md shows how to write one."
)


def fits_on(
    endpoint: Endpoint, kinds: Collection[Kind], folder: Path, unit: int | None, base_address: int | None = None
) -> list[Fit]:
    import asyncio

    from edge_agent.commissioning.identify import identify
    from edge_agent.devices.catalog import load_profile, profile_files
    from edge_agent.devices.errors import DeviceError

    profiles = [each for each in map(load_profile, profile_files(folder).values()) if each.data.kind in kinds]
    if sys.stderr.isatty():
        print(f"Reading {endpoint} with {len(profiles)} profiles, which can take a minute.", file=sys.stderr)
    try:
        return asyncio.run(identify(endpoint, profiles, unit, base_address))
    except DeviceError as error:
        raise UserError(str(error)) from error


def verdict_on(fits: list[Fit]) -> str:
    best, *equals = (fit.profile.name for fit in fits if fit.score == fits[0].score)
    tie = f", as do {' and '.join(equals)}: choose by the nameplate" if equals else ""
    return f"{best} fits best{tie}. Compare its values with the device's display."


def _row(fit: Fit) -> dict[str, Any]:
    return {
        "profile": fit.profile.name,
        "kind": fit.profile.data.kind,
        "unit": fit.unit,
        "score": fit.score,
    } | fit.values


def _print_fits(fits: list[Fit]) -> None:
    if not fits:
        return
    print(f"{'Profile':<26}{'unit':>4}{'score':>7}  reads")
    for fit in fits:
        values = (f"{name} = {_shown(fit.values[name])}" for name in _HEADLINE if fit.values.get(name) is not None)
        print(f"{fit.profile.name:<26}{fit.unit:>4}{fit.score:>7}  {', '.join(values)}")
    print(f"\n{verdict_on(fits)}\n")


_HEADLINE = ("power_kw", "import_kwh", "soc_pct")


def _print(finding: Finding) -> None:
    if not finding.points:
        return
    width = max(11, *map(len, finding.values))
    for name, value in finding.values.items():
        print(f"{name:<{width}} {_shown(value)}")
    print(f"\n{'point':<20}{'unit':>4}  {'table':<8}{'address':>7}  {'type':<8} {'raw words':<20} value")
    for point in finding.points:
        words = " ".join(f"{word:04X}" for word in point["words"])
        place = f"{point['unit']:>4}  {point['table']:<8}{point['address']:>7}  {point['type']:<8}"
        print(f"{point['name']:<20}{place} {words:<20} {_shown(point['value'])}")
    if not finding.problem:
        for hint in finding.hints:
            print(f"\n{hint}")


def _shown(value: float | None) -> str:
    return "not given" if value is None else f"{value:,.10g}" if abs(value) > 1e4 else f"{value:,.6g}"
