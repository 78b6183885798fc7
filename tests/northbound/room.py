"""An agent with its interfaces, whose clock moves only when a test says so."""

import asyncio
import subprocess
from contextlib import asynccontextmanager

import aiohttp

from edge_agent.clock import SteppedClock
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.interfaces import interfaces
from edge_agent.daemon.operator import Operator
from tests.live import Live
from tests.rig import NOON_S

TOKEN, READ_TOKEN = "write-0123456789abcdef", "read-0123456789abcdef"
HTTP = '[http]\nlisten = "127.0.0.1:0"\n'
WITH_TOKEN = HTTP + 'token_file = "token"\n'


def with_tables(text):
    """As changes to the site file."""
    return {"[policy]": f"{text}\n[policy]"}


class Room(Live):
    def __init__(self, folder, **plant):
        super().__init__(folder, **plant)
        (folder / "token").write_text(TOKEN + "\n")
        (folder / "read-token").write_text(READ_TOKEN, encoding="utf-16")

    @asynccontextmanager
    async def open(self, tables, from_s=-10, shadow=False):
        """Yields after the first 20 s."""
        self._until_s, self._paused, self._go = NOON_S + from_s + 20, asyncio.Event(), asyncio.Event()
        clock = SteppedClock(NOON_S + from_s, self._between_polls)
        async with self.site(clock, with_tables(tables)) as site, aiohttp.ClientSession() as self.client:
            self.agent = Agent(site, clock, shadow, poll_s=5)
            async with interfaces(site.file, self.agent) as self.addresses:
                running = asyncio.create_task(self.agent.run())
                try:
                    await self._paused.wait()
                    yield self
                finally:
                    self.agent.stop()
                    self._go.set()
                    await running

    async def advance(self, seconds):
        self._until_s = self.clock.monotonic_s() + seconds
        self._paused.clear()
        self._go.set()
        await self._paused.wait()

    async def hang(self, seconds):
        """Time passes without a poll."""
        await self.clock.pause(seconds)

    async def operator(self, **request):
        return await Operator(self.agent).handle(request, "scada")  # An account may well have that name.

    async def ask(self, path, token=None, method="GET", scheme="http", headers=(), **more):
        headers = dict(headers) | ({"Authorization": f"Bearer {token}"} if token else {})
        url = f"{scheme}://{self.addresses['http']}{path}"
        async with self.client.request(method, url, headers=headers, **more) as reply:
            self.headers = reply.headers
            return reply.status, await (reply.json() if reply.content_type == "application/json" else reply.text())

    async def _between_polls(self):
        await self.agent.solver.finished()
        await asyncio.sleep(0)
        if self.clock.monotonic_s() >= self._until_s:
            self._go.clear()
            self._paused.set()
            await self._go.wait()


async def until(check):
    async with asyncio.timeout(30):
        while not (found := check()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    return found


def certificate(openssl, folder, name="server"):
    """Self-signed, for 127.0.0.1, as NAME.pem and NAME.key."""
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -addext subjectAltName=IP:127.0.0.1"
    files = ["-subj", f"/CN={name}", "-out", f"{name}.pem", "-keyout", f"{name}.key"]
    subprocess.run([openssl, *options.split(), *files], cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.pem"
