"""`edge-agent run` as a process, on the real clock."""

import json
import signal
import stat
import time

from pymodbus.client import ModbusTcpClient

from tests.processes import simulator, started
from tests.rig import site_file

WSET_ENA = 40_327


def controls(port):
    """WSetEna, WSet and WSetRvrtTms."""
    with ModbusTcpClient("127.0.0.1", port=port) as client:
        words = client.read_holding_registers(WSET_ENA, count=11).registers
    return words[0], words[3], words[10]


def test_it_runs_reports_refuses_a_twin_and_releases_on_sigterm(tmp_path, cli):
    deep = tmp_path / ("deeper-than-a-socket-address-" * 4)
    deep.mkdir()
    with simulator("--load-kw", 590) as (meter, battery):
        changes = {
            ":5020": f":{meter}",
            ':5021"': f':{battery}"',
            "12:00-18:00": "00:00-24:00",
            "= 15": "= 60",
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

            with started("run", "--config", config) as twin:
                assert (twin.wait(30), "already running" in twin.stderr.read()) == (1, True)

            agent.send_signal(signal.SIGTERM)
            assert agent.wait(30) == 0
            assert [json.loads(line)["event"] for line in agent.stderr][-2:] == [
                "inverter_released",
                "stopped",
            ]
        assert controls(battery)[:2] == (0, 0)
    code, _, error = cli("status", "--config", config)
    assert (code, "not running" in error) == (1, True)


def test_with_no_devices_it_waits_for_them_and_says_so(tmp_path, cli):
    with simulator() as (meter, battery):
        config = site_file(tmp_path, {":5020": f":{meter}", ':5021"': f':{battery}"'})
    with started("run", "--config", config) as agent:
        while (event := json.loads(agent.stderr.readline()))["event"] != "mode_changed":
            pass
        assert (event["mode"], f"cannot connect to tcp://127.0.0.1:{battery}" in event["reason"]) == (
            "safe",
            True,
        )
        assert "Grid            no reading" in cli("status", "--config", config)[1]
        with simulator("--meter-port", meter, "--battery-port", battery):
            while (event := json.loads(agent.stderr.readline())).get("mode") not in ("idle", "shaving"):
                assert event["level"] != "error"
