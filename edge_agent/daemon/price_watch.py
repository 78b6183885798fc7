"""Reads the price files again when they are replaced. A bad one is an alarm, and never stops the shaving."""

from __future__ import annotations

import asyncio
import math
from contextlib import suppress
from pathlib import Path

from edge_agent.control.alarm_kinds import Alarm, alarm
from edge_agent.daemon.persistence import DISK_PATIENCE_S
from edge_agent.errors import UserError
from edge_agent.tariff.tariff import Tariff

LOOK_EVERY_S = 30.0


class PriceWatch:
    def __init__(self, tariff: Tariff) -> None:
        self.alarms: dict[str, Alarm] = {}
        self._tariff = tariff
        self._versions: dict[int, object] = {}
        self._problems: dict[Path, str] = {}
        self._looked_s = -math.inf
        self._looking: asyncio.Future[None] | None = None

    async def look(self, utc_s: float, monotonic_s: float) -> None:
        """A long file is left to finish on its own thread."""
        is_due = monotonic_s - self._looked_s >= LOOK_EVERY_S and (self._looking is None or self._looking.done())
        if is_due and self._tariff.price_files:
            self._looked_s, self._looking = monotonic_s, asyncio.ensure_future(asyncio.to_thread(self._read, utc_s))
            await asyncio.wait([self._looking], timeout=DISK_PATIENCE_S)

    def _read(self, utc_s: float) -> None:
        for file in self._tariff.price_files:
            version = None
            with suppress(OSError):
                stat = file.path.stat()
                version = (stat.st_ino, stat.st_mtime_ns, stat.st_size)
            if version is None or version != self._versions.get(id(file)):
                self._versions[id(file)] = version
                try:
                    file.read()
                    self._problems.pop(file.path, None)
                except UserError as error:
                    self._problems[file.path] = str(error)
        problem = next(iter(self._problems.values()), None)
        if not problem and not self._tariff.has_price(int(utc_s)):
            problem = "the prices file has no price for now: replace it with a newer one"
        message = f"{problem}. Until then, the latest prices that were read stand in"
        self.alarms = dict([alarm("prices", message)]) if problem else {}
