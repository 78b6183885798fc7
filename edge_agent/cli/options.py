"""Options that several commands share, and their checks."""

from __future__ import annotations

import json
import os
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge_agent.errors import UserError
from edge_agent.places import default_site_file

if TYPE_CHECKING:
    from edge_agent.devices.catalog import NamedProfile
    from edge_agent.devices.profile import Kind

Config = Annotated[
    Path,
    typer.Option(
        "--config",
        metavar="FILE",
        help="The site file. Default: $EDGE_AGENT_CONFIG, then ./site.toml, then the installed one.",
        default_factory=default_site_file,
        show_default=False,
        readable=False,
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
TraceFile = Annotated[
    Path | None,
    typer.Option("--trace", metavar="FILE", help="A load file to use instead of the synthetic site."),
]
Day = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The day of that file to play.")]
Bounds = Annotated[
    str | None,
    typer.Option(metavar="LO:HI", help="The lowest and highest demand expected. Default: from earlier days."),
]
MeterProfile = Annotated[str, typer.Option(metavar="NAME", help="See edge-agent profiles.")]
StorageProfile = Annotated[str, typer.Option(metavar="NAME", help="See edge-agent profiles.")]


def ask(config: Path, command: str, **arguments: Any) -> Any:
    """Put a request to the agent that runs on this site file."""
    from edge_agent.config.loading import state_dir_of
    from edge_agent.northbound import control_socket

    return control_socket.ask(state_dir_of(config), command, **arguments)


def ask_or_read(config: Path, command: str, **arguments: Any) -> Any:
    """As `ask`, but with the agent stopped the answer comes from its database."""
    from edge_agent.northbound.control_socket import NotRunning

    with suppress(NotRunning):
        return ask(config, command, **arguments)
    from edge_agent.config.loading import load_site
    from edge_agent.daemon.offline import answer

    given = {key: value for key, value in arguments.items() if value is not None}
    return answer(load_site(config), {"command": command, **given}, time.time())


def sentence(message: str) -> str:
    return f"{message[0].upper()}{message[1:]}."


def profile_option(flag: str, name: str, kinds: Collection[Kind]) -> NamedProfile:
    from edge_agent.devices.catalog import find_profile

    with blaming(flag):
        return find_profile(name, kinds, Path())


def confirm(warning: str, yes: bool) -> None:
    print(warning, file=sys.stderr)
    if not yes:
        print("Type yes to go on: ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise UserError("not confirmed, so nothing was written: type yes, or give --yes")


def claimed_user() -> str | None:
    """Under sudo the kernel knows only root, so the audit trail also keeps who sudo says it was."""
    return os.environ.get("SUDO_USER")


@contextmanager
def blaming(flag: str) -> Iterator[None]:
    """Report a ValueError as a mistake in `flag`."""
    try:
        yield
    except ValueError as error:
        raise UserError(f"{flag}: {error}") from error


def check_range(flag: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise UserError(f"{flag}: {value:g} is out of range: give a number from {least:g} to {most:,.10g}")


def check_ratings(power_kw: float | None, energy_kwh: float | None) -> None:
    check_range("--power-kw", power_kw, 0.001, 1e6)
    check_range("--energy-kwh", energy_kwh, 0.001, 1e6)


def parse_day(text: str | None, trace: Path | None) -> date | None:
    if text is None:
        return None
    if trace is None:
        raise UserError("--day picks a day of a file: add --trace FILE")
    try:
        return date.fromisoformat(text)
    except ValueError as error:
        raise UserError(f"--day: {text!r} is not a date: write it like 2018-11-22") from error


def parse_bounds(text: str | None) -> tuple[float, float] | None:
    from edge_agent.accounts.ledger import check_bounds

    if text is None:
        return None
    try:
        low_kw, high_kw = map(float, text.split(":"))
    except ValueError as error:
        raise UserError(f"--bounds-kw: {text!r} is not two numbers: write it like 100:600") from error
    with blaming("--bounds-kw"):
        return check_bounds(low_kw, high_kw)


def print_json(value: Any) -> None:
    print(json.dumps(_rounded(value), indent=2, allow_nan=False))


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return round(value, 6) + 0.0 if isinstance(value, float) else value
