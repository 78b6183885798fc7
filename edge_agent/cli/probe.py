"""`edge-agent probe`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from edge_agent.cli.options import Json, blaming, check_range, print_json, profile_option
from edge_agent.errors import UserError

if TYPE_CHECKING:
    from edge_agent.commissioning.probe import Finding


def probe(
    profile: Annotated[str, typer.Option(metavar="NAME", help="A profile's name, or the path of a .toml file.")],
    link: Annotated[str, typer.Option(metavar="URL", help="tcp://HOST:PORT, rtu+tcp://... or rtu:///dev/...")],
    unit: Annotated[int | None, typer.Option(help="Default: the profile's.")] = None,
    base_address: Annotated[int | None, typer.Option(help="Of a SunSpec map in an unusual place.")] = None,
    ct_ratio: Annotated[float, typer.Option(help="A meter's CT ratio times its PT ratio.")] = 1,
    as_json: Json = False,
) -> None:
    """Read one device, and show its values. It never writes."""
    import asyncio
    from contextlib import closing

    from edge_agent.commissioning.probe import probe as read_device
    from edge_agent.devices.catalog import ALL_KINDS
    from edge_agent.devices.endpoint import Endpoint
    from edge_agent.devices.link import Link
    from edge_agent.devices.points import Points

    check_range("--unit", unit, 0, 255)
    check_range("--base-address", base_address, 0, 0xFFFB)
    check_range("--ct-ratio", ct_ratio, 0.001, 1e6)
    found = profile_option("--profile", profile, ALL_KINDS)
    with blaming("--link"):
        endpoint = Endpoint.parse(link)
    peer = found.data.modbus.peer(unit)

    async def read() -> Finding:
        with closing(Link(endpoint)) as connection:
            return await read_device(Points(connection, peer, found.data, base_address), ct_ratio)

    finding = asyncio.run(read())
    if as_json:
        device = {"profile": found.name, "link": str(endpoint), "unit": peer.unit}
        print_json(
            device | finding.values | {"points": finding.points, "problem": finding.problem, "hints": finding.hints}
        )
    else:
        _print(finding)
    if finding.problem:
        raise UserError("\n".join([finding.problem, *finding.hints]))


def _print(finding: Finding) -> None:
    if not finding.points:
        return
    for name, value in finding.values.items():
        print(f"{name:<11} {_shown(value)}")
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
