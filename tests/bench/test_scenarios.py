import asyncio
import time
from itertools import count
from pathlib import Path
from typing import get_args
from xml.etree import ElementTree

import pytest

from edge_agent.bench.guards import GUARDS, without
from edge_agent.bench.runner import Runner
from edge_agent.bench.scenario import SHIPPED, SIMULATED_TIMEOUT_S, LinkFault, load_scenario, scenario_from
from edge_agent.bench.verdicts import judge
from edge_agent.devices.link import Link
from edge_agent.errors import UserError
from tests.processes import simulator

SCENARIOS = {path.stem: load_scenario(path) for path in sorted(SHIPPED.glob("*.toml"))}
# One for each way of driving a unit. tests/sim drives every profile, and benchmarks/profiles.py gives each a whole day.
BATTERIES = (
    *("fronius-gen24", "huawei-luna2000", "openems", "sma-sunny-island", "solaredge-storedge", "sungrow-sh"),
    *("tesla-megapack", "victron-ess", "kaco-gridsave", "sigenergy-plant"),
)
METERS = ("eastron-sdm630", "siemens-pac2200", "socomec-diris-b30", "schneider-ion6200", "shark-200")


def failures(scenario, **options):
    return [verdict for verdict in judge(Runner(scenario, **options).run()) if not verdict.passed]


def shipped_failures(name):
    """Sockets take most of the time, so they are used where the link is what is tested."""
    file = SCENARIOS[name].file
    tests_the_link = file.plant.link != "tcp" or any(fault.kind in get_args(LinkFault) for fault in file.fault)
    return failures(SCENARIOS[name], direct=not tests_the_link)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_shipped_scenario_passes(name):
    assert shipped_failures(name) == []


@pytest.mark.parametrize("name", [name for name in SCENARIOS if SCENARIOS[name].file.guard])
@pytest.mark.slow
def test_without_its_guard_it_goes_red(name):
    with without(SCENARIOS[name].file.guard):
        assert shipped_failures(name) != []


def test_a_busy_computer_is_not_taken_for_a_silent_device(monkeypatch):
    write, writes = Link.write, count()

    async def stalled(link, *request):
        if 20 <= next(writes) < 23:
            asyncio.get_running_loop().call_soon(time.sleep, 2 * SIMULATED_TIMEOUT_S)
        await write(link, *request)

    monkeypatch.setattr(Link, "write", stalled)
    assert failures(SCENARIOS["15-every-function-code"]) == []
    assert next(writes) > 23


def test_each_field_failure_and_each_guard_has_a_scenario():
    assert {int(name[:2]) for name in SCENARIOS if name[0].isdigit()} == {
        *range(1, 25),
        31,
        *range(33, 52),
        *range(56, 61),
    }
    assert {scenario.file.guard for scenario in SCENARIOS.values()} - {None} == set(GUARDS)


def peak_kw(devices):
    """Of a short window that every device is large enough for."""
    tables = {
        "duration_s": 1830,
        "poll_s": 10,
        "load": {"kw": [120, 150, 130], "step_s": 600},
        "charge": [{"window": "12:00-12:30", "interval_minutes": 10}],
        "policy": {"bounds_kw": [40, 160]},
        "meter": devices.get("meter", {}),
        "storage": [
            {"power_kw": 60, "energy_kwh": 25, "allow_no_watchdog": True, "revert_s": 60} | devices.get("battery", {})
        ],
        "plant": devices.get("plant", {}),
    }
    run = Runner(scenario_from(tables, Path("test.toml"))).run()
    assert [verdict for verdict in judge(run) if not verdict.passed] == []
    return max(grid_kw for _, grid_kw, _ in run.record.intervals())


@pytest.fixture(scope="module")
def sunspec_peak_kw():
    return peak_kw({})


@pytest.mark.parametrize(
    "devices",
    [
        *({"battery": {"profile": name}} for name in BATTERIES),
        *({"meter": {"profile": name}} for name in METERS),
        {"plant": {"link": "rtu"}},
        {"meter": {"ct_ratio": 40, "invert": True}},
    ],
    ids=str,
)
def test_other_profiles_and_rtu_land_on_the_sunspec_peak(devices, sunspec_peak_kw):
    assert sunspec_peak_kw < 125
    assert peak_kw(devices) == pytest.approx(sunspec_peak_kw, rel=0.01)


@pytest.mark.parametrize("real", ["meter_link", "storage_link"])
@pytest.mark.slow
def test_either_device_can_be_one_outside_the_bench(real):
    tables = {
        "start": "2025-06-02T12:00:00",
        "duration_s": 6,
        "expect": [{"that": "storage_kw", "from_s": 5, "at_least": 20}],
    }
    with simulator("--load-kw", 500, "--energy-kwh", 25) as ports:
        link = f"tcp://127.0.0.1:{ports[real == 'storage_link']}"
        assert failures(scenario_from(tables, Path("test.toml"), **{real: link})) == []


def test_the_command_writes_its_three_files_and_its_exit_code_tells_the_result(tmp_path, cli):
    assert cli("bench", "19-agent-killed", "--out", tmp_path)[0] == 0
    code, printed, _ = cli("bench", "19-agent-killed", "--without", "reversion-timer", "--out", tmp_path)
    assert (code, "FAIL  setpoint lapses" in printed) == (1, True)
    assert (tmp_path / "19-agent-killed.txt").read_text() in printed
    assert (tmp_path / "19-agent-killed.png").read_bytes().startswith(b"\x89PNG")
    assert ElementTree.parse(tmp_path / "junit.xml").find(".//testcase[@name='setpoint lapses']/failure") is not None
    assert ElementTree.parse(tmp_path / "junit.xml").find(".//testcase[@name='energy c']") is not None  # As released.
    assert cli("bench", "19-agent-kiled")[0] == 2


def test_a_real_inverter_needs_confirmation(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("sys.stdin.readline", lambda: "")
    code, _, error = cli("bench", "meter-clock-offset", "--storage-link", "tcp://127.0.0.1:9", "--out", tmp_path)
    assert (code, "not confirmed" in error) == (2, True)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"fault": [{"kind": "derated"}]}, "derated needs a `value`"),
        ({"fault": [{"kind": "frozen", "device": "battery"}]}, "battery cannot have the fault frozen"),
        ({"fault": [{"kind": "silent", "device": "batery"}]}, "did you mean 'battery'"),
        ({"expect": [{"that": "peak_kw"}]}, "it can never fail"),
        ({"expect": [{"that": "alarms", "matching": "metre_lost", "at_most": 0}]}, "write meter_lost"),
        ({"expect": [{"that": "events", "matching": "alarm_rised: x", "at_most": 0}]}, "write alarm_raised"),
        ({"duration_s": 1e9}, "limit of 2,000,000 polls"),
        ({"storage": [{"power_kw": -1}]}, "power_kw: -1 is too low"),
    ],
)
def test_a_bad_scenario_names_the_key_and_the_fix(tables, message):
    with pytest.raises(UserError, match=message):
        scenario_from(tables, Path("test.toml"))
