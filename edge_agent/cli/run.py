"""`edge-agent run`"""

from __future__ import annotations

from edge_agent.cli.options import Config


def run(config: Config) -> None:
    """Control the site until stopped. This writes to the inverter."""
    import asyncio

    from edge_agent.config.loading import load_site
    from edge_agent.daemon import logs
    from edge_agent.daemon.service import run_service

    site = load_site(config)
    logs.configure()
    asyncio.run(run_service(site))
