"""`edge-agent statement`"""

from __future__ import annotations

import textwrap
import time
from pathlib import Path
from typing import Annotated

import typer

from edge_agent.cli.options import Config, Json
from edge_agent.errors import UserError
from edge_agent.run_files import check_writable, write_output

commands = typer.Typer()


@commands.command()
def statement(
    config: Config,
    month: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM", help="The month in which the billing period starts. Default: the latest."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A .html, .json or .csv file. Default: statement-YYYY-MM.html.", readable=False
        ),
    ] = None,
    no_foresight: Annotated[
        bool, typer.Option("--no-foresight", help="Skip perfect foresight, if it is slow.")
    ] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the bill as CSV instead of text.")] = False,
    as_json: Json = False,
) -> None:
    """Show what the battery saved in a billing period, or in shadow mode would have."""
    from edge_agent.config.loading import load_site
    from edge_agent.reports.statement import FORMATS
    from edge_agent.statement.figures import statement_of

    if as_csv and as_json:
        raise UserError("--csv and --json are two formats: give one of them")
    if out and out.suffix.lower() not in FORMATS:
        raise UserError(f"--out: the name {out.name!r} gives no format: end it in .html, .json or .csv")
    check_writable("--out", out)
    figures = statement_of(load_site(config), month, time.time(), not no_foresight)
    if not (out or as_csv or as_json):
        out = Path(f"statement-{figures['month']}.html")
    if out:
        write_output("--out", out, FORMATS[out.suffix.lower()](figures))
    if as_csv or as_json:
        print(FORMATS[".csv" if as_csv else ".json"](figures), end="")
    else:
        print(textwrap.fill(figures["summary"], 88), f"Wrote {out}.", sep="\n\n")
