"""What the agent does in a power cut, and what it does not take for one."""

import pytest

from edge_agent.control.controller import Controller, Snapshot
from edge_agent.control.override import Override
from edge_agent.control.readings import Flash, MeterReading, StorageReading
from edge_agent.policies.registry import planner_named
from edge_agent.status.alarms import alarms_of
from edge_agent.status.health import Faults
from tests.control.pinned_sites import Site, site_file
from tests.control.test_supervision import RECHARGING, SHAVING, alarm, failures
from tests.rig import NOON_S

FILE = site_file(Site({}, 0, 0))
CUT_S, BACK_S = 60, 200
CUT = [{"kind": "backup"}, {"kind": "outage", "at_s": CUT_S, "for_s": BACK_S - CUT_S}]
SAYS_NOTHING = {
    "meter": {"profile": "shark-200"},
    "storage": [{"profile": "victron-ess", "energy_kwh": 500, "revert_s": 60}],
}


def play(meter, unit, seconds=300, override=None):
    """The seconds in which the unit was released, and those with the alarm.

    `meter` gives (power, has_grid) or None for each second. `unit` is also told whether it is held, and gives fields.
    """
    accounts = FILE.new_accounts()
    controller, held = Controller(accounts, planner_named("anytime", None), FILE.timing, FILE.specs), False
    released_s, alarm_s = [], []
    for now_s in range(seconds):
        shown = meter(now_s)
        reading = shown and MeterReading(now_s, shown[0], has_counter=False, has_grid=shown[1])
        storage = StorageReading(now_s, 0.0, 100.0, held=held)._replace(**unit(now_s, held))
        cycle = controller.step(Snapshot(NOON_S + now_s, now_s, reading, [storage], None, override))
        held = cycle.commands[0] is not None
        released_s += [] if held else [now_s]
        alarm_s += [now_s] if "power_cut" in alarms_of(cycle, accounts, Faults()) else []
    return released_s, alarm_s


def in_cut(now_s):
    return CUT_S <= now_s < BACK_S


def dead_meter(now_s):
    return (0.0, False) if in_cut(now_s) else (50.0, True)


def lost_meter(now_s):
    return None if in_cut(now_s) else (50.0, True)


@pytest.mark.parametrize("action", [None, "hold", "discharge", "limit", "charge"])
@pytest.mark.parametrize("flash", [None, Flash(is_set=True, is_spare=False)])
def test_it_lets_go_under_any_override_even_if_that_costs_a_flash_write(action, flash):
    override = action and Override(action, 20, 0, 2e9, "ana", "")
    released_s, alarm_s = play(dead_meter, lambda *_: {"flash": flash}, override=override)
    assert alarm_s == list(range(CUT_S + 4, BACK_S + 4))
    assert set(alarm_s) <= set(released_s)
    assert max(released_s) == max(alarm_s)


@pytest.mark.parametrize(
    ("meter", "has_grid"),
    [
        (lambda now_s: (0.0, True), False),
        (lambda now_s: (0.0, None), True),
        (lambda now_s: (0.0, False) if now_s == CUT_S else (50.0, True), None),
        (lost_meter, True),
    ],
    ids=["asleep at zero import", "zero import", "one bad reading", "only the meter is lost"],
)
def test_a_site_that_has_its_grid_stays_in_control(meter, has_grid):
    assert play(meter, lambda *_: {"has_grid": has_grid}, override=Override("hold", 0, 0, 2e9, "ana", "")) == ([], [])


@pytest.mark.parametrize("has_grid", [None, False])
def test_a_lost_meter_beside_a_unit_that_is_asleep_or_does_not_say_releases_it_but_is_no_power_cut(has_grid):
    released_s, alarm_s = play(lost_meter, lambda *_: {"has_grid": has_grid})
    assert (released_s, alarm_s) == (list(range(CUT_S + 19, BACK_S)), [])


def test_zero_import_that_nothing_explains_is_tested_once():
    released_s, alarm_s = play(lambda now_s: (50.0 * (now_s < CUT_S), None), lambda *_: {})
    assert (released_s, alarm_s) == (list(range(CUT_S + 3, CUT_S + 60)), [])


def test_a_unit_that_charges_when_it_is_released_is_held_again():
    released_s, _ = play(lost_meter, lambda _, held: {"power_kw": 0.0 if held else -100.0})
    assert released_s == [CUT_S + 19]


def test_an_inverter_is_left_to_supply_the_site_until_it_has_rejoined_the_grid():
    def unit(now_s, held):
        is_islanded = CUT_S <= now_s < BACK_S + 60
        return {"has_grid": not is_islanded, "power_kw": 50.0 * (is_islanded and not held)}

    released_s, _ = play(lambda now_s: (0.0, not in_cut(now_s)), unit)
    assert released_s == list(range(CUT_S + 4, BACK_S + 60))


@pytest.mark.parametrize("devices", [{}, SAYS_NOTHING], ids=["SunSpec", "profiles that say nothing"])
@pytest.mark.parametrize(("site", "after"), [(SHAVING, {"at_least": 0}), (RECHARGING, {"at_most": -20})])
def test_the_site_is_supplied_through_a_cut_and_a_restart_and_the_work_then_goes_on(site, after, devices):
    faults = [*CUT, {"kind": "restarted", "at_s": 130, "for_s": 4}]
    expected = [
        {"that": "storage_kw", "from_s": CUT_S + 12, "to_s": BACK_S - 2, "at_least": 250},
        {"that": "storage_kw", "from_s": BACK_S + 50} | after,
        alarm("power_cut", CUT_S + 20, 128),
        alarm("power_cut", 140, BACK_S),
        alarm("", BACK_S + 20, raised=False),
    ]
    assert failures(site | devices | {"load": {"kw": [250]}, "fault": faults}, *expected) == []
