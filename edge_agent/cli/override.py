"""`edge-agent override` and `edge-agent set-peak`"""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

import typer

from edge_agent.cli.options import Config, ask, check_range, claimed_user, sentence
from edge_agent.control.override import MAX_DURATION_S
from edge_agent.errors import UserError

Why = Annotated[str, typer.Option("--why", "--reason", metavar="TEXT", help="Kept in the audit trail.")]
Who = Annotated[str | None, typer.Option(metavar="NAME", help="Kept beside your account's name.")]

_SECONDS = {"s": 1, "m": 60, "h": 3600}


def override(
    action: Annotated[
        Literal["hold", "discharge", "charge", "limit", "clear"],
        typer.Argument(help="hold at 0 kW, discharge KW, charge KW, limit the average import to KW, or clear."),
    ],
    config: Config,
    kw: Annotated[float | None, typer.Argument(metavar="KW", help="For discharge, charge and limit.")] = None,
    duration: Annotated[str, typer.Option("--for", metavar="TIME", help="Such as 90s, 30m or 1h30m.")] = "30m",
    why: Why = "",
    who: Who = None,
) -> None:
    """Replace the policy for a while. The limiter still applies."""
    if (kw is None) == (action in ("discharge", "charge", "limit")):
        example = f"{action} 100" if kw is None else action
        raise UserError(
            f"{action} {'needs a' if kw is None else 'takes no'} power: write edge-agent override {example}"
        )
    check_range("KW", kw, 0, 1e6)
    reply = ask(config, "override", action=action, kw=kw, for_s=_seconds(duration), why=why, who=who or claimed_user())
    acknowledge(reply)


def set_peak(
    kw: Annotated[float, typer.Argument(metavar="KW", help="The highest demand so far in this billing period.")],
    config: Config,
    charge: Annotated[str | None, typer.Option(metavar="NAME", help="Which charge, if there are several.")] = None,
    on: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="A day of an earlier period, for a ratchet.")
    ] = None,
    why: Why = "",
    who: Who = None,
) -> None:
    """Set the period's peak from a bill. Nothing is spent below it."""
    check_range("KW", kw, 0, 1e6)
    acknowledge(ask(config, "set-peak", kw=kw, charge=charge, start=on, why=why, who=who or claimed_user()))


def acknowledge(reply: dict[str, Any]) -> None:
    if not reply.get("saved", True):
        raise UserError(f"in force, but not saved: {reply['message']}. Mend the disk, and give it again")
    print(sentence(reply["message"]))


def _seconds(text: str) -> float:
    part = r"(\d{1,6}(?:\.\d{1,3})?) ?([smh])(?:in)?"
    if not re.fullmatch(f"(?:{part} ?){{1,3}}", text.lower()):
        raise UserError(f"--for: {text!r} is not a length of time: write it like 90s, 30m or 1h30m")
    seconds = sum(float(number) * _SECONDS[unit] for number, unit in re.findall(part, text.lower()))
    if not 1 <= seconds <= MAX_DURATION_S:
        raise UserError(f"--for: {text} is out of range: an override lasts from 1s to 24h")
    return seconds
