"""The daemon as a process: its lock, its signals, its scheduler and its control socket."""

from __future__ import annotations

import asyncio
import fcntl
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import structlog

from edge_agent.config.loading import Site
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.clock import RealClock
from edge_agent.daemon.jobs import scheduler_for
from edge_agent.errors import UserError
from edge_agent.northbound.control_socket import serve_control

log = structlog.get_logger()


async def run_service(site: Site) -> None:
    """Returns after SIGTERM, SIGINT or SIGHUP, with the inverter released."""
    with _sole_owner(site.state_dir):
        agent = Agent(site, RealClock())
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:  # Respect nohup.
                asyncio.get_running_loop().add_signal_handler(number, agent.stop)
        if site.file.http:
            log.warning("http_ignored", reason="this release serves no HTTP: use edge-agent status --json")
        async with serve_control(site.state_dir, agent.status):
            scheduler = scheduler_for(agent)
            scheduler.start()
            log.info("started", state_dir=str(site.state_dir), policy=site.file.policy.name)
            try:
                await agent.run()
            finally:
                scheduler.shutdown()
        log.info("stopped")


@contextmanager
def _sole_owner(state_dir: Path) -> Iterator[None]:
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        lock = (state_dir / "lock").open("a")
    except OSError as error:
        raise UserError(
            f"[site] state_dir: cannot write in {state_dir} ({error.strerror}): choose a folder that you own"
        ) from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise UserError(f"another agent is already running on {state_dir}: stop it first") from error
        yield
