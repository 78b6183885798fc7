"""The register map and remote commands, through mbpoll."""

import asyncio
import re
import struct
from pathlib import Path

import pytest

from edge_agent.northbound import registers
from edge_agent.northbound.listener import MAX_CONNECTIONS
from edge_agent.northbound.status_cache import MODES, StatusSample
from tests.northbound.room import Room
from tests.rig import NOON_S

SCADA = '[scada]\nlisten = "127.0.0.1:0"\n'
WRITABLE = SCADA + 'write_from = ["127.0.0.1"]\n'
MANUAL = (Path(__file__).parents[2] / "docs" / "scada.md").read_text()
MISSING = -(2**31)


@pytest.fixture
def mbpoll(tool):
    """Returns the values read, or the refusal."""

    async def run(room, address, *values, count=1, kind="4"):
        options = f"-1 -0 -B -o 10 -p {room.addresses['scada'].port} -t {kind} -r {address}".split()
        options += ["127.0.0.1", *map(str, values)] if values else ["-c", str(count), "127.0.0.1"]
        process = await asyncio.create_subprocess_exec(tool("mbpoll"), *options, stdout=-1, stderr=-1)
        out, error = (text.decode() for text in await process.communicate())
        if process.returncode:
            return error.rpartition(": ")[2].strip()
        return [int(value) for value in re.findall(r"^\[\d+\]:\s+(-?\d+)", out, re.MULTILINE)]

    return run


async def test_each_register_holds_what_the_manual_says(tmp_path, mbpoll):
    async with Room(tmp_path).open(SCADA) as room:
        await room.advance(320)
        status = room.agent.status()
        version, heartbeat, *state = await mbpoll(room, 0, count=8, kind="3")
        assert (version, state) == (1, [0, 0b0111111, 2, 0, 0, 0])
        assert await mbpoll(room, 8, kind="4:int") == [NOON_S + 330]
        rows = re.findall(r"^\| (\d+) \| `([\w.]+)` \| ([\d.]+)", MANUAL, re.MULTILINE)
        assert [key for _, key, _ in rows] == list(registers.VALUES)
        counts = await mbpoll(room, 10, count=len(rows), kind="4:int")
        flat = status | {f"interval.{key}": value for key, value in status["interval"].items()}
        for address, key, step in rows:
            count, value = counts[(int(address) - 10) // 2], flat.get(key)
            assert count == MISSING if value is None else abs(count * float(step) - value) <= float(step), key
        assert min(status[key] for key in ("grid_kw", "storage_kw", "level_kw", "period_peak_kw", "ratio")) > 0

        await room.advance(10)
        assert await mbpoll(room, 1) == [heartbeat + 2]
        await room.hang(16)
        assert await mbpoll(room, 1, count=4) == [heartbeat + 2, 16, 0, 0xFFFF]
        assert set(await mbpoll(room, 10, count=len(rows), kind="3:int")) == {MISSING}
        assert await mbpoll(room, 100, count=5) == "Illegal data address"
        assert await mbpoll(room, 0, kind="0") == "Illegal function"


async def test_signs_missing_readings_and_alarms_are_encoded(tmp_path):
    async with Room(tmp_path).open("") as room:
        status = room.agent.status()
    alarms = [{"name": name} for name in ("meter_lost", "not_charging:a:b", "from_a_later_release")]
    status |= {"mode": "charging", "grid_kw": None, "storage_kw": -12.3, "load_kw": 1e12, "limited_by": "full"}
    words = registers.status_words(StatusSample(status | {"alarms": alarms}, 65_537, 0), 0, False)
    assert (words[1], words[3] & 0b11, words[4:7]) == (1, 0b01, [6, 1 << 13 | 0b11, 6])
    assert struct.unpack(">3i", struct.pack(">6H", *words[10:16])) == (MISSING, -123, 2**31 - 1)
    for names in (MODES, registers.ALARMS[1:], registers.LIMITS[1:], registers.OVERRIDES[1:]):
        first = int(names is not MODES)
        assert [name for n, name in enumerate(names, first) if f"{n} `{name}`" not in MANUAL] == []


@pytest.mark.parametrize("writers", ["", 'write_from = ["127.0.0.2"]'])
async def test_a_client_that_is_not_listed_cannot_write(tmp_path, mbpoll, writers):
    async with Room(tmp_path).open(SCADA + writers) as room:
        assert [await mbpoll(room, 100, *words) for words in ([1], [2, 50, 1])] == ["Illegal function"] * 2
        assert (room.agent.overrides.current, await mbpoll(room, 100, count=4)) == (None, [0] * 4)


async def test_a_command_is_limited_and_audited_and_lapses_with_its_heartbeat(tmp_path, mbpoll):
    async with Room(tmp_path).open(WRITABLE) as room:
        assert await mbpoll(room, 100, 2, 900) == "Illegal data value"  # No heartbeat yet.
        assert await mbpoll(room, 100, 2, 900, 1) == []
        for beat in (2, 3, 4):
            await room.advance(25)
            await mbpoll(room, 100, 2, 900, beat)
        assert (room.agent.status()["setpoint_kw"], await mbpoll(room, 100, count=4)) == (250, [2, 900, 4, 1])

        await room.advance(25)
        await mbpoll(room, 100, 2, 900, 4)  # A gateway goes on repeating the block of a dead controller.
        await room.advance(15)
        assert (room.agent.status()["mode"], await mbpoll(room, 100, count=4)) == ("shaving", [0, 900, 4, 2])
        assert await mbpoll(room, 100, 2, 900, 4) == "Illegal data value"
        events = [each for each in await room.operator(command="events") if each["who"]]
        assert [(each["event"], each["who"]) for each in events] == [
            ("override_set", "scada 127.0.0.1"),
            ("override_cleared", "scada 127.0.0.1"),
        ]
        assert "heartbeat stopped" in events[1]["message"]

        for address, word in ((102, 5), (101, 300), (100, 3)):
            assert await mbpoll(room, address, word) == []
        assert (room.agent.overrides.current.action, room.agent.overrides.current.kw) == ("limit", 300)
        assert [await mbpoll(room, *words) for words in ((100, 5), (101, 65_486))] == ["Illegal data value"] * 2
        assert [await mbpoll(room, *words) for words in ((99, 1), (102, 1, 1))] == ["Illegal data address"] * 2
        assert (await mbpoll(room, 100, 0), room.agent.overrides.current) == ([], None)


async def test_a_command_outlives_its_lease_but_not_a_restart(tmp_path, mbpoll):
    async with Room(tmp_path).open(WRITABLE + "heartbeat_s = 600") as room:
        for beat in range(1, 8):
            await mbpoll(room, 100, 1, 0, beat)
            await room.advance(550)
        assert room.agent.status()["mode"] == "override"
    async with room.open("", from_s=3900):
        assert room.agent.overrides.current is None


async def test_an_operator_outranks_it(tmp_path, mbpoll):
    busy = "Slave device or server is busy"
    async with Room(tmp_path).open(WRITABLE) as room:
        await mbpoll(room, 100, 2, 50, 1)
        await room.operator(command="override", action="hold")
        assert (await mbpoll(room, 100, 2, 60, 2), await mbpoll(room, 103)) == (busy, [3])
        assert (await mbpoll(room, 100, 0), await mbpoll(room, 100, 2, 60, 3)) == ([], busy)
        await room.advance(60)
        assert room.agent.overrides.current.action == "hold"

        await room.operator(command="override", action="clear")
        assert await mbpoll(room, 100, 2, 60, 4) == []
        await room.operator(command="override", action="clear")
        assert (await mbpoll(room, 100, 2, 60, 5), room.agent.overrides.current) == (busy, None)


async def test_bad_frames_and_idle_connections_do_not_keep_a_client_out(tmp_path, mbpoll):
    async with Room(tmp_path).open(WRITABLE) as room:
        address = room.addresses["scada"]
        kept = await asyncio.open_connection(*address, local_addr=("127.0.0.2", 0))
        idle = [await asyncio.open_connection(*address) for _ in range(MAX_CONNECTIONS)]
        assert (await mbpoll(room, 0), await idle[0][0].read()) == ([1], b"")

        reader, writer = kept
        for request, reply in {
            "0300": "8303",
            "030000007e": "8303",
            "2b0e0100": "ab01",
            "0400000001": "04020001",
        }.items():
            writer.write(bytes.fromhex(f"00070000{len(request) // 2 + 1:04x}ff{request}"))
            expected = bytes.fromhex(f"00070000{len(reply) // 2 + 1:04x}ff{reply}")
            assert await reader.readexactly(len(expected)) == expected
        writer.write(b"GET / HTTP/1.1\r\n\r\n")
        assert await reader.read() == b""
        for _, writer in [kept, *idle]:
            writer.close()
