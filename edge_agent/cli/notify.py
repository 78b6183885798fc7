"""`edge-agent notify`"""

from __future__ import annotations

import typer

from edge_agent.cli.check import Report
from edge_agent.cli.options import Config, Json
from edge_agent.errors import UserError

commands = typer.Typer()
notify = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Try the site's notifications.")
commands.add_typer(notify, name="notify")


@notify.command("test")
def send_test(config: Config, as_json: Json = False) -> None:
    """Send a test message to each destination, and call the heartbeat URL."""
    import asyncio

    from edge_agent.commissioning.check import Verdict
    from edge_agent.config.loading import load_site
    from edge_agent.northbound.notify.send_process import HEARTBEAT, Destination, call_heartbeat, heartbeat_url
    from edge_agent.northbound.notify.wording import of_test

    if not (table := load_site(config).file.notify):
        raise UserError(
            f"{config} has no [notify] table: put a URL such as mailtos://USER:PASSWORD@HOST?to=ADDRESS in a file "
            'named email, and add [[notify.to]] with url_file = "email"'
        )
    destinations = [Destination.load(number, each) for number, each in enumerate(table.to, start=1)]
    url, report = heartbeat_url(table), Report(as_json)
    for destination in destinations:
        outcome = asyncio.run(destination.send(of_test(table.site, destination.table)))
        text = f"{destination.label}: {outcome.problem or f'the {outcome.service} server took the message'}"
        report.add(Verdict("FAIL" if outcome.problem else "ok", "notify", text))
    if url:
        problem = asyncio.run(call_heartbeat(url)).problem
        report.add(Verdict("FAIL" if problem else "ok", "heartbeat", f"{HEARTBEAT}: {problem or 'it answered'}"))
    report.finish()
