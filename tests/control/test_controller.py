"""Cycle by cycle, against an inverter that obeys at once."""

from collections import namedtuple
from types import SimpleNamespace

import pytest

from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.control.controller import Controller, Snapshot
from edge_agent.control.override import Override
from edge_agent.control.readings import MeterReading, StorageReading
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.pmd import Problem, optimal_ratio, step
from edge_agent.policies.registry import planner_named
from edge_agent.status.health import Faults
from edge_agent.status.report import status_of
from tests.rig import NOON_S, accounts, interval

PROBLEM = Problem(slots=24, capacity=500, rate=62.5, low=25, high=150, floor=7.5)
Closed = namedtuple("Closed", "closed outcome")


class Bench:
    def __init__(self, book=None, start_s=0):
        self.time_s, book = NOON_S + start_s, book or accounts()
        spec = UnitSpec("battery", book.store, charge_kw=book.recharge.power_kw if book.recharge else 0.0)
        self.controller = Controller(book, planner_named("anytime"), Timing(), [spec])
        self.plan, self.storage_kw, self.closed, self.override = None, 0.0, [], None

    def run(self, seconds, load_kw, meter=True, solver=True, soc_pct=100.0, **storage):
        for _ in range(seconds):
            now_s = self.time_s
            reading = MeterReading(now_s, load_kw - self.storage_kw) if meter else None
            battery = StorageReading(now_s, self.storage_kw, soc_pct, **storage)
            cycle = self.controller.step(Snapshot(now_s, now_s, reading, [battery], self.plan, self.override))
            self.plan = (solver and cycle.to_solve) or self.plan
            self.closed += [Closed(interval, cycle.outcome) for interval in cycle.recorded]
            setpoint_kw = cycle.commands[0] and cycle.commands[0].setpoint_kw
            self.storage_kw, self.time_s = setpoint_kw or 0.0, now_s + 1
        return setpoint_kw

    def status(self, **faults):
        return SimpleNamespace(**status_of(self.controller.cycle, self.controller.accounts, Faults(**faults)))


def test_a_steady_load_gets_the_papers_discharge_and_the_measured_one_is_recorded():
    bench = Bench()
    bench.run(901, 480)
    closed, outcome = bench.closed[0].closed, bench.closed[0].outcome
    assert closed.demand_kwh == pytest.approx(120, abs=0.05)
    assert closed.discharged_kwh == pytest.approx(step(PROBLEM, [120], []).discharge, rel=0.01)
    assert outcome.target_kwh == pytest.approx(closed.discharged_kwh, rel=0.01)


def test_the_inverter_is_left_alone_outside_the_window():
    bench = Bench(accounts("12:00-12:15"), start_s=-10)
    assert bench.run(10, 480) is None
    assert bench.run(900, 480) > 0
    assert bench.run(1, 480) is None
    assert (bench.status().mode, bench.status().ratio) == ("idle", None)


def test_nothing_is_spent_below_the_periods_peak():
    book = accounts()
    book.record(interval(NOON_S - 86_400, 500))
    bench = Bench(book)
    bench.run(901, 480)
    assert bench.closed[0].closed.discharged_kwh == 0


def test_without_bounds_it_only_watches_and_says_why():
    bench = Bench(accounts(bounds_kw=None))
    assert bench.run(60, 480) is None
    assert "set bounds_kw" in bench.status().ratio_reason


def test_a_start_in_mid_interval_makes_up_for_the_part_that_it_missed():
    late, prompt = Bench(start_s=150), Bench()
    late.run(751, 300)
    prompt.run(901, 300)
    assert late.closed[0].closed.quality == "partial"
    assert late.closed[0].closed.discharged_kwh == pytest.approx(prompt.closed[0].closed.discharged_kwh, rel=0.01)


def test_when_the_solver_fails_the_last_level_is_held():
    bench = Bench()
    bench.run(900, 400)
    bench.run(901, 440, solver=False)
    first, second = bench.closed
    assert not second.outcome.solved
    assert second.closed.grid_kwh == pytest.approx(first.outcome.level_kwh, rel=0.01)
    status = bench.status(solver="SolverError")
    assert (status.mode, status.ratio) == ("degraded", None)


def test_with_no_solver_and_no_level_to_hold_each_interval_gets_its_share_of_the_energy():
    bench = Bench()
    bench.run(1801, 480, solver=False)
    assert [each.closed.discharged_kwh for each in bench.closed] == pytest.approx([500 / 24] * 2, rel=0.01)


def test_a_lost_meter_holds_for_the_grace_then_goes_to_zero_and_recovers():
    bench = Bench()
    before_kw = bench.run(100, 480)
    assert bench.run(19, 480, meter=False) == before_kw > 0
    assert (bench.status().mode, bench.status().grid_kw) == ("degraded", None)
    assert bench.run(3, 480, meter=False) == 0
    assert bench.status().mode == "safe"
    assert bench.run(5, 480) >= before_kw


@pytest.mark.parametrize(
    ("reported", "left_kwh"),
    [
        ({"soc_pct": 100}, 405),
        ({"soc_pct": 50}, 180),
        ({"soc_pct": 50, "stored_kwh": 200}, 144),
        ({"soc_pct": 9}, 0),
    ],
)
def test_energy_left_is_what_the_device_reports_after_reserve_and_losses(reported, left_kwh):
    bench = Bench(accounts(store=StorageRating(250, 500, reserve_pct=10, efficiency=0.9)))
    bench.run(1, 480, **reported)
    assert bench.status().energy_left_kwh == pytest.approx(left_kwh)


def test_a_device_that_always_reports_full_is_still_held_to_c():
    bench = Bench(accounts("12:00-12:30", StorageRating(250, 20)))
    bench.run(900, 600)
    bench.run(901, 900)
    assert 19 < sum(cycle.closed.discharged_kwh for cycle in bench.closed) <= 20


def test_a_blocked_inverter_is_not_commanded():
    bench = Bench()
    assert bench.run(5, 480, problem="it is under local control") is None
    assert "local control" in bench.status().reason


def test_the_ratio_starts_at_the_optimal_one():
    bench = Bench()
    bench.run(5, 480)
    assert bench.status().ratio == pytest.approx(optimal_ratio(PROBLEM))


def test_the_guarantee_lapses_for_the_window_when_demand_leaves_its_bounds():
    bench = Bench()
    assert bench.run(900, 700) > 0
    assert "heading for 700 kW" in bench.status().ratio_reason
    bench.run(600, 300)
    assert bench.status().ratio is None
    assert "700 kW left the bounds of 100 to 600 kW" in bench.status().ratio_reason


def test_a_derated_inverter_is_obeyed_and_voids_the_guarantee():
    bench = Bench()
    assert bench.run(5, 480, limit_kw=30) == 30
    assert (bench.status().limited_by, bench.status().ratio) == ("device", None)


@pytest.mark.parametrize(
    ("action", "kw", "load_kw", "setpoint_kw"),
    [
        ("hold", 0, 480, 0),
        ("discharge", 80, 480, 80),
        ("discharge", 9999, 480, 250),
        ("discharge", 200, 70, 70),
        ("limit", 400, 480, 80),
    ],
)
@pytest.mark.parametrize("start_s", [0, -3600])
def test_an_override_replaces_the_policy_but_not_the_limiter(action, kw, load_kw, setpoint_kw, start_s):
    bench = Bench(start_s=start_s)
    bench.override = Override(action, kw, 0, 2e9, "ana", "a test")
    assert bench.run(300, load_kw) == pytest.approx(setpoint_kw, abs=1.5)
    assert (bench.status().mode, bench.status().ratio) == ("override", None)


def told_to_charge(kw, start_s):
    """With a peak of 500 kW so far, and a supply of 600 kW."""
    book = accounts(recharge=Recharge(250, 0.9, 600))
    book.record(interval(NOON_S - 86_400, 500))
    bench = Bench(book, start_s=start_s)
    bench.override = Override("charge", kw, 0, 2e9, "ana", "")
    return bench


@pytest.mark.parametrize(
    ("kw", "load_kw", "start_s", "least_kw", "most_kw"),
    [
        (60, 200, -3600, 60, 60),
        (60, 200, 0, 60, 60),
        (9999, 200, -3600, 250, 250),
        (200, 500, -3600, 80, 88),
        (200, 400, 0, 80, 90),
        (200, 550, 0, 0, 0),
    ],
)
def test_an_order_to_charge_stays_under_the_rating_the_supply_and_the_peak(kw, load_kw, start_s, least_kw, most_kw):
    bench = told_to_charge(kw, start_s)
    assert least_kw <= -bench.run(200, load_kw, soc_pct=50.0) <= most_kw
    assert "the import is kept under" in bench.status().reason


def test_an_order_to_charge_gives_back_what_would_set_a_peak_and_no_more():
    bench = told_to_charge(250, 0)
    bench.run(450, 380, soc_pct=50.0)
    bench.run(451, 600, soc_pct=50.0)
    closed = bench.closed[0].closed
    assert closed.discharged_kwh > 5
    assert closed.storage_kwh <= 0
    assert 4 * closed.grid_kwh <= 500


def test_an_order_to_charge_a_full_battery_says_so():
    bench = told_to_charge(100, -3600)
    assert bench.run(30, 200) == 0
    assert bench.status().reason.endswith("the battery is full")


def test_an_override_cannot_pass_c():
    bench = Bench(accounts(store=StorageRating(250, 20)))
    bench.override = Override("discharge", 250, 0, 2e9, "ana", "")
    bench.run(901, 480)
    assert 19.5 < bench.closed[0].closed.discharged_kwh <= 20


def test_a_peak_from_a_wrong_clock_is_dropped_when_its_period_really_opens():
    book = accounts("00:00-24:00")
    july_s = 29 * 86_400 - 12 * 3600
    book.record(interval(NOON_S + july_s + 5 * 86_400, 590))
    bench = Bench(book, start_s=july_s - 5)
    bench.run(10, 300, solver=False)
    assert (bench.status().period, bench.status().period_peak_kw) == ("2025-07", 0)
