"""The control step under any valid settings and any readings: it never fails, and never passes a limit."""

import json
import math
from pathlib import Path

from hypothesis import assume, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from edge_agent.accounts.interval import Interval
from edge_agent.config.schema import SiteFile
from edge_agent.control.controller import Controller, Snapshot
from edge_agent.control.override import Override
from edge_agent.control.readings import Flash, MeterReading, StorageReading
from edge_agent.policies.registry import planner_named
from edge_agent.status.alarms import alarms_of
from edge_agent.status.health import Faults
from edge_agent.status.report import status_of
from edge_agent.toml_file import validated
from tests.rig import DAY_S, NOON_S

EXAMPLES, STEPS = 40, 12

PLAUSIBLE = st.floats(-200, 1000)
NUMBERS = PLAUSIBLE | st.sampled_from([0.0, 5e-324, -1e-9, 1e12, -1e12, 3e38, math.inf, math.nan])
PERCENTS = st.floats(0, 100) | st.sampled_from([0.0, 10.0, 10.1, 100.0])
RATINGS = st.sampled_from([0.001, 5, 250, 250, 1e6])

UNIT = {
    "power_kw": RATINGS,
    "energy_kwh": RATINGS,
    "reserve_pct": st.sampled_from([0, 10, 10.1, 33.3, 99.9]) | st.floats(0, 99),
    "efficiency": st.sampled_from([1.0, 0.95, 0.01]),
    "revert_s": st.sampled_from([5, 15, 600]),
}
BATTERY = st.fixed_dictionaries(
    UNIT | {"profile": st.just("sunspec-der")}, optional={"charge_kw": st.just(0) | RATINGS, "hybrid": st.booleans()}
)
FUEL_CELL = st.fixed_dictionaries(
    UNIT
    | {"profile": st.just("generic-fuel-cell"), "min_power_kw": st.sampled_from([0, 0.001])}
    | dict.fromkeys(("startup_s", "min_run_s", "min_rest_s"), st.sampled_from([0, 10, 3600]))
    | dict.fromkeys(("ramp_up_kw_per_s", "ramp_down_kw_per_s"), st.sampled_from([0.01, 100]))
)
CHARGE = st.fixed_dictionaries(
    {
        "window": st.sampled_from(["12:00-13:00", "11:00-14:00", "13:00-14:00", "00:00-24:00"]),
        "billing": st.sampled_from(["month", "day"]),
        "price_per_kw": st.sampled_from([1, 20]),
    },
    optional={"minimum_kw": st.sampled_from([50, 400])},
)
POLICY = st.fixed_dictionaries(
    {"name": st.sampled_from(["anytime", "economic", "guided", "pursuit"]), "recharge": st.booleans()},
    optional={"bounds_kw": st.sampled_from([[100, 600], [0, 1], [-50, 900]])},
)
METER_LIES = st.none() | st.fixed_dictionaries(
    {}, optional={"power_kw": NUMBERS, "import_kwh": st.none() | NUMBERS, "export_kwh": NUMBERS}
)
STORAGE_LIES = st.none() | st.fixed_dictionaries(
    {},
    optional={
        "power_kw": NUMBERS,
        "soc_pct": PERCENTS,
        "stored_kwh": NUMBERS.map(abs),
        "limit_kw": NUMBERS.map(abs),
        "charge_limit_kw": NUMBERS.map(abs),
        "problem": st.sampled_from([None, None, "it reports a fault"]),
        "running": st.booleans(),
        "flash": st.builds(Flash, st.booleans(), st.booleans()),
    },
)


class AnySite(RuleBasedStateMachine):
    """Units obey at once, and readings are true, except for what a rule puts in their place. None is silence."""

    @initialize(
        units=st.lists(BATTERY | BATTERY | FUEL_CELL, min_size=1, max_size=3),
        charges=st.lists(CHARGE, min_size=1, max_size=2),
        policy=POLICY,
        lag_s=st.sampled_from([0, 3, 15]),
        grace_s=st.sampled_from([0, 20, 120]),
        history_days=st.sampled_from([0, 5]),
    )
    def commission(self, units, charges, policy, lag_s, grace_s, history_days):
        assume(policy["name"] != "economic" or all(unit["profile"] == "sunspec-der" for unit in units))
        link = {"link": "tcp://127.0.0.1:9"}
        tables = {
            "site": {"timezone": "UTC"},
            "meter": link | {"profile": "sunspec-meter", "max_lag_s": lag_s, "grace_s": grace_s},
            "storage": [link | unit | {"unit": number} for number, unit in enumerate(units)],
            "charge": [each | {"name": f"charge {n}", "interval_minutes": 60} for n, each in enumerate(charges)],
            "energy": [{"window": "12:00-13:00", "price_per_kwh": 0.3}, {"price_per_kwh": -0.01}],
            "policy": policy,
        }
        file = validated(tables, SiteFile, "test", Path())
        self.controller = Controller(file.new_accounts(), planner_named(policy["name"]), file.timing, file.specs)
        for start_s in range(NOON_S - history_days * DAY_S, NOON_S - 3600, 3600):
            self.controller.accounts.record(Interval(start_s, 3600, 300 + start_s % 7 * 20, 0, 0, 3600, "counter"))
        self.commands = [None] * len(units)
        self.now_s, self.clock_s, self.counter_kwh = 0.0, NOON_S - 5.0, 1000.0
        self.plan = self.override = None

    @rule(load_kw=PLAUSIBLE, polls=st.integers(1, 40), poll_s=st.sampled_from([1, 1, 10]), soc_pct=PERCENTS)
    def run_soundly(self, load_kw, polls, poll_s, soc_pct):
        for _ in range(polls):
            self.poll(poll_s, load_kw, {}, [{"soc_pct": soc_pct}] * 3)

    @rule(
        load_kw=PLAUSIBLE,
        polls=st.integers(1, 30),
        poll_s=st.sampled_from([0, 0.01, 1, 1, 5]),
        meter=METER_LIES,
        units=st.lists(STORAGE_LIES, min_size=3, max_size=3),
    )
    def misread(self, load_kw, polls, poll_s, meter, units):
        for _ in range(polls):
            self.poll(poll_s, load_kw, meter, units)

    @rule(stall_s=st.sampled_from([30, 3500, DAY_S - 60, 40 * DAY_S]))
    def stall(self, stall_s):
        self.poll(stall_s, 400, {}, [{}] * 3)

    @rule(error_s=st.sampled_from([0, 0, 3, -45, 3600, -DAY_S, 365 * DAY_S, -NOON_S + 100]))
    def set_the_clock(self, error_s):
        self.clock_s = NOON_S - 5.0 + error_s

    @rule(action=st.sampled_from([None, None, "hold", "discharge", "limit", "charge"]), kw=st.floats(0, 1e6))
    def operate(self, action, kw):
        self.override = action and Override(action, kw, 0, 4e9, "scada", "")
        self.controller.try_again()

    def poll(self, poll_s, load_kw, meter_lies, units_lies):
        powers_kw = [command.setpoint_kw if command else 0.0 for command in self.commands]
        self.now_s += poll_s
        self.counter_kwh += max(load_kw - sum(powers_kw), 0) * poll_s / 3600
        meter = told(MeterReading(self.now_s, load_kw - sum(powers_kw), self.counter_kwh), meter_lies)
        storage = [
            told(StorageReading(self.now_s, power_kw, 80.0, held=command is not None), lies)
            for power_kw, command, lies in zip(powers_kw, self.commands, units_lies, strict=False)
        ]
        snapshot = Snapshot(self.now_s + self.clock_s, self.now_s, meter, storage, self.plan, self.override)
        cycle = self.controller.step(snapshot)
        self.plan, self.commands = cycle.to_solve or self.plan, cycle.commands
        self.check(snapshot, cycle)
        assert all(0 <= interval.grid_kwh < math.inf for interval in cycle.recorded)

    def check(self, snapshot, cycle):
        accounts, memories = self.controller.accounts, self.controller.memory().units
        json.dumps(status_of(cycle, accounts, Faults()), allow_nan=False)
        assert all(alarm.message for alarm in alarms_of(cycle, accounts, Faults()).values())
        for unit, reading, command, memory in zip(
            cycle.site.units, snapshot.storage, cycle.commands, memories, strict=True
        ):
            if not command:
                continue
            spec, own_kw = unit.spec, command.setpoint_kw - unit.pv_kw
            assert reading
            assert not reading.problem
            assert -spec.charge_kw - 1e-6 <= command.setpoint_kw <= spec.store.power_kw + 1e-6
            if own_kw > 1e-6:
                assert reading.soc_pct > spec.store.reserve_pct
                spent_kwh = memory.spent.window_kwh if memory.in_window else memory.spent.outside_kwh
                assert spent_kwh + own_kw * spec.run_on_s / 3600 <= spec.store.usable_kwh + 1e-6
                assert reading.limit_kw is None or own_kw <= reading.limit_kw + 1e-6
            if own_kw < -1e-6:
                assert snapshot.meter
                assert not snapshot.override or snapshot.override.action == "charge"
            if snapshot.override and snapshot.override.action == "hold":
                assert abs(own_kw) <= 1e-6


def told(reading, lies):
    return None if lies is None else reading._replace(**lies)


TestAnySite = AnySite.TestCase
TestAnySite.settings = settings(max_examples=EXAMPLES, stateful_step_count=STEPS)
