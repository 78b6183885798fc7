"""Reads the price files again when they are replaced. A bad one is an alarm, and never stops the shaving."""

from __future__ import annotations

import asyncio
import math
from contextlib import suppress

from edge_agent.errors import UserError
from edge_agent.status.alarm_kinds import Alarm, alarm
from edge_agent.tariff.price_file import PriceFile
from edge_agent.tariff.tariff import Tariff

LOOK_EVERY_S = 30.0


class PriceWatch:
    def __init__(self, tariff: Tariff) -> None:
        self.alarms: dict[str, Alarm] = {}
        self._tariff = tariff
        self._versions: dict[PriceFile, object] = {}
        self._looked_s = -math.inf
        self._looking: asyncio.Task[None] | None = None

    @property
    def notes(self) -> list[str]:
        """Say which files are in use although their prices are at an unusual scale."""
        doubts = ((file, file.series and file.series.origin.doubt) for file in self._tariff.price_files)
        return [f"{file.path.name}: {doubt}" for file, doubt in doubts if doubt]

    def look(self, utc_s: float, monotonic_s: float) -> None:
        """Start to look, if that is due. The poll never waits for it."""
        if self._looking and self._looking.done():
            ended, self._looking = self._looking, None
            if error := ended.exception():
                self._versions.clear()
                for file in self._tariff.price_files:
                    file.refuse(f"reading {file.path} failed ({error!r}): run edge-agent check to see why")
                self._review(utc_s)
        if self._tariff.price_files and not self._looking and monotonic_s - self._looked_s >= LOOK_EVERY_S:
            self._looked_s, self._looking = monotonic_s, asyncio.create_task(self._look(utc_s))

    async def finished(self) -> None:
        """A simulation on a stepped clock waits here, so that reading takes none of its time."""
        if self._looking:
            await asyncio.wait([self._looking])

    async def close(self) -> None:
        if self._looking:
            self._looking.cancel()
            await self.finished()
            self._looking = None

    async def _look(self, utc_s: float) -> None:
        from edge_agent.price_files.child import ReaderFailed, read_in_child

        for file in self._tariff.price_files:
            version = await asyncio.to_thread(_version, file)
            if file in self._versions and version == self._versions[file]:
                continue
            self._versions[file] = version
            try:
                file.accept(await read_in_child(file.path, file.hints))
            except UserError as error:
                file.refuse(str(error))
                if isinstance(error, ReaderFailed):
                    del self._versions[file]
        self._review(utc_s)

    def _review(self, utc_s: float) -> None:
        problem = self._tariff.price_problem(int(utc_s))
        message = f"{problem}. Until then, the agent shaves peaks and does not trade"
        self.alarms = dict([alarm("prices", message)]) if problem else {}


def _version(file: PriceFile) -> object:
    """The time of the last change of status also moves when the file's permissions are corrected."""
    with suppress(OSError):
        stat = file.path.stat()
        return stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_size
    return None
