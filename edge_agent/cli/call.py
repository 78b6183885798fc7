"""`edge-agent call`"""

from __future__ import annotations

from typing import Annotated

import typer

from edge_agent.cli.options import Config, ask, check_range, claimed_user
from edge_agent.cli.override import Who, Why, acknowledge
from edge_agent.errors import UserError


def call(
    config: Config,
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="Such as 2025-07-14T16:00, in site time.")],
    end: Annotated[str | None, typer.Option("--to", metavar="TIME")] = None,
    price_per_kw: Annotated[float | None, typer.Option(help="What a kW of the event's mean import costs.")] = None,
    under_kw: Annotated[float | None, typer.Option(help="Import up to this costs nothing. Default: 0.")] = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="Drop the event that starts at --from.")] = False,
    why: Why = "",
    who: Who = None,
) -> None:
    """Announce a coincident peak or a demand-response event."""
    if cancel and (end, price_per_kw, under_kw) != (None, None, None):
        raise UserError("--cancel takes only --from: leave out the rest")
    if not cancel and None in (end, price_per_kw):
        raise UserError("an event needs its end and its worth: give --to and --price-per-kw")
    check_range("--price-per-kw", price_per_kw, 1e-6, 1e9)
    check_range("--under-kw", under_kw, 0, 1e6)
    event = {"start": start, "end": end, "price_per_kw": price_per_kw, "kw": under_kw, "cancel": cancel}
    acknowledge(ask(config, "call", **event, why=why, who=who or claimed_user()))
