"""`edge-agent check`"""

from __future__ import annotations

import textwrap
import time
from typing import TYPE_CHECKING, Annotated

import typer

from edge_agent.cli.options import Config, Json, print_json
from edge_agent.errors import UserError

if TYPE_CHECKING:
    from edge_agent.commissioning.check import Verdict


def check(
    config: Config,
    offline: Annotated[bool, typer.Option("--offline", help="Check the file, but not the devices.")] = False,
    as_json: Json = False,
) -> None:
    """Check a site file, and read its devices. It never writes."""
    import asyncio

    from edge_agent.commissioning.check import Verdict, check_file, check_prices, check_site
    from edge_agent.commissioning.interfaces import check_interfaces
    from edge_agent.commissioning.promise import check_promise
    from edge_agent.config.loading import load_site
    from edge_agent.northbound.control_socket import is_served

    site = load_site(config)
    report = Report(as_json)
    report.add(
        Verdict("ok", "site file", f"valid; a window may use {site.file.new_accounts().store.usable_kwh:,.1f} kWh")
    )
    file, now_s = site.file, time.time()
    for verdict in (
        *check_promise(file, now_s),
        *check_interfaces(file),
        *check_file(file),
        *check_prices(file, now_s),
    ):
        report.add(verdict)

    async def read_devices() -> None:
        async for verdict in check_site(site):
            report.add(verdict)

    if not offline and is_served(site.state_dir):
        text = "not read, since the agent is running and many take one client only: see edge-agent status"
        report.add(Verdict("note", "devices", text))
    elif not offline:
        asyncio.run(read_devices())
    report.finish()


class Report:
    """Verdicts as they come, or as JSON at the end."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._verdicts: list[Verdict] = []

    def add(self, verdict: Verdict) -> None:
        self._verdicts.append(verdict)
        if not self._as_json:
            line = f"{verdict.outcome:<5} {verdict.subject:<10} {verdict.text}"
            print(textwrap.fill(line, 100, subsequent_indent=" " * 17, break_on_hyphens=False), flush=True)

    def finish(self) -> None:
        failed = [verdict.subject for verdict in self._verdicts if verdict.outcome == "FAIL"]
        if self._as_json:
            rows = [verdict._asdict() | {"outcome": verdict.outcome.lower()} for verdict in self._verdicts]
            print_json({"passed": not failed, "checks": rows})
        if failed:
            raise UserError(f"the checks of {' and '.join(dict.fromkeys(failed))} failed: each FAIL gives its fix")
