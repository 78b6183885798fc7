"""Publishes a site to an MQTT broker, and redials for as long as it takes. docs/fleet.md lists the topics."""

from __future__ import annotations

import asyncio
import json
import math
import random
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import structlog
from paho.mqtt.client import MQTTMessage

from edge_agent.config.northbound import MqttTable
from edge_agent.errors import UserError
from edge_agent.northbound.agent_api import AgentApi
from edge_agent.northbound.broker import Broker, BrokerError, Refused, Session
from edge_agent.northbound.call_body import call_request
from edge_agent.northbound.delivery import Delivery

LOOK_EVERY_S = 0.25
RECORDS_EVERY_S = 15.0
FIRST_RETRY_S, LAST_RETRY_S = 1.0, 30.0
GOODBYE_S = 1.0
WAITING_CALLS = 10

log = structlog.get_logger()


class Feed:
    def __init__(self, table: MqttTable, broker: Broker, api: AgentApi, delivery: Delivery) -> None:
        self.connected = False
        self._table = table
        self._broker = broker
        self._api, self._status_cache = api, api.status_cache
        self._delivery = delivery
        self._topic = f"{broker.root}/{table.site}"
        self._records_due = asyncio.Event()
        self._logged: dict[str, str] = {}

    async def serve(self) -> None:
        """Until it is cancelled."""
        loop, retry_s = asyncio.get_running_loop(), FIRST_RETRY_S
        will = (f"{self._topic}/state", "offline")
        while True:
            dialled_s = loop.time()
            try:
                async with self._broker.connected(self._topic.replace("/", ":"), will) as session:
                    await self._publish(session)
            except BrokerError as error:
                self._warn("broker_lost", error)
            # A connection that is cut at once, as when two sites share a name, backs off like one refused.
            retry_s = FIRST_RETRY_S if loop.time() - dialled_s > LAST_RETRY_S else retry_s
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))  # So that a fleet does not return all at once.
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    async def _publish(self, session: Session) -> None:
        tasks = [asyncio.create_task(self._send_records(session)), asyncio.create_task(self._take_calls(session))]
        try:
            await self._send_status(session, tasks)
        except asyncio.CancelledError:
            with suppress(BrokerError, TimeoutError):
                await asyncio.wait_for(session.publish(f"{self._topic}/state", ["stopped"], retain=True), GOODBYE_S)
            raise
        except Exception:
            session.close(with_will=True)
            raise
        finally:
            self.connected = False
            for task in tasks:
                task.cancel()

    async def _send_status(self, session: Session, beside: Sequence[asyncio.Task[None]]) -> None:
        """Until the session ends, or a task `beside` it fails. That task's error is then raised here."""
        loop, table = asyncio.get_running_loop(), self._table
        told_state, told_news, told_s = None, None, -math.inf
        while True:
            for task in beside:
                if task.done():
                    task.result()
            session.check()
            sample = self._status_cache.latest
            state, news = "stale" if self._status_cache.is_stale(sample) else "online", _news(sample.status)
            if news != told_news or loop.time() - told_s >= table.status_every_s:
                told_s = loop.time()
                payload = json.dumps({"site": table.site, "every_s": table.status_every_s} | sample.status)
                await session.publish(f"{self._topic}/status", [payload], retain=True)
            if state != told_state:  # After the status, so that an old one is never taken for online.
                await session.publish(f"{self._topic}/state", [state], retain=True)
            if news != told_news:
                self._records_due.set()
            if not self.connected:
                self.connected = True
                self._logged.clear()
                log.info("broker_connected", broker=str(self._broker.url), topic=self._topic)
            told_state, told_news = state, news
            await asyncio.sleep(LOOK_EVERY_S)

    async def _send_records(self, session: Session) -> None:
        """Beside the status, so that neither a long backlog nor a failing disk holds that up."""

        async def send(kind: str, payloads: Sequence[str]) -> None:
            await session.publish(f"{self._topic}/{kind}", payloads)

        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(RECORDS_EVERY_S):
                    await self._records_due.wait()
            self._records_due.clear()
            try:
                await self._delivery.catch_up(send)
            except UserError as error:
                if isinstance(error, BrokerError) and not isinstance(error, Refused):
                    raise
                self._warn("delivery_failed", error)

    async def _take_calls(self, session: Session) -> None:
        """The only command that comes from the broker, and only where the site file allows it."""
        if not self._table.take_calls:
            return
        waiting: asyncio.Queue[bytes] = asyncio.Queue(WAITING_CALLS)

        def receive(message: MQTTMessage) -> None:
            if waiting.full():
                self._warn("calls_dropped", UserError("calls come too fast: wait for each reply before the next"))
            elif message.payload:  # An empty one only clears what the broker retained.
                waiting.put_nowait(bytes(message.payload))

        try:
            await session.subscribe([f"{self._topic}/call"], receive)
            while True:
                payload = await waiting.get()
                # A retained one can come before the agent knows the time.
                while self._status_cache.latest.status["interval"] is None:  # noqa: ASYNC110
                    await asyncio.sleep(LOOK_EVERY_S)
                try:
                    reply = await self._api.call("mqtt", str(self._broker.url), call_request(payload))
                except UserError as error:
                    reply = {"error": str(error)}
                with suppress(Refused):  # The call stands, whether or not the broker lets it be answered.
                    await session.publish(f"{self._topic}/call/reply", [json.dumps(reply)])
        except Refused as error:  # Any other failure ends the session, and the next one subscribes again.
            self._warn("calls_failed", error)

    def _warn(self, event: str, error: Exception) -> None:
        if self._logged.get(event) != str(error):
            self._logged[event] = str(error)
            log.warning(event, message=str(error))


def _news(status: dict[str, Any]) -> object:
    """When any of this changes, the status goes out at once."""
    alarms = [alarm["name"] for alarm in status["alarms"]]
    return (
        status["mode"],
        alarms,
        status["override"],
        status["calls"],
        status["interval"] and status["interval"]["start"],
    )
