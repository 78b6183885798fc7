"""The `edge-agent` program."""

from __future__ import annotations

import io
import os
import sys
from typing import Annotated

import typer

from edge_agent.cli import backtest, demo, run, sim, status
from edge_agent.errors import UserError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (demo.demo, backtest.backtest, run.run, status.status, sim.sim):
    app.command()(command)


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
        app(prog_name="edge-agent")
    except UserError as error:
        sys.exit("\n".join(f"error: {line}" for line in str(error).splitlines()))
