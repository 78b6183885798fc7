"""`edge-agent run` as a process, on the real clock."""

import json
import os
import signal
import socket
import stat
import time

import pytest
from pymodbus.client import ModbusTcpClient

from tests.processes import simulator, started
from tests.rig import site_file

WSET_ENA = 40_327


def controls(port):
    """WSetEna, WSet and WSetRvrtTms."""
    with ModbusTcpClient("127.0.0.1", port=port) as client:
        words = client.read_holding_registers(WSET_ENA, count=11).registers
    return words[0], words[3], words[10]


def test_it_runs_reports_obeys_refuses_a_twin_and_releases_on_sigterm(tmp_path, cli, monkeypatch):
    deep = tmp_path / ("deeper-than-a-socket-address-" * 4)
    deep.mkdir()
    systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    systemd.bind(f"\0edge-agent-test-{os.getpid()}")
    systemd.settimeout(30)
    monkeypatch.setenv("NOTIFY_SOCKET", f"@edge-agent-test-{os.getpid()}")
    with simulator("--load-kw", 590) as (meter, battery):
        changes = {
            ":5020": f":{meter}",
            ':5021"': f':{battery}"',
            "12:00-18:00": "00:00-24:00",
            "= 15": "= 60",
            '"UTC"': '"UTC"' if 15 <= time.gmtime().tm_min < 45 else '"Asia/Kolkata"',  # So that no interval turns.
        }
        config = site_file(deep, changes)
        with started("run", "--config", config) as agent:
            events = [json.loads(agent.stderr.readline())]
            while events[-1]["event"] != "mode_changed":
                events.append(json.loads(agent.stderr.readline()))
            deadline_s = time.monotonic() + 30
            while not (status := json.loads(cli("status", "--config", config, "--json")[1]))["ratio"]:
                assert time.monotonic() < deadline_s
                time.sleep(0.1)
            assert (status["mode"], status["setpoint_kw"] > 0, status["grid_kw"] > 300) == (
                "shaving",
                True,
                True,
            )
            assert "the period's peak will be at most" in cli("status", "--config", config)[1]
            enabled, setpoint, timer_s = controls(battery)
            assert (enabled, setpoint > 0, timer_s) == (1, True, 15)
            assert stat.S_IMODE((deep / "state" / "control.sock").stat().st_mode) == 0o660

            with systemd:
                assert [systemd.recv(99).split()[0] for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]

            assert cli("override", "discharge", 40, "--for", "1h30m", "--why", "=a test", "--config", config)[0] == 0
            while controls(battery)[1] != 4000:
                assert time.monotonic() < deadline_s
                time.sleep(0.1)
            assert "said to discharge 40 kW: =a test" in cli("status", "--config", config)[1]
            assert "now 555.0 kW" in cli("set-peak", 555, "--config", config)[1]
            assert [word in cli("events", "--config", config)[1] for word in ("override_set", "peak_set")] == [True] * 2
            assert "override mode" in cli("explain", "--config", config)[1]
            assert cli("history", "--csv", "--config", config)[1].startswith("timestamp,load_kw,storage_kw,grid_kw")
            assert "the agent is running" in cli("check", "--config", config)[1]

            with started("run", "--config", config) as twin:
                assert (twin.wait(30), "already running" in twin.stderr.read()) == (1, True)

            agent.send_signal(signal.SIGTERM)
            assert agent.wait(30) == 0
            assert [json.loads(line)["event"] for line in agent.stderr][-2:] == ["released", "stopped"]
        assert controls(battery)[:2] == (0, 0)


@pytest.mark.parametrize(
    "command", ["status", "status --watch", "override hold", "set-peak 5", "events", "history", "explain"]
)
def test_with_no_daemon_each_command_says_so(tmp_path, cli, command):
    code, _, error = cli(*command.split(), "--config", site_file(tmp_path))
    assert (code, "the agent is not running" in error) == (1, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("discharge", "needs a power"),
        ("hold 5", "takes no power"),
        ("hold --for 30", "like 90s"),
        ("hold --for 25h", "to 24h"),
        ("limit nan", "out of range"),
    ],
)
def test_a_bad_override_is_refused(tmp_path, cli, words, message):
    code, _, error = cli("override", *words.split(), "--config", site_file(tmp_path))
    assert (code, message in error) == (1, True)


def test_with_no_devices_it_waits_for_them_and_says_so(tmp_path, cli):
    with simulator() as (meter, battery):
        config = site_file(tmp_path, {":5020": f":{meter}", ':5021"': f':{battery}"'})
    with started("run", "--config", config) as agent:
        while (event := json.loads(agent.stderr.readline()))["event"] != "mode_changed":
            pass
        assert (event["mode"], f"cannot connect to tcp://127.0.0.1:{meter}" in event["message"]) == (
            "safe",
            True,
        )
        assert "Grid            no reading" in cli("status", "--config", config)[1]
        with simulator("--meter-port", meter, "--battery-port", battery):
            while (event := json.loads(agent.stderr.readline())).get("mode") not in ("idle", "shaving"):
                assert event["event"] != "stopped"
