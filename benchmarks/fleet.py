"""`edge-agent fleet` on a real Mosquitto, with 1,000 simulated publishers and with one. Give another number to try it.

Each publisher is a connection of its own with a last will, and repeats a real agent's status every 10 s. One in 50 is
cut off without a goodbye, and one in 20 of the rest is in safe mode.
"""

import asyncio
import json
import logging
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5

from edge_agent.daemon import logs
from tests.northbound.mosquitto import Mosquitto
from tests.northbound.room import Room
from tests.processes import PROGRAM

SITES = int(sys.argv[1]) if sys.argv[1:] else 1000
EVERY_S = 10
RUNS = 5


async def real_status(folder):
    async with Room(folder).open("") as room:
        return room.agent.status()


class Publisher:
    def __init__(self, number, port, status):
        self.site = f"site-{number:05}"
        self.condition = "offline" if number % 50 == 49 else "safe" if number % 20 == 7 else "ok"
        self._status = status | {"site": self.site, "every_s": EVERY_S}
        self._status |= {"mode": "safe"} if self.condition == "safe" else {}
        self._client = Client(CallbackAPIVersion.VERSION2, self.site, protocol=MQTTv5)
        self._client.will_set(f"edge-agent/v1/{self.site}/state", "offline", 1, True)
        self._client.connect("127.0.0.1", port, keepalive=600)
        self._send("state", "online")
        self.report()
        if self.condition == "offline":
            self.vanish()

    def report(self):
        self._send("status", json.dumps(self._status | {"time": datetime.now(UTC).isoformat()}))

    def vanish(self):
        self._client.socket().close()

    def _send(self, kind, payload):
        message = self._client.publish(f"edge-agent/v1/{self.site}/{kind}", payload, 1, True)
        while not message.is_published():
            self._client.loop_read()
            self._client.loop_write()


def listed(url, live):
    """The rows and the seconds that the command took, while `live` go on reporting."""
    with tempfile.TemporaryFile() as out:
        started_s, sent = time.monotonic(), 0
        with subprocess.Popen([*PROGRAM, "fleet", "--broker", url, "--json"], stdout=out) as command:
            while command.poll() is None:
                while sent < (time.monotonic() - started_s) * len(live) / EVERY_S:
                    live[sent % len(live)].report()
                    sent += 1
                with suppress(subprocess.TimeoutExpired):
                    command.wait(0.01)
        took_s = time.monotonic() - started_s
        out.seek(0)
        return json.load(out), took_s


def measure(program, count, status):
    with tempfile.TemporaryDirectory() as folder, Mosquitto(program, Path(folder)) as broker:
        publishers = [Publisher(number, broker.port, status) for number in range(count)]
        live = [each for each in publishers if each.condition != "offline"]
        order = sorted(publishers, key=lambda each: ("offline", "safe", "ok").index(each.condition))
        times_s = []
        for _ in range(RUNS):
            rows, took_s = listed(broker.url, live)
            if [(row["site"], row["condition"]) for row in rows] != [(each.site, each.condition) for each in order]:
                sys.exit(f"The list of {len(rows):,} sites is not the {count:,} expected, in their order.")
            times_s.append(took_s)
    return sorted(times_s)[RUNS // 2]


def main():
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin") or sys.exit("Install mosquitto.")
    logs.configure(logging.WARNING)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 2 * SITES + 1024), most_files))
    with tempfile.TemporaryDirectory() as folder:
        status = asyncio.run(real_status(Path(folder)))
    one_s, all_s = (measure(program, count, status) for count in (1, SITES))
    print(f"All {SITES:,} sites were listed, in the right order, in each of {RUNS} runs")
    print(f"Median time  {all_s:.2f} s, {all_s / one_s:.2f} times the {one_s:.2f} s for one site")


if __name__ == "__main__":
    main()
