import json
import random

import pytest

from edge_agent.clock import SteppedClock
from edge_agent.commissioning.procedure import commission_site
from edge_agent.config.loading import load_site
from edge_agent.daemon.agent import Agent
from edge_agent.database.commissioning import refusal, watchdog_problem
from edge_agent.errors import UserError
from sim_devices.inverter import FuelCell, Inverter
from sim_devices.load import Load
from tests.live import Live
from tests.rig import NOON_S, site_file

FUEL_CELL = {
    '"sunspec-der"': '"generic-fuel-cell"\nstartup_s = 60\nmin_power_kw = 30\nramp_up_kw_per_s = 5\n'
    "ramp_down_kw_per_s = 5\nmin_run_s = 0\nmin_rest_s = 0"
}


async def commission(live, changes=(), spoil=None, hear=lambda _: None):
    """Returns the failures, and why `run` would refuse the unit afterwards."""
    verdicts = []
    async with live.site(SteppedClock(NOON_S), changes) as site:
        if spoil:
            spoil(live)
        await commission_site(site, {site.file.specs[0].name: 25}, live.clock, verdicts.append, hear)
    live.plant.advance(live.clock.monotonic_s() + 60)
    assert live.plant.storage_kw == 0
    live.verdicts = verdicts
    return [v.text for v in verdicts if v.outcome == "FAIL"], watchdog_problem(site.state_dir, site.file.storage[0])


@pytest.mark.parametrize(
    "profile", ["sunspec-der", "fronius-gen24", "tesla-megapack", "victron-ess", "huawei-luna2000"]
)
async def test_a_sound_site_passes_through_a_noisy_load_and_may_then_be_run(tmp_path, profile):
    live, rng = Live(tmp_path), random.Random(1)
    live.plant.load = Load(NOON_S, 1, [400 + rng.gauss(0, 2) + 60 * (second > 25) for second in range(900)])
    assert await commission(live, {"sunspec-der": profile}) == ([], None)
    assert [verdict.text.split(":")[0] for verdict in live.verdicts] == [
        "sign and scale",
        "lag",
        "response",
        "charging",
        "watchdog",
    ]
    assert live.plant.discharged_kwh < 1.5


async def test_a_fuel_cell_is_started_and_stepped_above_its_minimum(tmp_path):
    live = Live(tmp_path)
    live.plant.units = [Inverter(FuelCell(250, 500, min_power_kw=30))]
    live.plant.units[0].time_s = live.plant.time_s
    assert await commission(live, FUEL_CELL) == ([], None)


def setting(thing, **values):
    return lambda live: vars(thing(live)).update(values)


def battery(live):
    return live.battery


def meter(live):
    return live.sim.source


@pytest.mark.parametrize(
    ("spoil", "fix"),
    [
        (setting(battery, gain=-1, stored_kwh=300), 'invert = "setpoint"'),
        (setting(battery, gain=0), "does not follow the setpoint"),
        (setting(battery, gain=1 / 3), "delivers 0.33 times its setpoint"),
        (setting(battery, stored_kwh=20), "fill it first"),
        (setting(meter, reversed_cts=True), "set `invert` under [meter]"),
        (setting(meter, ratio=5), "multiply ct_ratio under [meter] by about 5"),
        (setting(meter, ratio=400), "correct ct_ratio"),
        (setting(meter, false_power_kw=300), "does not see the storage"),
        (setting(lambda live: live.plant, meter_lag_s=5), "set max_lag_s = 6"),
    ],
)
async def test_each_mistake_is_found_with_its_fix(tmp_path, spoil, fix):
    failures, _ = await commission(Live(tmp_path), spoil=spoil)
    assert len(failures) == 1
    assert fix in failures[0]


async def test_a_watchdog_that_does_not_expire_bars_run_until_the_opt_in(tmp_path):
    live = Live(tmp_path)
    failures, refusal = await commission(live, spoil=setting(battery, has_timer=False))
    assert ("still discharging" in failures[0], "does not expire" in refusal) == (True, True)


@pytest.mark.parametrize(
    ("falls_kw", "passes"), [([30, 0, 0], True), ([30, 30], False), ([30, 0, 30], False), ([0], True)]
)
async def test_a_watchdog_hidden_by_a_fall_in_load_must_then_be_seen_twice(tmp_path, falls_kw, passes):
    live, left_kw = Live(tmp_path), list(falls_kw)

    def hear(text):
        if "falling silent" in text:
            now_s = live.clock.monotonic_s()
            load_kw = live.plant.load.at(now_s)[0]
            live.plant.load = Load(now_s, 5, [load_kw] + [load_kw - left_kw.pop(0)] * 200)

    failures, _ = await commission(live, hear=hear)
    assert (["the meter does not show it" in each for each in failures], left_kw) == ([] if passes else [True], [])


async def test_a_failed_commissioning_bars_run_until_one_passes_or_the_risk_is_accepted(tmp_path):
    live = Live(tmp_path)
    live.battery.gain = 0
    async with live.site(SteppedClock(NOON_S)) as site:

        async def commission_it():
            await commission_site(site, {"battery": 25}, live.clock, lambda _: None, lambda _: None)

        await commission_it()
        with pytest.raises(UserError, match=r"does not follow the setpoint.*allow_failed_commission"):
            Agent(site, live.clock)
        await Agent(site, live.clock, shadow=True).shut_down()
        accepted = site.file.storage[0].model_copy(update={"allow_failed_commission": True})
        assert refusal(site.state_dir, accepted) is None
        live.battery.gain = 1
        await commission_it()
        assert refusal(site.state_dir, site.file.storage[0]) is None


@pytest.mark.parametrize(("soc_pct", "outcome"), [(50, "FAIL"), (95, "note")])
async def test_a_unit_that_takes_no_charge_fails_unless_it_may_be_full(tmp_path, soc_pct, outcome):
    live = Live(tmp_path)
    await commission(live, spoil=setting(battery, stored_kwh=5 * soc_pct, full_pct=10))
    assert [verdict.outcome for verdict in live.verdicts if verdict.text.startswith("charging")] == [outcome]


async def test_the_ramp_and_the_lag_are_recorded_for_the_loop(tmp_path):
    live = Live(tmp_path)
    live.plant.meter_lag_s = 2
    assert await commission(live, spoil=setting(battery, slowest_pct_per_s=1, dead_time_s=4)) == ([], None)
    (findings,) = json.loads((tmp_path / "state" / "commissioning.json").read_text())["findings"].values()
    assert findings["ramp_kw_per_s"] == pytest.approx(2.5, rel=0.1)
    assert (findings["dead_time_s"], findings["meter_lag_s"]) == pytest.approx((5, 2), abs=1.2)


def test_a_record_of_the_first_release_still_counts(tmp_path):
    table = load_site(site_file(tmp_path)).file.storage[0]
    released = {"format": 1, "watchdog_expires": {"sunspec-der unit 1 at tcp://127.0.0.1:5021": False}}
    (tmp_path / "commissioning.json").write_text(json.dumps(released))
    assert "does not expire" in refusal(tmp_path, table)
