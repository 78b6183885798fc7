"""What the agent makes of units and meters that misbehave, beyond the shipped scenarios."""

import random
from itertools import pairwise
from pathlib import Path

import pytest

from edge_agent.bench.runner import Runner
from edge_agent.bench.scenario import scenario_from
from edge_agent.bench.verdicts import judge
from edge_agent.control.quota import Quota
from edge_agent.control.units.energy_budget import EnergyBudget
from edge_agent.control.units.supervisor import DISCHARGE, Supervisor
from tests.rig import DAY_S, NOON_S

YEAR_S = 365 * DAY_S


def trials(seconds, at_risk, gain=lambda now_s: -1):
    """When a 100 kW unit, that answers `gain` times its setpoint, was tried; the most asked; and its last state."""
    supervisor, setpoint_kw, tried_s, asked_kw = Supervisor(100), 0.0, [], []
    for now_s in range(seconds):
        supervisor.observe(now_s, gain(now_s) * setpoint_kw, setpoint_kw, timeout_s=13)
        before_kw = setpoint_kw
        setpoint_kw = supervisor.trial_kw(DISCHARGE, now_s, at_risk, 80) if supervisor.locked_out else 80
        if supervisor.locked_out and setpoint_kw:
            asked_kw.append(setpoint_kw)
            tried_s += [] if before_kw else [now_s]
    return tried_s, max(asked_kw), supervisor.verdict().state


def test_a_reversed_unit_is_tried_within_a_minute_then_less_often_and_gently():
    tried_s, most_kw, _ = trials(7200, at_risk=False)
    waits_s = [later - earlier for earlier, later in pairwise(tried_s)]
    assert (tried_s[0] < 60, most_kw) == (True, 5)
    assert waits_s == sorted(waits_s)
    assert 600 < waits_s[-1] < 1000


def test_with_a_peak_at_risk_it_is_tried_within_a_minute_however_long_it_has_failed():
    tried_s, most_kw, _ = trials(7200, at_risk=True)
    assert (max(later - earlier for earlier, later in pairwise(tried_s)) < 60, most_kw) == (True, 5)


def test_a_unit_that_mends_is_followed_again():
    assert trials(4000, at_risk=False, gain=lambda now_s: 1 if now_s > 3000 else -1)[2] == "following"


def test_a_year_ahead_and_back_neither_renews_nor_withholds_the_allowance():
    allowance = EnergyBudget()
    allowance.follow(NOON_S, NOON_S, jumped=True)
    allowance.spend(30)
    allowance.follow(NOON_S + YEAR_S, NOON_S + YEAR_S, jumped=True)
    allowance.spend(5)
    allowance.follow(NOON_S + 600, NOON_S, jumped=True)
    assert allowance.spent_kwh == 35
    allowance.follow(NOON_S + DAY_S, NOON_S + DAY_S, jumped=False)
    assert allowance.spent_kwh == 0


def test_setting_the_clock_back_a_day_renews_no_flash_writes():
    assert Quota(20_000, 6, 0, 0).jumped(19_999, just_used=0).used == 6


SHAVING = {
    "load": {"kw": [520]},
    "storage": [{"energy_kwh": 500}],
    "charge": [{"minimum_kw": 400}],
    "policy": {"bounds_kw": [100, 700]},
    "duration_s": 400,
    "poll_s": 2,
}
RECHARGING = SHAVING | {"charge": [{"window": "18:00-19:00"}], "plant": {"soc_pct": 30}}


def failures(tables, *expected):
    run = Runner(scenario_from(tables | {"expect": list(expected)}, Path("test.toml")), direct=True).run()
    return [verdict for verdict in judge(run) if not verdict.passed]


def alarm(matching, from_s, to_s=None, raised=True):
    span = {"from_s": from_s} | ({"to_s": to_s} if to_s else {})
    return {"that": "alarms", "matching": matching, "at_least" if raised else "at_most": int(raised)} | span


@pytest.mark.parametrize(
    ("site", "fault", "name"),
    [
        (SHAVING, {"kind": "derated", "value": 0}, "no_discharge"),
        (SHAVING, {"kind": "derated", "value": 100}, "derated"),
        (SHAVING, {"kind": "weak", "value": 40}, "not_delivering"),
        (SHAVING, {"kind": "gauge-error", "value": -30}, "gauge"),
        (SHAVING, {"kind": "power-scaled", "value": 0.5}, "meter_power"),
        (SHAVING, {"kind": "step-fails"}, "control_step"),
        (RECHARGING, {"kind": "power-scaled", "value": -1}, "recharge_blocked"),
    ],
)
def test_an_alarm_is_raised_in_time_and_clears_by_itself(site, fault, name):
    tables = site | {"fault": [fault | {"at_s": 60, "for_s": 200}]}
    expected = [alarm("", 0, 58, raised=False), alarm(f"{name}:", 160, 258), alarm("", 390, raised=False)]
    assert failures(tables, *expected) == []


def test_a_load_above_the_supplys_limit_blocks_the_recharge_and_says_so():
    tables = RECHARGING | {"site": {"max_import_kw": 500}}
    assert failures(tables, alarm("max_import_kw", 330)) == []


def rough_kw(kind):
    """A value each second."""
    rng, kw, step_kw = random.Random(kind), [], 0
    for second in range(600):
        step_kw = rng.choice([0, 50, 100, 150]) if rng.random() < 1 / 40 else step_kw
        more_kw = {"steps": step_kw, "motor starts": 200 * (second % 70 < 3), "cycling": 120 * (second % 24 < 12)}
        kw.append(430 + more_kw[kind] + rng.gauss(0, 4))
    return kw


@pytest.mark.parametrize("kind", ["steps", "motor starts", "cycling"])
def test_a_rough_load_on_a_healthy_site_raises_no_alarm(kind):
    tables = SHAVING | {"load": {"kw": rough_kw(kind), "step_s": 1}, "duration_s": 600, "poll_s": 1}
    quiet = {"that": "events", "matching": "adapted", "at_most": 0}
    assert failures(tables, alarm("", 0, raised=False), quiet) == []


@pytest.mark.parametrize(
    ("load_kw", "fault"),
    [
        ([400, 380, 390], {"kind": "meter-scaled", "value": 0.82, "at_s": 200}),
        ([400, 380, 390], {"kind": "power-scaled", "value": 0.85, "at_s": 200}),
        ([400, 150, 400], {"kind": "slow-ramp", "value": 1}),
    ],
)
def test_charging_raises_no_peak_on_a_meter_that_is_a_little_low_or_with_a_slow_ramp(load_kw, fault):
    any_hour = {"charge": [{"window": "00:00-24:00"}], "storage": [{"energy_kwh": 60}], "plant": {"soc_pct": 12}}
    assert failures(any_hour | {"load": {"kw": load_kw}, "fault": [fault]}) == []


@pytest.mark.parametrize(("draw_kw", "at_s", "load_kw"), [(24, 0, 420), (24, 100, 340), (80, 100, 340), (45, 0, 200)])
def test_a_steady_draw_of_any_size_leaves_the_whole_rating_for_a_peak(draw_kw, at_s, load_kw):
    tables = SHAVING | {"load": {"kw": [load_kw, load_kw, 700]}, "charge": [{"minimum_kw": 300}], "duration_s": 580}
    fault = {"kind": "draws", "value": draw_kw, "at_s": at_s}
    expected = [{"that": "peak_kw", "at_most": 456 + draw_kw}, alarm("", 0 if draw_kw < 80 else 300, raised=False)]
    assert failures(tables | {"fault": [fault]}, *expected) == []


def test_a_draw_that_ends_is_forgotten():
    supervisor = Supervisor(100)
    draws_kw = []
    for now_s in range(60):
        supervisor.observe(now_s, supervisor.draw.kw - 8 * (now_s < 30), 0.0, timeout_s=13)
        draws_kw.append(supervisor.draw.kw)
    assert (draws_kw[29], draws_kw[33], supervisor.restrictions) == (8, 0, {})


@pytest.mark.parametrize("poll_s", [1, 10])
def test_an_export_limiter_is_told_from_a_wrong_scale_even_if_it_acts_between_two_polls(poll_s):
    tables = RECHARGING | {"poll_s": poll_s, "load": {"kw": [200]}, "fault": [{"kind": "export-limiter", "value": 500}]}
    assert failures(tables, {"that": "storage_kw", "from_s": 200, "at_most": -240}, alarm("", 0, raised=False)) == []


def test_two_units_that_both_report_slowly_stay_calm_and_one_that_then_stops_is_found():
    slow = [{"kind": "slow-report", "value": 25, "device": name} for name in ("battery", "other")]
    tables = SHAVING | {
        "storage": [{"energy_kwh": 500}, {"energy_kwh": 500, "name": "other"}],
        "fault": [*slow, {"kind": "ignores-setpoint", "at_s": 200}],
    }
    expected = [{"that": "reversals", "to_s": 198, "at_most": 1}, alarm("", 0, 198, raised=False)]
    assert failures(tables, *expected, alarm("not_delivering:battery", 330)) == []
