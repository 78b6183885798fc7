"""Plays the demo's day behind the live page: its window fast, and what follows in real time."""

from __future__ import annotations

import asyncio
import secrets
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from edge_agent.clock import SteppedClock
from edge_agent.config.loading import Site
from edge_agent.config.northbound import Address, HttpTable
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.interfaces import interfaces
from edge_agent.demo.day import DemoDay
from edge_agent.demo.run import LEAD_S, POLL_S, Hardware, site_file_for
from edge_agent.errors import UserError
from edge_agent.northbound.access import Access
from edge_agent.study.seeding import seed_history
from sim_devices.load import DAY_S, Load
from sim_devices.rig import Rig
from sim_devices.site import SimSite

DEFAULT_SPEED = 60.0


async def serve_demo(
    demo: DemoDay, hardware: Hardware, listen: Address, speed: float, announce: Callable[[str], None]
) -> None:
    """Until SIGINT or SIGTERM. `announce` gets the page's address, with a token that lasts for this run."""
    file, token, loop = site_file_for(demo, hardware), secrets.token_urlsafe(18), asyncio.get_running_loop()
    open_s, close_s = demo.charge.window_on(demo.day)
    plant = Rig().plant(_day_from(demo, open_s - LEAD_S), file.specs, open_s - LEAD_S)
    stopping, due_s = asyncio.Event(), loop.time()

    async def after_poll() -> None:
        nonlocal due_s
        await agent.solver.finished()
        due_s = max(due_s + POLL_S / (speed if clock.utc_s() <= close_s else 1), loop.time())
        with suppress(TimeoutError):
            async with asyncio.timeout_at(due_s):
                await stopping.wait()
            agent.stop()

    clock = SteppedClock(open_s - LEAD_S, after_poll)
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stopping.set)
    async with AsyncExitStack() as stack:
        state_dir = Path(stack.enter_context(TemporaryDirectory(prefix="edge-agent-demo-")))
        site = Site(await stack.enter_async_context(SimSite(file, plant, clock.utc_s).served(anywhere=True)), state_dir)
        with suppress(UserError):  # The chart shows the hours before the window, if the day has any.
            seed_history(site, demo.trace.part(demo.trace.midnight_s(demo.day), close_s), open_s)
        agent = Agent(site, clock, poll_s=POLL_S)
        served = site.file.model_copy(update={"http": HttpTable.model_construct(listen=listen)})
        try:
            page = interfaces(served, agent, Access(listen.is_loopback, token), simulated=True)
            address = (await stack.enter_async_context(page))["http"]
        except UserError as error:
            raise UserError(str(error).replace("[http] listen", "--listen")) from error
        announce(f"http://{address}/#token={token}")
        await agent.run()


def _day_from(demo: DemoDay, start_s: int) -> Load:
    """It repeats. Outside the window, the lower bound stands in for a gap in the file."""
    trace = demo.trace
    start_s -= (start_s - trace.start_s) % trace.step_s + trace.step_s
    steps_kw = trace.between(start_s, start_s + DAY_S + LEAD_S + 2 * trace.step_s)
    return Load(start_s, trace.step_s, np.nan_to_num(steps_kw, nan=demo.bounds_kw[0]).tolist())
