import re
from dataclasses import replace
from pathlib import Path

import pytest

from edge_agent.accounts.ratings import StorageRating
from edge_agent.control.override import Override
from edge_agent.control.readings import StorageReading
from edge_agent.control.request import Request, resolve
from edge_agent.control.rules.rule import RuleInputs
from edge_agent.control.settings import FuelCellSpec, Timing, UnitSpec
from edge_agent.control.state import PollTime
from edge_agent.control.units.allocation import allocate
from edge_agent.control.units.unit import Unit
from tests.control.test_controller import Bench


@pytest.mark.parametrize(
    ("requests", "expected"),
    [
        ([], (None, None, None)),
        ([Request("a", 30), Request("b", 50)], ("b", 50, None)),
        ([Request("a", 50), Request("b", 30), Request("c", charge_kw=20)], ("a", 50, None)),
        ([Request("a", -5), Request("b", charge_kw=20), Request("c", charge_kw=90)], ("b", -5, 20)),
        ([Request("a", max_discharge_kw=40), Request("b", 50)], ("a", 40, None)),
        ([Request("a", 50), Request("b", max_discharge_kw=40)], ("a", 50, None)),
        ([Request("a", max_charge_kw=10), Request("b", max_charge_kw=15), Request("c", charge_kw=20)], ("a", None, 10)),
    ],
)
def test_a_cap_binds_only_the_rules_below_it_and_a_discharge_beats_a_charge(requests, expected):
    target = resolve(requests, 500)
    assert (target.source, target.discharge_kw, target.charge_kw) == expected


def test_the_rule_that_the_manual_shows_restrains_the_policy_and_an_override():
    page = (Path(__file__).parents[2] / "docs" / "contributing.md").read_text()
    names = {"Request": Request, "RuleInputs": RuleInputs}
    exec(re.search(r"class BackupReserve.*?(?=```)", page, re.S)[0], names)
    bench = Bench()
    bench.controller._rules._rules.insert(1, names["BackupReserve"](495))
    assert bench.run(30, 480) > 0
    assert bench.run(600, 480) == 0
    bench.override = Override("discharge", 100, 0, 2e9, "ana", "")
    assert bench.run(30, 480) == 0
    assert bench.controller.cycle.target.source == "backup reserve"
    assert bench.status().energy_left_kwh == pytest.approx(495, abs=0.1)


@pytest.mark.parametrize(("batteries_only", "is_started"), [(True, False), (False, True)])
def test_a_sale_never_starts_a_fuel_cell(batteries_only, is_started):
    battery = UnitSpec("battery", StorageRating(50, 100))
    specs = [battery, replace(battery, name="cell", fuel_cell=FuelCellSpec(60, 10, 1, 1, 0, 0))]
    units, time = [Unit(spec, Timing()) for spec in specs], PollTime(2e9, 0, 0, None, True, 0)
    for unit in units:
        unit.observe(time, StorageReading(0, 0, 100, running=not unit.fuel_cell), "present", None)
    target = resolve([Request("a", 80, batteries_only=batteries_only)], 500)
    for_battery, for_cell = allocate(target, units, [unit.state(0) for unit in units], time)
    assert (for_battery.kw, for_cell.in_control, for_cell.run) == (50, is_started, is_started)
