"""`edge-agent run`"""

from __future__ import annotations

from typing import Annotated

import typer

from edge_agent.cli.options import Config
from edge_agent.errors import UserError


def run(
    config: Config,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Decide and record what would be saved, but write to no device.")
    ] = False,
    release_only: Annotated[
        bool,
        typer.Option("--release-only", help="Hand back any storage that a crashed agent held, and exit."),
    ] = False,
) -> None:
    """Control the site until stopped. This writes to the storage, except in shadow mode."""
    import asyncio

    from edge_agent.config.loading import load_site
    from edge_agent.daemon import logs, service

    if shadow and release_only:
        raise UserError("--shadow never writes, and --release-only does nothing else: give one of them")
    site = load_site(config)
    logs.configure()
    asyncio.run(
        service.release_only(site) if release_only else service.run_service(site, shadow or site.file.site.shadow)
    )
