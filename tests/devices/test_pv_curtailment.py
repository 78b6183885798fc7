"""A setpoint that includes the PV must not hold the PV down."""

import pytest

from edge_agent.control.readings import Command
from tests.commissioning.test_pulse import commission
from tests.devices.test_commercial_storage import system
from tests.devices.test_vendor_storage import poll, unit
from tests.live import Live
from tests.sim.test_profile_devices import simulated, site_of

POLL_S = 3


@pytest.mark.parametrize("name", ["sigenergy-plant", "openems"])
@pytest.mark.parametrize("sun_kw", [(40, 10, 40), (0, 0, 30)])
async def test_pv_comes_back_while_a_full_battery_is_held_at_zero(name, sun_kw):
    async with simulated(site_of(battery=name)) as (clock, plant, equipment):
        storage, inverter = equipment.storage["battery"], plant.units[0]
        inverter.stored_kwh, produced_kw = 100.0, []
        for inverter.pv_kw in sun_kw:
            until_s = clock.monotonic_s() + 90
            while clock.monotonic_s() < until_s:
                due_s = clock.monotonic_s() + POLL_S
                await storage.read(clock.monotonic_s)
                await storage.command(Command(0.0), clock.monotonic_s())
                await clock.sleep_until(due_s)
            produced_kw.append(inverter.produced_pv_kw)
    assert produced_kw == pytest.approx(sun_kw, abs=0.1)
    assert inverter.soc_pct > 99.9


@pytest.mark.parametrize(
    ("changes", "setpoint_kw", "watts"),
    [
        ({}, 0, 1000),  # The battery would take more PV, which the next reading shows.
        ({30014: 1000}, 0, 2000),
        ({30014: 900, 30048: 0}, 0, 2000),  # It ends its charge at 90%.
        ({30014: 100, 30048: 0}, 0, 1000),  # Too cold to charge, and with nothing to spare.
        ({30014: 1000}, 6, 7000),
        ({30036: 20_000, 30048: 6000}, -6, 15_000),  # It charges as fast as it can.
    ],
)
async def test_only_a_battery_that_can_take_no_more_is_asked_for_a_little_extra(changes, setpoint_kw, watts):
    async with system("sigenergy-plant", changes) as (device, storage):
        assert (await poll(device, storage, 0, setpoint_kw))[0] == (40001, 0, watts)


async def test_a_site_without_pv_is_never_asked_for_extra():
    async with unit("openems") as (device, storage):
        device.words |= {302: 100, 339: 0x7FC0, 340: 0}
        assert await poll(device, storage, 0, 0) == [(706, 0, 0)]


async def test_commissioning_a_full_battery_writes_only_its_pulses(tmp_path):
    live, told_kw = Live(tmp_path), set()
    live.battery.command = lambda kw, usual=live.battery.command: (told_kw.add(round(kw or 0)), usual(kw))
    assert await commission(live, {"sunspec-der": "openems"}) == ([], None)
    assert told_kw == {-25, 0, 25}
