"""The daemon's loop against simulated devices, over sockets, on a stepped clock."""

import sqlite3
from contextlib import asynccontextmanager, closing

from edge_agent.clock import SteppedClock
from edge_agent.config.loading import Site, load_site
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.operator import Operator
from edge_agent.errors import UserError
from sim_devices.inverter import Battery, Inverter
from sim_devices.load import Load
from sim_devices.plant import Plant
from sim_devices.site import SimSite
from tests.rig import NOON_S, site_file

SHORT = {'"12:00-18:00"': '"12:00-12:20"', "interval_minutes = 15": "interval_minutes = 5"}
SMALL = {"energy_kwh = 500": "energy_kwh = 40"}


class Live:
    """One plant and one state folder, for one agent after another."""

    def __init__(self, folder, load_kw=(480,), battery=None):
        self.folder = folder
        self.battery = Inverter(battery or Battery(250, 500))
        self.plant = Plant(Load(NOON_S, 300, load_kw), [self.battery], NOON_S - 60)
        self.sim = None
        (folder / "state").mkdir()

    @asynccontextmanager
    async def site(self, clock, changes=()):
        site = load_site(site_file(self.folder, SHORT | dict(changes)))
        self.clock = clock
        self.sim = self.sim or SimSite(site.file, self.plant, lambda: self.clock.monotonic_s())
        self.sim.file = site.file
        async with self.sim.served(anywhere=True) as file:
            yield Site(file, site.state_dir)

    async def run(self, from_s, to_s, changes=(), each_poll=None, wait_for_solver=True, shadow=False, wall_error_s=0):
        """Returns the status after the last poll."""

        async def after_poll():
            if wait_for_solver:
                await self.agent.solver.finished()
                await self.agent.prices.finished()
                await self.agent.bill_saving.finished()
            self.status = self.agent.status()
            if each_poll:
                await each_poll(clock.monotonic_s() - NOON_S)
            if clock.monotonic_s() >= NOON_S + to_s:
                self.agent.stop()

        clock = SteppedClock(NOON_S + from_s, after_poll)
        clock.wall_error_s = wall_error_s
        async with self.site(clock, changes) as site:
            self.agent = Agent(site, clock, shadow, poll_s=5)
            await self.agent.run()
        return self.status

    def register(self, name):
        return self.sim.storage[0].image.get(704, name)

    def rows(self, query):
        with closing(sqlite3.connect(self.folder / "state" / "edge-agent.db")) as database:
            return database.execute(query).fetchall()


def asking(live, requests):
    """Returns a poll hook that makes each request at its time, and the replies by that time."""
    replies = {}

    async def each_poll(elapsed_s):
        if request := requests.get(elapsed_s):
            try:
                replies[elapsed_s] = await Operator(live.agent).handle(request, "scada")
            except UserError as error:
                replies[elapsed_s] = str(error)

    return each_poll, replies
