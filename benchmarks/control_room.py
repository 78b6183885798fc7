"""How late the polls are, and the daemon's memory, with every interface under load and with none. Linux only.

The daemon is the unchanged program, on footprint.py's site. It feeds systemd's watchdog as each poll ends, and the
kernel stamps those datagrams. A poll's lateness is how far behind the one-second grid it ends, less that of the
promptest poll, so it covers both a late start and a slow poll. Give the number of polls as an argument.
"""

import asyncio
import json
import os
import shutil
import socket
import ssl
import struct
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import aiohttp
import numpy as np
from footprint import PROGRAM, peak_mib, write_site

from tests.northbound.room import TOKEN, certificate
from tests.processes import simulator

POLLS = int(sys.argv.pop(1)) if sys.argv[1:] else 300
BUDGET_MS, BUDGET_MIB = 50, 120
HTTP_CLIENTS, MODBUS_CLIENTS = 35, 15
PATHS = ("/api/status", "/metrics", "/", "/api/history?from=2001-01-01", "/api/events", "/healthz")
READ_ALL = bytes.fromhex("000100000006010300000068")
SO_TIMESTAMP = 29
TABLES = """
[http]
listen = "127.0.0.1:0"
token_file = "token"
cert_file = "server.pem"
key_file = "server.key"
[scada]
listen = "127.0.0.1:0"
[mqtt]
site = "bench"
broker = "mqtt://127.0.0.1:{}"
"""


async def browse(port, trust, first, answers):
    async with aiohttp.ClientSession(f"https://127.0.0.1:{port}") as session:
        for path in cycle(PATHS[first:] + PATHS[:first]):
            async with session.get(path, ssl=trust, raise_for_status=True) as reply:
                await reply.read()
            answers["HTTPS"] += 1


async def poll_registers(port, answers):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    while True:
        writer.write(READ_ALL)
        await reader.readexactly(9 + 2 * READ_ALL[-1])
        answers["Modbus"] += 1


async def stall(port, request, trust=None):
    """Asks without end, and reads nothing."""
    _, writer = await asyncio.open_connection("127.0.0.1", port, ssl=trust)
    writer.transport.pause_reading()
    while True:
        writer.write(request * 100)
        await writer.drain()
        await asyncio.sleep(0)


def clients(ports, folder, answers):
    trust = ssl.create_default_context(cafile=folder / "server.pem")
    yield from (browse(ports["http"], trust, n % len(PATHS), answers) for n in range(HTTP_CLIENTS))
    yield from (poll_registers(ports["scada"], answers) for _ in range(MODBUS_CLIENTS))
    yield stall(ports["http"], b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n", trust)
    yield stall(ports["scada"], READ_ALL)


def poll_ends_s(watchdog, count):
    ends_s = []
    while len(ends_s) < count:
        message, [(_, _, stamp)], _, _ = watchdog.recvmsg(100, 100)
        seconds, microseconds = struct.unpack("ll", stamp)
        ends_s += [seconds + microseconds / 1e6] if message.startswith(b"WATCHDOG") else []
    return np.array(ends_s)


async def measure(folder, config, loaded):
    answers, ports = Counter(), {}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as watchdog:
        watchdog.bind(str(folder / "notify"))
        watchdog.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
        watchdog.settimeout(30)
        environment = os.environ | {"NOTIFY_SOCKET": str(folder / "notify")}
        agent = await asyncio.create_subprocess_exec(
            *PROGRAM, "run", "--config", config, stderr=subprocess.PIPE, env=environment
        )
        try:
            while loaded and len(ports) < 2:
                if (event := json.loads(await agent.stderr.readline()))["event"] == "listening":
                    ports[event["interface"]] = int(event["address"].partition(":")[2])
            await asyncio.to_thread(poll_ends_s, watchdog, 1)  # The first poll also searches the devices.
            async with asyncio.TaskGroup() as group:  # A client that fails ends the run.
                tasks = [group.create_task(client) for client in (clients(ports, folder, answers) if loaded else ())]
                ends_s = await asyncio.to_thread(poll_ends_s, watchdog, POLLS)
                for task in tasks:
                    task.cancel()
            behind_s = ends_s - np.arange(POLLS)
            return 1000 * (behind_s - behind_s.min()), peak_mib(agent.pid), answers
        finally:
            with suppress(ProcessLookupError):
                agent.terminate()
            await agent.communicate()


def main():
    results = []
    for loaded in (False, True):
        # The broker is dead in the worse way: its port takes the connection, and never answers.
        with (
            tempfile.TemporaryDirectory() as name,
            simulator("--load-kw", 600) as ports,
            socket.create_server(("127.0.0.1", 0)) as broker,
        ):
            folder = Path(name)
            config = Path(write_site(folder, ports))
            if loaded:
                (folder / "token").write_text(TOKEN)
                certificate(shutil.which("openssl"), folder)
                config.write_text(config.read_text() + TABLES.format(broker.getsockname()[1]))
            late_ms, mib, answers = asyncio.run(measure(folder, config, loaded))
        median_ms, p99_ms, worst_ms = np.percentile(late_ms, [50, 99, 100])
        results.append((p99_ms, mib))
        print("All four, under load" if loaded else "No interface")
        print(f"  Late           median {median_ms:.1f} ms, 99th percentile {p99_ms:.1f} ms, worst {worst_ms:.1f} ms")
        print(f"  Peak resident  {mib:.0f} MiB")
        for kind, count in answers.items():
            print(f"  {kind:<14} {count / POLLS:.0f} answers a second")
    (bare_ms, bare_mib), (p99_ms, mib) = results
    print(
        f"Lateness  {p99_ms / BUDGET_MS:.2f} of the {BUDGET_MS} ms budget, {p99_ms / bare_ms:.1f} times that with none"
    )
    print(f"Memory    {mib / BUDGET_MIB:.2f} of the {BUDGET_MIB} MiB budget, {mib / bare_mib:.2f} times that with none")


if __name__ == "__main__":
    main()
