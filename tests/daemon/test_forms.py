"""The running agent under kVA, rolling windows and overruns, over Modbus."""

import math

import numpy as np
import pytest

from edge_agent.accounts.ratings import StorageRating
from edge_agent.cli.status import describe
from edge_agent.config.loading import load_site
from edge_agent.control.compensator import Compensator
from edge_agent.control.readings import Command
from edge_agent.control.settings import UnitSpec
from edge_agent.study.seeding import seed_history
from edge_agent.study.trace import Trace
from sim_devices.inverter import Battery
from sim_devices.load import Load
from tests.live import SHORT, Live, asking
from tests.rig import DAY_S, NOON_S, site_file

KVA = {'billing = "month"': 'quantity = "kva"\nminimum_kw = 500'}


async def test_it_steers_each_interval_to_the_same_kva_and_keeps_that_peak_across_a_restart(tmp_path):
    live = Live(tmp_path)
    live.plant.load = Load(NOON_S, 300, [480, 480], [300, 200])
    each_poll, replies = asking(live, {500: {"command": "explain"}})
    status = await live.run(-10, 610, KVA, each_poll)
    rows = live.rows("SELECT 12 * grid_kwh, 12 * reactive_kvarh FROM intervals WHERE quality != 'partial'")
    assert [kvar for _, kvar in rows] == pytest.approx([300, 200], rel=0.02)
    assert [math.hypot(*row) for row in rows] == pytest.approx([500, 500], rel=0.02)
    assert (status["ratio"], "on-peak bills kVA" in status["ratio_reason"]) == (None, True)
    assert "kVA so far" in describe(status)
    assert "bills kVA" in " ".join(replies[500]["explanation"])
    assert (await live.run(615, 625, KVA))["period_peak_kw"] == pytest.approx(max(math.hypot(*row) for row in rows))


@pytest.mark.parametrize(
    ("stated", "alarms"), [({}, ["meter_reactive"]), ({"[policy]": "[tariff]\npower_factor = 0.8\n[policy]"}, [])]
)
async def test_a_meter_without_reactive_power_is_an_alarm_unless_a_power_factor_is_stated(tmp_path, stated, alarms):
    status = await Live(tmp_path).run(-10, 60, KVA | stated)
    assert [alarm["name"] for alarm in status["alarms"]] == alarms


async def test_overruns_are_summed_again_after_a_restart_and_one_figure_cannot_replace_them(tmp_path):
    keys = 'statistic = "overruns"\ncontract_kw = 300\nprice_per_kw = 1\nexcess_price_per_kw = 2'
    live, changes = Live(tmp_path, [580, 590]), {'billing = "month"': keys}
    await live.run(-10, 305, changes)
    each_poll, replies = asking(live, {400: {"command": "set-peak", "kw": 5}})
    (charge,) = (await live.run(310, 605, changes, each_poll))["charges"]
    overruns_kw = [kw - 300 for (kw,) in live.rows("SELECT 12 * grid_kwh FROM intervals") if kw > 300]
    assert (len(overruns_kw), charge["peak_kw"]) == (2, pytest.approx(300 + math.hypot(*overruns_kw)))
    assert charge["peak_kw"] < charge["peak_without_kw"] - 300
    assert "one figure cannot restore" in replies[400]


async def test_a_rolling_window_is_held_across_its_steps_and_a_restart(tmp_path):
    changes = {"interval_minutes = 15": "interval_minutes = 15\nstep_minutes = 5\nminimum_kw = 340"}
    live = Live(tmp_path, [300, 300, 600, 330])
    await live.run(-10, 905, changes)
    status = await live.run(910, 1205, changes)
    steps_kw = [kw for (kw,) in live.rows("SELECT 12 * grid_kwh FROM intervals WHERE quality != 'partial'")]
    assert status["period_peak_kw"] == pytest.approx(max(sum(steps_kw[:3]), sum(steps_kw[1:])) / 3)
    assert status["period_peak_kw"] <= 340 < steps_kw[2]
    assert status["charges"][0]["peak_without_kw"] == pytest.approx(410, rel=0.01)


async def test_a_seeded_kvar_column_sets_the_peak_in_kva(tmp_path):
    live = Live(tmp_path, [100])
    site = load_site(site_file(tmp_path, SHORT | KVA))
    seed_history(site, Trace(NOON_S - DAY_S, 300, np.array([480.0, 500]), kvar=np.array([360.0, 0])), NOON_S)
    assert (await live.run(-10, 0, KVA))["period_peak_kw"] == pytest.approx(600)


SPARES = KVA | {
    '"sunspec-der"': '"fenecon-commercial40"',
    "power_kw = 250": "power_kw = 24\nrating_kva = 30\nallow_no_watchdog = true",
}


async def test_an_inverter_supplies_the_kvar_that_its_rating_spares_and_stops_with_the_agent(tmp_path):
    live, supplied_kvar = Live(tmp_path, battery=Battery(24, 500)), []
    live.plant.load = Load(NOON_S, 300, [400, 400], [300, 10])

    async def note(_elapsed_s):
        supplied_kvar.append(live.battery.reactive_kvar)

    (charge,) = (await live.run(-10, 400, SPARES, note))["charges"]
    assert (max(supplied_kvar), supplied_kvar[-1], live.battery.reactive_kvar) == pytest.approx((18, 10, 0), abs=0.2)
    assert (charge["peak_kw"], charge["peak_without_kw"]) == pytest.approx((math.hypot(400, 282), 500), abs=1.5)
    assert live.plant.discharged_kwh < 0.1


def test_reactive_power_of_the_wrong_sign_is_found_out_and_ended():
    compensator = Compensator([UnitSpec("battery", StorageRating(100, 100, spare_kvar=50))])
    for now_s in range(120):
        (command,) = compensator.cancel([Command(0.0)], 80 + compensator.supplied_kvar, now_s, 15)
    assert (compensator.is_reversed, command.reactive_kvar) == (True, None)
