"""Devices that answer as those of a recording did."""

from __future__ import annotations

import asyncio
import signal
import time
from bisect import bisect_right
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import count

from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.recording import RecordingFile
from edge_agent.errors import UserError
from sim_devices.server import LOOPBACK, serve


class Replay:
    """One link's devices. A register holds what it was last seen to hold by that time, or what a client wrote.

    There is no plant behind it, so a write changes no other register. What was never read or written is refused.
    """

    def __init__(self, recording: RecordingFile, link: int, elapsed_s: Callable[[], float]) -> None:
        exchanges = sorted((each for each in recording.exchanges if each.link == link), key=lambda each: each.at_s)
        self.units = {each.unit for each in exchanges if each.outcome == "ok"}
        self._elapsed_s = elapsed_s
        self._history: dict[tuple[int, str, int], list[tuple[float, int]]] = defaultdict(list)
        self._written: dict[tuple[int, str, int], int] = {}
        self._taken: set[tuple[int, int]] = set()
        asked = {
            outcome: {
                (each.unit, each.action, each.address, len(each.words)) for each in exchanges if each.outcome == outcome
            }
            for outcome in ("ok", "refused")
        }
        self._refused = asked["refused"] - asked["ok"]
        for exchange in (each for each in exchanges if each.outcome == "ok"):
            for address, word in enumerate(exchange.words, exchange.address):
                if exchange.action == "write":
                    self._taken.add((exchange.unit, address))
                    continue
                changes = self._history[exchange.unit, exchange.action, address]
                if word is not None and (not changes or changes[-1][1] != word):
                    changes.append((exchange.at_s, word))

    def refresh(self) -> None:
        """Each read looks its time up."""

    def read(self, unit: int, table: str, span: range) -> list[int] | None:
        keys = [(unit, table, address) for address in span]
        if (unit, table, span.start, len(span)) in self._refused or not all(key in self._history for key in keys):
            return None
        return [self._written.get(key, self._word(self._history[key])) for key in keys]

    def write(self, unit: int, address: int, words: list[int]) -> bool:
        span = range(address, address + len(words))
        is_known = all((unit, n) in self._taken or (unit, "holding", n) in self._history for n in span)
        if not is_known or (unit, "write", address, len(words)) in self._refused:
            return False
        self._written |= {(unit, "holding", n): word for n, word in zip(span, words, strict=True)}
        return True

    def forget(self) -> None:
        self._written.clear()

    def _word(self, changes: list[tuple[float, int]]) -> int:
        """A withheld word reads as zero."""
        passed = bisect_right(changes, self._elapsed_s(), key=lambda change: change[0])
        return changes[max(passed - 1, 0)][1] if changes else 0


@asynccontextmanager
async def replayed(
    recording: RecordingFile, elapsed_s: Callable[[], float], host: str = LOOPBACK, ports: tuple[int, int] = (0, 0)
) -> AsyncIterator[dict[int, Endpoint]]:
    """Yields each link that answered, over Modbus TCP. A meter's takes the first port; the rest count from the next."""
    meter_link = next((device.link for device in recording.devices if device.kind == "meter"), None)
    later_ports = count(ports[1], 1 if ports[1] else 0)
    async with AsyncExitStack() as stack:
        served = {}
        for link in sorted({each.link for each in recording.exchanges if each.outcome == "ok"}):
            port = ports[0] if link == meter_link else next(later_ports)
            device = Replay(recording, link, elapsed_s)
            served[link] = Endpoint(host, await stack.enter_async_context(serve([device], lambda _: None, port, host)))
        yield served


async def run_replay(recording: RecordingFile, speed: float, host: str, ports: tuple[int, int]) -> None:
    started_s, stop = time.monotonic(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with AsyncExitStack() as stack:
        try:
            served = await stack.enter_async_context(
                replayed(recording, lambda: speed * (time.monotonic() - started_s), host, ports)
            )
        except (OSError, UnicodeError, OverflowError) as error:
            raise UserError(f"{error}: stop what is using it, or choose another address or port") from error
        if not served:
            raise UserError("--replay: no device gave a value in that recording, so there is nothing to serve")
        for link, endpoint in served.items():
            devices: list[tuple[str, int, str]] = [
                (each.kind, each.unit, each.profile) for each in recording.devices if each.link == link
            ]
            first_unit = next(each.unit for each in recording.exchanges if each.link == link and each.outcome == "ok")
            for kind, unit, profile in devices or [("device", first_unit, "unknown")]:
                shown = "".join(filter(str.isprintable, profile))
                print(f"{f'Replayed {kind}:':<18} {endpoint}, unit {unit}, profile {shown}")
        print(f"It lasts {max(each.at_s for each in recording.exchanges):,.0f} s, and then holds.")
        print("Press Ctrl-C to stop.", flush=True)
        await stop.wait()
