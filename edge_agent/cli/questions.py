"""What `init` asks, when a flag has not said it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from edge_agent.cli.options import blaming
from edge_agent.cli.probe import fits_on, verdict_on
from edge_agent.errors import UserError

if TYPE_CHECKING:
    from edge_agent.devices.catalog import NamedProfile
    from edge_agent.devices.profile import Kind

AUTO = "auto"

T = TypeVar("T")


class Flags(NamedTuple):
    """Of one device."""

    profile: str | None
    link: str | None
    unit: int | None


class Questions:
    """A flag's value if it was given, or else an answer, asked for until it is valid."""

    def __init__(self, asks_optional: bool) -> None:
        self._asks_optional = asks_optional

    def __call__(
        self,
        flag: str,
        given: object,
        question: str,
        parse: Callable[[str], T],
        default: object = None,
        optional: bool = False,
    ) -> T:
        if given is None and optional and not self._asks_optional:
            given = default
        if given is not None:
            with blaming(flag):
                return parse(str(given))
        while True:
            print(
                f"{question}{'' if default in (None, '') else f' [{default}]'}: ",
                end="",
                file=sys.stderr,
                flush=True,
            )
            if not (line := sys.stdin.readline()):
                print(file=sys.stderr)
                if default is None:
                    raise UserError(f"{flag} is missing, and there is nobody to ask: give it as a flag")
            try:
                return parse(line.strip() or str("" if default is None else default))
            except (ValueError, UserError) as error:
                print(f"  {error}", file=sys.stderr)


def ask_device(
    get: Questions, role: str, kinds: Collection[Kind], usual: str, flags: Flags, folder: Path
) -> tuple[dict[str, Any], NamedProfile]:
    """Its table in the site file, and its profile. Given a link but no profile, it reads the device to suggest one."""
    from edge_agent.devices.catalog import find_profile
    from edge_agent.devices.endpoint import Endpoint

    title, link = role.upper() if role == "bms" else role.title(), flags.link
    found_units: dict[str, int] = {}

    def ask_link() -> Endpoint:
        return get(f"--{role}-link", link, f"{title} link, such as tcp://HOST:502", Endpoint.parse)

    def identified() -> str:
        nonlocal link
        if not (fits := fits_on(endpoint := ask_link(), kinds, folder, flags.unit)):
            raise UserError(f"no {role} profile fits {endpoint}: name one from edge-agent profiles, or give its unit")
        link = str(endpoint)
        found_units.update({fit.profile.name: fit.unit for fit in fits})
        print(f"{title}: {verdict_on(fits)}", file=sys.stderr)
        return fits[0].profile.name

    def named(name: str) -> tuple[str, NamedProfile]:
        name = identified() if name == AUTO else name
        return name, find_profile(name, kinds, folder)

    if flags.profile is None and link is not None:
        ask_link()
        try:
            usual = identified()
        except UserError as error:
            print(f"The {role} was not identified, so {usual} is a guess: {error}", file=sys.stderr)
    name, profile = get(f"--{role}-profile", flags.profile, f"{title} profile, or {AUTO} to find it", named, usual)
    endpoint, usual_unit = ask_link(), found_units.get(name, profile.data.modbus.unit)
    unit = get(f"--{role}-unit", flags.unit, f"{title} unit id", _unit_id, usual_unit, optional=True)
    return {"profile": name, "link": str(endpoint), "unit": unit}, profile


def whole(text: str) -> int:
    if not text.isdecimal():
        raise ValueError(f"{text!r} is not a whole number: write digits alone")
    return int(text)


def _unit_id(text: str) -> int:
    if (unit := whole(text)) > 255:
        raise ValueError(f"{unit} is not a unit id: give one from 0 to 255")
    return unit
