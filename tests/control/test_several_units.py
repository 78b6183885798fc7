"""Several units, and fuel cells, in closed loop."""

from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.accounts.ratings import StorageRating
from edge_agent.control.settings import FuelCellSpec, UnitSpec
from edge_agent.policies.registry import planner_named
from edge_agent.status.health import Faults
from edge_agent.status.report import status_of
from sim_devices.rig import Rig
from tests.rig import NOON_S, accounts, run_window, trace_from_noon

FUEL_CELL = FuelCellSpec(
    startup_s=60, min_power_kw=20, ramp_up_kw_per_s=1, ramp_down_kw_per_s=2, min_run_s=600, min_rest_s=300
)
BATTERY = UnitSpec("battery", StorageRating(150, 40))
CELL = UnitSpec("cell", StorageRating(100, 120), fuel_cell=FUEL_CELL)


def run(specs, loads_kw, step_s=300, watch=None):
    """An hour in 5-minute intervals. Returns the plant, and each poll's setpoints."""
    seen, setpoints_kw = {}, []

    def note(plant, cycle):
        seen.update(
            plant=plant, status=status_of(cycle, book, Faults()) if plant.time_s == NOON_S + 10 else seen.get("status")
        )
        setpoints_kw.append(cycle.sent_kw)
        if watch:
            watch(plant)

    book = accounts("12:00-13:00", StorageRating.combined(spec.store for spec in specs), minutes=5)
    load = trace_from_noon(loads_kw, step_s)
    given_kwh = run_window(load, (NOON_S, NOON_S + 3600), book, planner_named("anytime"), Rig(2), note, specs)
    peak_kw = max(load.between(start_s, start_s + 300).mean() - 12 * kwh for start_s, kwh in given_kwh.items())
    return seen["plant"], setpoints_kw, peak_kw, seen["status"]


DAY_KW = [250, 300, 350, 450, 580, 590, 520, 400, 300, 250, 200, 200]


def test_a_battery_and_a_fuel_cell_do_nearly_as_well_as_one_store_of_their_size():
    plant, _, peak_kw, status = run([BATTERY, CELL], DAY_KW)
    ideal_kw = run([UnitSpec("one", StorageRating(250, 160))], DAY_KW)[2]
    assert 590 - peak_kw >= 0.95 * (590 - ideal_kw)
    assert plant.units[1].discharged_kwh > plant.units[0].discharged_kwh > 5
    assert (status["ratio"], "fuel cell" in status["ratio_reason"]) == (None, True)


def test_a_fuel_cell_shaves_alone():
    assert run([CELL], DAY_KW)[2] < 500


def test_a_slow_starter_is_started_before_it_is_needed():
    slow = replace(CELL, fuel_cell=replace(FUEL_CELL, startup_s=900))
    plant, _, peak_kw, _ = run([slow], [100] * 4 + [590] + [100] * 7)
    assert (plant.units[0].runs_s[0][0], peak_kw < 510) == (NOON_S, True)


@settings(max_examples=6)
@given(st.lists(st.sampled_from([130, 250, 420, 600]), min_size=30, max_size=30))
def test_a_fuel_cell_keeps_to_its_minimum_its_ramps_and_its_run_and_rest_times(loads_kw):
    plant, setpoints_kw, _, _ = run([BATTERY, replace(CELL, store=StorageRating(100, 400))], loads_kw, step_s=120)
    cell_kw, runs_s = [cell for _, cell in setpoints_kw], plant.units[1].runs_s
    assert all(kw == 0 or 20 <= kw <= 100 for kw in cell_kw)
    assert all(-4.001 <= after - before <= 2.001 for before, after in pairwise(cell_kw) if before and after)
    assert all(stop_s - start_s >= 660 for start_s, stop_s in runs_s if stop_s < NOON_S + 3600)
    assert all(later[0] - earlier[1] >= 300 for earlier, later in pairwise(runs_s))


@settings(max_examples=6)
@given(st.lists(st.sampled_from([-40, 10, 90, 600, 900]), min_size=30, max_size=30), st.sampled_from([6, 30]))
def test_each_unit_keeps_to_its_own_limits_and_together_they_export_nothing(loads_kw, fuel_kwh):
    specs = [
        BATTERY,
        UnitSpec("small", StorageRating(60, 3, 10, 0.9)),
        replace(CELL, store=StorageRating(100, fuel_kwh, 10)),
    ]

    def check(plant):
        for spec, unit in zip(specs, plant.units, strict=True):
            assert unit.discharged_kwh <= spec.store.usable_kwh
        if (plant.time_s - NOON_S) % 120 > 70:  # Past the fuel cell's own ramp.
            # While one unit hands over to another, the load is known only to within one poll's ramp.
            assert plant.storage_kw <= max(plant.load.at(plant.time_s)[0], 0) + 2 * FUEL_CELL.ramp_up_kw_per_s

    _, setpoints_kw, _, _ = run(specs, loads_kw, 120, check)
    assert all(kw <= spec.store.power_kw for row in setpoints_kw for kw, spec in zip(row, specs, strict=True))


def test_like_batteries_act_as_one_store_and_keep_the_guarantee():
    plant, _, peak_kw, status = run(
        [UnitSpec("a", StorageRating(100, 40)), UnitSpec("b", StorageRating(150, 60))], DAY_KW
    )
    _, _, single_kw, single = run([UnitSpec("one", StorageRating(250, 100))], DAY_KW)
    assert (peak_kw, status["ratio"]) == pytest.approx((single_kw, single["ratio"]), rel=0.002)
    assert plant.units[0].soc_pct == pytest.approx(plant.units[1].soc_pct, abs=0.1)


def test_unlike_batteries_claim_no_ratio():
    status = run([UnitSpec("a", StorageRating(100, 10)), UnitSpec("b", StorageRating(150, 90))], DAY_KW)[3]
    assert (status["ratio"], "would empty before" in status["ratio_reason"]) == (None, True)
