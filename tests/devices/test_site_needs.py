"""What a site's hardware asks of its file and of the loop: a BMS, an early start, and time on a bus."""

from pathlib import Path

import pytest
from structlog.testing import capture_logs

from edge_agent.config.loading import load_site
from edge_agent.config.schema import SiteFile
from edge_agent.devices import catalog
from edge_agent.errors import UserError
from edge_agent.toml_file import validated
from tests.live import Live
from tests.rig import site_file

BMS = 'bms = { profile = "sunspec-bms", link = "tcp://127.0.0.1:5022" }'


@pytest.mark.parametrize(
    ("storage", "message"),
    [
        ('"kaco-gridsave"', "kaco-gridsave is a bare converter, which needs its battery's limits: add bms = "),
        (f'"sunspec-der"\n{BMS}', "sunspec-der reads its own battery: remove bms"),
        (f'"refu-88k"\n{BMS.replace("sunspec-bms", "wattnode")}', "bms profile: 'wattnode' is a meter, not a bms"),
        ('"sunspec-bms"', "'sunspec-bms' is a bms, not a battery"),
        ('"deye-hv"\nreactive_kvar = 5', "deye-hv takes no reactive setpoint"),
        ('"socomec-sunsys"\nreactive_kvar = 500', "reactive_kvar is above power_kw"),
        ('"solis-s6"\nrevert_s = 90', "steps of 60 s"),
    ],
)
def test_a_mistake_names_its_fix(tmp_path, storage, message):
    with pytest.raises(UserError) as error:
        load_site(site_file(tmp_path, {'"sunspec-der"': storage}))
    assert message in str(error.value)


async def test_a_start_that_takes_five_minutes_is_over_when_the_window_opens(tmp_path):
    live, running = Live(tmp_path), {}
    live.plant.time_s = live.battery.time_s = live.plant.time_s - 500

    async def each_poll(at_s):
        start_up = live.sim.storage[0].start_up
        start_up.step_s = 0 if start_up.states(0)["state"] == 7 else 300
        running[round(at_s)] = (start_up.is_running, live.agent.equipment.storage["battery"].ownership.held)

    changes = {'"sunspec-der"': '"socomec-sunsys"\nallow_no_watchdog = true'}
    status = await live.run(-440, 20, changes, each_poll)
    assert (running[-430], running[-200], running[-5]) == ((False, False), (False, True), (True, True))
    assert (status["storage_kw"] > 10, status["alarms"]) == (True, [])


async def test_a_converter_whose_bms_is_lost_is_stopped_with_an_alarm(tmp_path):
    live, given_kw = Live(tmp_path), {}

    async def each_poll(at_s):
        given_kw[round(at_s)] = live.plant.storage_kw
        if at_s >= 40:
            live.sim.bms[0].read = lambda *_: None

    changes = {'"sunspec-der"': f'"sinexcel-pws2"\nallow_no_watchdog = true\n{BMS}'}
    status = await live.run(-30, 90, changes, each_poll)
    assert (given_kw[40] > 10, given_kw[55], live.sim.storage[0].start_up.is_running) == (True, 0, False)
    assert "its BMS cannot be read" in status["alarms"][0]["message"]


def bus(baud, units, profile="sunspec-der"):
    link = f"rtu:///dev/simulated?baud={baud}"
    storage = [
        {"profile": profile, "link": link, "unit": 2 + n, "power_kw": 50, "energy_kwh": 100} for n in range(units)
    ]
    tables = {"site": {"timezone": "UTC"}, "meter": {"profile": "eastron-sdm630", "link": link}, "storage": storage}
    return validated(tables | {"charge": [{"window": "12:00-18:00"}]}, SiteFile, "site.toml", Path())


def test_a_full_bus_slows_the_loop_and_says_so_and_one_that_cannot_keep_up_is_refused():
    assert (bus(115_200, 2).timing.poll_s, bus(115_200, 2).slow_link) == (1, None)
    slow = bus(9600, 8)
    assert (slow.timing.poll_s, slow.timing.max_lag_s > 4) == (7, True)
    assert "so the loop polls every 7 s: to poll faster, raise its baud rate" in slow.slow_link
    with pytest.raises(UserError, match=r"takes about 1\d\.\d s, and the loop needs one every 10 s: raise its baud"):
        bus(4800, 8)


async def test_the_agent_loads_only_its_own_profiles_and_polls_only_what_it_uses(tmp_path):
    catalog._shipped.cache_clear()
    live = Live(tmp_path)
    await live.run(-10, 0, {"sunspec-meter": "janitza-umg511"})
    assert set(live.agent.equipment.meter.points.placed) == {"power_kw", "import_kwh", "export_kwh", "voltage_v"}
    assert catalog._shipped.cache_info().currsize == 3  # With sunspec-meter, which the simulator looks at.


async def test_the_alarm_for_a_battery_that_takes_no_charge_names_the_setting(tmp_path):
    live = Live(tmp_path)
    live.battery.stored_kwh = 200

    async def each_poll(_):
        live.sim.storage[0].set("block_charging", 1)

    status = await live.run(-50, -10, {"sunspec-der": "victron-ess"}, each_poll)
    assert any("takes no charge: charging is disabled (register 38" in each["message"] for each in status["alarms"])


async def test_a_meter_whose_profile_reads_no_counter_has_no_alarm_for_that(tmp_path):
    live = Live(tmp_path)
    status = await live.run(-10, 330, {"sunspec-meter": "shark-200"})
    assert (live.agent.controller.cycle.interval.counter_in_doubt, status["alarms"]) == (True, [])


@pytest.mark.parametrize("lacking", [("lowest_v", "highest_v"), ("highest_v",)])
async def test_a_sinexcel_runs_with_a_warning_if_its_bms_profile_has_no_voltages(tmp_path, cli, lacking):
    lines = (catalog.SHIPPED / "sunspec-bms.toml").read_text().splitlines()
    (tmp_path / "own.toml").write_text("\n".join(line for line in lines if not line.startswith(lacking)))
    changes = {'"sunspec-der"': f'"sinexcel-pws2"\nallow_no_watchdog = true\n{BMS.replace("sunspec-bms", "own.toml")}'}
    warning = f"its BMS gives no {' or '.join(lacking)}, so the agent does not write lowest_v, float_v"
    code, printed, _ = cli("check", "--offline", "--config", site_file(tmp_path, changes))
    assert (code, warning in " ".join(printed.split())) == (0, True)

    live = Live(tmp_path)
    with capture_logs() as logs:
        status = await live.run(-30, 40, changes)
    assert (status["storage_kw"] > 10, status["alarms"]) == (True, [])
    assert [warning in each["message"] for each in logs if each["event"] == "limits_not_written"] == [True]
