"""`edge-agent service`"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from edge_agent.errors import UserError
from edge_agent.places import found_site_file

commands = typer.Typer()
_service = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
commands.add_typer(_service, name="service", help="Run the agent under systemd.")


@_service.command()
def install(
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The site file to take over. Default: as for run.", readable=False),
    ] = None,
) -> None:
    """Set the service up, take over a site file and its records, and start. Needs root."""
    from edge_agent.installing import setup

    with _plain_errors():
        setup.install(config or found_site_file())


@_service.command(hidden=True)
def configure_package() -> None:
    """What the Debian package runs once it is unpacked."""
    from edge_agent.installing import setup

    with _plain_errors():
        setup.configure_package()


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(f"the set-up stopped ({error}): mend that, and run this again") from error
