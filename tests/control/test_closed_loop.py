"""The control step against the plant model, judged by the plant's own record."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.accounts.ratings import StorageRating
from edge_agent.demo.day import synthetic_trace
from edge_agent.demo.tracking import share_kept
from edge_agent.policies.registry import planner_named
from edge_agent.study.trace import Trace
from edge_agent.tariff.window import Window
from sim_devices.rig import Rig
from tests.rig import NOON_S, accounts, run_window, trace_from_noon

ANYTIME = planner_named("anytime")


@pytest.mark.parametrize("lag_s", [0, 0.5, 1, 2, 3])
@pytest.mark.parametrize("ramp_pct_per_s", [10, 100])
def test_it_does_not_hunt_after_a_step_in_load(lag_s, ramp_pct_per_s):
    setpoints = []
    load = trace_from_noon([250] * 5 + [330] * 10, step_s=60)
    rig = Rig(1, lag_s, ramp_pct_per_s)
    run_window(load, (NOON_S, NOON_S + 900), accounts(), ANYTIME, rig, lambda _, c: setpoints.append(c.sent_kw[0]))
    moves = np.diff(setpoints[10:880])
    moves = moves[moves != 0]
    assert max(setpoints) > 50
    assert np.count_nonzero(np.diff(np.sign(moves))) <= 2


@pytest.mark.parametrize("lag_s", [0, 1.5, 3])
def test_it_does_not_hunt_against_the_export_limit(lag_s):
    grid_kw = []
    book = accounts("12:00-12:15", StorageRating(500, 500), (0, 100))
    load = trace_from_noon([100] * 5 + [40] * 10, step_s=60)
    rig = Rig(1, lag_s, 10)
    policy = planner_named("anytime-depleting")
    run_window(load, (NOON_S, NOON_S + 900), book, policy, rig, lambda p, _: grid_kw.append(p.grid.power_kw))
    assert min(grid_kw[:300] + grid_kw[315:]) > -1e-6
    assert max(grid_kw[315:880]) < 3


@settings(max_examples=10)
@given(
    loads_kw=st.lists(st.sampled_from([-80, 0, 15, 200, 590, 1500]), min_size=30, max_size=30),
    store=st.builds(
        StorageRating, st.sampled_from([5, 250, 2000]), st.sampled_from([1, 30, 900]), st.just(10), st.just(0.9)
    ),
    lag_s=st.floats(0, 3),
    name=st.sampled_from(["anytime", "anytime-depleting"]),
)
def test_c_the_rate_the_reserve_and_no_export_hold_on_any_load(loads_kw, store, lag_s, name):
    def check(plant, cycle):
        assert 0 <= sum(cycle.sent_kw) <= store.power_kw
        assert plant.discharged_kwh <= store.usable_kwh
        assert plant.units[0].soc_pct >= store.reserve_pct
        load_kw, _ = plant.load.at(plant.time_s)
        if (plant.time_s - NOON_S) % 60 > 20:  # Past the plant's reaction to a fall in load.
            assert plant.storage_kw <= max(load_kw, 0) + 1e-6

    book, span_s = accounts("12:00-12:30", store, (0, 600), minutes=5), (NOON_S, NOON_S + 1800)
    run_window(trace_from_noon(loads_kw, 60), span_s, book, planner_named(name), Rig(1, lag_s), check)


def test_it_keeps_95_percent_of_the_ideal_cut_on_a_smooth_building():
    assert share_kept(synthetic_trace(), Window.parse("12:00-18:00"), Rig(3, 3, 10), days=2) >= 0.95


def test_it_keeps_95_percent_of_the_ideal_cut_at_a_fast_charger(trace):
    load = Trace.read(trace("epfl_dcfc_1min.csv"))
    assert share_kept(load, Window.parse("12:00-18:00"), Rig(5, 3, 10), days=4) >= 0.95
