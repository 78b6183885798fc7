"""Against a simulated broker that enforces what Mosquitto lets pass. It shares no code with paho."""

import asyncio
import json
from contextlib import asynccontextmanager, closing, suppress

from edge_agent.config.northbound import BrokerUrl
from edge_agent.northbound.broker import Broker
from tests.northbound.room import until
from tests.northbound.test_mqtt import status

CONNECT, PUBLISH, SUBSCRIBE, DISCONNECT = 1, 3, 8, 14


def packet(first, body):
    length, size = b"", len(body)
    while size > 127:
        length, size = length + bytes([size & 127 | 128]), size >> 7
    return bytes([first]) + length + bytes([size]) + body


def text_at(body, start):
    end = start + 2 + int.from_bytes(body[start : start + 2])
    return body[start + 2 : end].decode(), end


class StrictBroker:
    """It needs a client id, takes few subscriptions, and gives a retained message only to its exact topic."""

    def __init__(self, version=5, receive_maximum=10, retained=()):
        self.version, self.receive_maximum, self.retained = version, receive_maximum, dict(retained)
        self.client_ids, self.topics, self.endings = [], [], []
        self.most_in_flight = 0

    @asynccontextmanager
    async def serving(self):
        with closing(await asyncio.start_server(self._serve, "127.0.0.1", 0)) as server:
            self.url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            yield Broker(BrokerUrl.parse(self.url), "root")

    async def _serve(self, reader, writer):
        self._owed, self._subscriptions, ending = 0, 0, None
        with closing(writer), suppress(asyncio.IncompleteReadError, OSError):
            while not ending:
                first, size, shift = (await reader.readexactly(1))[0], 0, 0
                while (digit := (await reader.readexactly(1))[0]) > 127:
                    size, shift = size | (digit & 127) << shift, shift + 7
                ending = self._answer(first >> 4, await reader.readexactly(size | digit << shift), writer)
        self.endings.append(ending or "lost")

    def _answer(self, kind, body, writer):
        """Why the connection ends, if it does."""
        no_properties = b"\0" * (self.version == 5)
        if kind == CONNECT and body[6] != self.version:
            writer.write(packet(0x20, b"\0\1"))
            return "wrong version"
        if kind == CONNECT:
            self.client_ids.append(text_at(body, 10 + len(no_properties))[0])
            limit = b"\3\x21" + self.receive_maximum.to_bytes(2) if self.version == 5 else b""
            writer.write(packet(0x20, bytes([0, 0 if self.client_ids[-1] else 0x85]) + limit))
        elif kind == PUBLISH:
            topic, end = text_at(body, 0)
            self.topics.append(topic)
            self._owed += 1
            self.most_in_flight = max(self.most_in_flight, self._owed)
            asyncio.get_running_loop().call_later(0.002, self._acknowledge, body[end : end + 2], writer)
            return "too many in flight" if self._owed > self.receive_maximum else None
        elif kind == SUBSCRIBE:
            topics, start = [], 2 + len(no_properties)
            while start < len(body):
                topic, end = text_at(body, start)
                topics, start = [*topics, topic], end + 1
            self._subscriptions += len(topics)
            if len(topics) > 8 or self._subscriptions > 50:
                return "too many subscriptions"
            writer.write(packet(0x90, body[:2] + no_properties + bytes(len(topics))))
            for topic in filter(self.retained.__contains__, topics):
                writer.write(
                    packet(0x31, len(topic).to_bytes(2) + topic.encode() + no_properties + self.retained[topic])
                )
        return "goodbye" if kind == DISCONNECT else None

    def _acknowledge(self, number, writer):
        self._owed -= 1
        writer.write(packet(0x40, number))


async def test_a_page_and_a_status_together_keep_to_the_brokers_receive_maximum():
    strict = StrictBroker(receive_maximum=3)
    async with strict.serving() as broker, broker.connected("site") as session:
        await asyncio.gather(session.publish("intervals", ["{}"] * 60), session.publish("status", ["{}"]))
    assert (len(strict.topics), strict.most_in_flight <= 3) == (61, True)
    assert strict.topics.index("status") < 10


async def test_a_broker_with_only_3_1_1_is_served_and_still_gets_to_send_the_will():
    strict = StrictBroker(version=4, receive_maximum=100)
    async with strict.serving() as broker:
        for with_will in (False, True):
            async with broker.connected("site", ("state", "offline")) as session:
                await session.publish("status", ["{}"])
                session.close(with_will)
            await until(lambda count=2 + 2 * with_will: len(strict.endings) == count)
    assert (strict.topics, strict.endings) == (["status"] * 2, ["wrong version", "goodbye", "wrong version", "lost"])


async def test_fleet_has_a_client_id_and_finds_by_name_what_a_wildcard_misses(cli):
    names = [f"site-{number}" for number in range(30)]
    retained = {f"edge-agent/v1/{name}/status": status() for name in names}
    strict = StrictBroker(retained=retained | {f"edge-agent/v1/{name}/state": b"online" for name in names})
    async with strict.serving():
        fleet = ["fleet", "--broker", strict.url, "--wait-s", 0.3]
        code, _, error = await asyncio.to_thread(cli, *fleet)
        assert (code, "nothing was heard" in error, "give --site" in error) == (1, True, True)
        named = ["--site", ",".join(names), "--site", "gone", "--client-id", "office", "--json"]
        rows = json.loads((await asyncio.to_thread(cli, *fleet, *named))[1])
    assert [row["condition"] for row in rows] == ["unheard"] + ["ok"] * 30
    assert (strict.client_ids[0].startswith("edge-agent-fleet-"), strict.client_ids[1:]) == (True, ["office"] * 2)


def test_a_site_name_that_cannot_be_a_topic_is_refused(cli):
    code, _, error = cli("fleet", "--broker", "mqtt://127.0.0.1:1", "--site", "a,+")
    assert (code, error.startswith("error: --site: '+' is not a site's name")) == (1, True)
