"""The economic policy with a fuel cell: a site file's controller against the plant, after ten days of history."""

from types import SimpleNamespace

import pytest

from edge_agent.config.loading import load_site
from edge_agent.policies.registry import planner_named
from edge_agent.status.health import Faults
from edge_agent.status.report import status_of
from sim_devices.rig import Rig
from tests.rig import DAY_S, NOON_S, interval, run_window, site_file, trace_from_noon

CELL = (
    'profile = "generic-fuel-cell"\nstartup_s = 30\nmin_power_kw = 10\nramp_up_kw_per_s = 5\nramp_down_kw_per_s = 5\n'
    "min_run_s = 0\nmin_rest_s = 0\npower_kw = 100\nenergy_kwh = 2000\n"
)
BESIDE = {
    "power_kw = 250": "power_kw = 100",
    "energy_kwh = 500": f'energy_kwh = 60\nwear_cost_per_kwh = 0.04\n[[storage]]\nlink = "tcp://127.0.0.1:5022"\n{CELL}',
}
ALONE = {"power_kw = 250\nenergy_kwh = 500": "", 'profile = "sunspec-der"\n': CELL}
BATTERY_KWH = 60 * 0.9 * 0.95


def run(folder, storage, loads_kw, battery_share=1.0):
    """Quarter hours from noon. The first two are dear, every hour is billed, and the peak so far is 400 kW."""
    prices = '[[energy]]\nwindow = "12:00-12:30"\nprice_per_kwh = 0.5\n[[energy]]\nprice_per_kwh = 0.1\n[policy]'
    tariff = {'"12:00-18:00"': '"00:00-24:00"\nprice_per_kw = 15', '"anytime"': '"economic"', "[policy]": prices}
    file = load_site(site_file(folder, storage | tariff)).file
    book, polls = file.new_accounts(), []
    for start_s in range(NOON_S - 10 * DAY_S, NOON_S, 900):
        book.record(interval(start_s, 400 if start_s % DAY_S == 9 * 3600 else 330))

    def watch(plant, cycle):
        plan = status_of(cycle, book, Faults())["plan"] if plant.time_s % 900 == 60 else None
        polls.append(SimpleNamespace(kw=[unit.power_kw for unit in plant.units], plan=plan))

    span_s, energy_kwh = (NOON_S, NOON_S + 900 * len(loads_kw)), battery_share * file.specs[0].store.usable_kwh
    planner = planner_named("economic")
    given_kwh = run_window(trace_from_noon(loads_kw), span_s, book, planner, Rig(5), watch, file.specs, energy_kwh)
    imports_kw = [kw - 4 * kwh for kw, kwh in zip(loads_kw, given_kwh.values(), strict=True)]
    return polls, imports_kw, [poll.plan for poll in polls if poll.plan]


def given_kwh(polls, unit):
    return sum(max(poll.kw[unit], 0) for poll in polls) * 5 / 3600


@pytest.mark.parametrize("battery_share", [1.0, 0.5])
def test_the_battery_trades_and_refills_as_planned_and_no_fuel_is_burnt(tmp_path, battery_share):
    polls, imports_kw, plans = run(tmp_path, BESIDE, [330] * 8, battery_share)
    sold_kwh = given_kwh(polls, 0)
    assert (given_kwh(polls, 1), sold_kwh > 0.6 * battery_share * BATTERY_KWH) == (0, True)
    assert 380 < max(imports_kw) <= 400
    sale = next(step for step in plans[0]["steps"] if step["action"] == "sell")
    assert sale["storage_kwh"] == pytest.approx(sold_kwh, abs=1.5)
    assert sale["energy_left_kwh"] == pytest.approx(battery_share * BATTERY_KWH - sold_kwh, abs=1.5)
    assert sale["value"] == pytest.approx((0.5 - 0.04) * sale["storage_kwh"])


def test_the_fuel_cell_only_stands_by_for_a_peak_that_the_sale_covers(tmp_path):
    """The peak takes 12.5 kWh to shave. The fuel cell may idle at its minimum of 10 kW, in case the load jumps."""
    polls, imports_kw, _ = run(tmp_path, BESIDE, [330, 450])
    assert (max(poll.kw[1] for poll in polls) <= 10, imports_kw[1] <= 401) == (True, True)


def test_the_fuel_cell_shaves_when_the_battery_has_sold_its_energy_and_never_recharges_it(tmp_path):
    polls, imports_kw, plans = run(tmp_path, BESIDE, [330, 330, 480, 480, 330, 330])
    assert max(imports_kw) == pytest.approx(400, abs=5)
    assert given_kwh(polls, 1) == pytest.approx(2 * 80 / 4, rel=0.1)
    assert sum(max(min(-battery_kw, cell_kw), 0) for battery_kw, cell_kw in (each.kw for each in polls)) * 5 / 3600 < 1
    step = plans[3]["steps"][0]
    assert (step["action"], step["storage_kwh"] >= 20, step["energy_left_kwh"]) == ("shave", True, 0)


def test_a_fuel_cell_alone_shaves_and_does_not_trade(tmp_path):
    polls, imports_kw, plans = run(tmp_path, ALONE, [330, 330, 480, 330])
    assert given_kwh(polls[:360], 0) == 0
    assert max(imports_kw) == pytest.approx(400, abs=5)
    assert [plan["steps"][0]["action"] for plan in plans] == ["hold", "hold", "shave", "hold"]
