"""The `edge-agent` program."""

from __future__ import annotations

import io
import os
import sys
from typing import Annotated

import typer

from edge_agent.cli import (
    backtest,
    bench,
    call,
    check,
    commission,
    demo,
    fleet,
    init,
    inspect,
    notify,
    override,
    probe,
    profiles,
    records,
    run,
    seed,
    service,
    sim,
    size,
    statement,
    status,
    support_bundle,
    tariff,
)
from edge_agent.errors import UserError
from edge_agent.run_files import one_run

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_TRYING = (demo.demo, inspect.inspect, tariff.tariff, tariff.bill, backtest.backtest, size.size, sim.sim, bench.bench)
_INSTALLING = (profiles.profiles, probe.probe, init.init, check.check, commission.commission, seed.seed)
_OPERATING = (run.run, status.status, override.override, override.set_peak, call.call)
_RECORDS = (records.events, records.history, records.explain, records.forget)
for command in (*_TRYING, *_INSTALLING, *_OPERATING, *_RECORDS, support_bundle.support_bundle, fleet.fleet):
    app.command()(command)
for group in (statement.commands, notify.commands, service.commands):
    app.add_typer(group)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"edge-agent {version('edge-agent')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Cuts a site's demand charge with its storage. Start with the demo."""


def main() -> None:
    # The arrays are tiny, so more BLAS threads would only cost memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A gateway's locale is often plain ASCII.
    try:
        with one_run():
            app(prog_name="edge-agent")
    except UserError as error:
        sys.stdout.flush()
        print(*(f"error: {line}" for line in str(error).splitlines()), sep="\n", file=sys.stderr)
        sys.exit(error.exit_code)
