"""The economic policy in the daemon, over sockets, after ten days of history."""

from contextlib import closing
from dataclasses import replace

import pytest

from edge_agent.cli.status import describe
from edge_agent.config.loading import load_site
from edge_agent.database.database import Database
from edge_agent.study.trace import Trace
from sim_devices.inverter import Battery
from tests.database.test_database import batch_of
from tests.live import SHORT, Live, asking
from tests.rig import DAY_S, NOON_S, interval, site_file

DEAR = '[[energy]]\nwindow = "12:00-12:15"\nprice_per_kwh = 0.3\n[[energy]]\nprice_per_kwh = 0.1\n'
ECONOMIC = {
    '"12:00-18:00"': '"18:00-19:00"\nprice_per_kw = 15',
    "interval_minutes = 15": "interval_minutes = 15",
    "energy_kwh = 500": "energy_kwh = 20\nwear_cost_per_kwh = 0.04",
    '"anytime"': '"economic"',
    "[policy]": DEAR + "[policy]",
}


def site_with_history(folder, load_kw, changes=(), soc_pct=100):
    live, changes = Live(folder, [load_kw], Battery(250, 20)), ECONOMIC | dict(changes)
    live.battery.stored_kwh *= soc_pct / 100
    charge = load_site(site_file(folder, SHORT | changes)).file.demand_charge
    days = [interval(start_s, max(load_kw, 0)) for start_s in range(NOON_S - 10 * DAY_S, NOON_S - 900, 900)]
    with closing(Database(folder / "state", charge, "")) as database:
        database.save(batch_of(*(replace(each, export_kwh=max(-load_kw, 0) / 4) for each in days)))
    return live, changes


async def test_it_sells_in_the_dear_hours_refills_after_them_and_says_why(tmp_path):
    (live, changes), statuses = site_with_history(tmp_path, 400), {}
    hook, replies = asking(live, {400: {"command": "explain"}, 1000: {"command": "explain", "start": "12:05"}})

    async def each_poll(elapsed_s):
        statuses[elapsed_s] = live.status
        await hook(elapsed_s)

    await live.run(-60, 1500, changes, each_poll)
    assert [statuses[at_s]["mode"] for at_s in (-10, 400, 1000, 1500)] == ["idle", "trading", "charging", "idle"]
    assert (live.plant.discharged_kwh, live.battery.soc_pct) == pytest.approx((17.1, 100), rel=0.04)
    assert [step["action"] for step in statuses[-10]["plan"]["steps"]][:4] == ["hold", "sell", "charge", "hold"]
    assert "saves 0.260 after wear, and costs 0.111 to put back" in " ".join(describe(statuses[400]).split())
    assert "Planned: 12:00-12:15 discharge 17 kWh, which saves 4.45 on energy." in replies[400]["explanation"]
    assert "A kWh cost 0.300 then" in " ".join(replies[1000]["explanation"])
    assert [status["alarms"] for status in statuses.values() if status["alarms"]] == []


@pytest.mark.parametrize(("max_export_kw", "grid_kw"), [(0, 0), (25, -25)])
async def test_it_exports_only_as_far_as_the_site_file_allows(tmp_path, max_export_kw, grid_kw):
    paid = {"[policy]": DEAR.replace("0.3", "0.3\nexport_price_per_kwh = 0.3") + "[policy]"}
    allowed = {'state_dir = "state"': f'state_dir = "state"\nmax_export_kw = {max_export_kw}', "[100, 600]": "[0, 30]"}
    live, changes = site_with_history(tmp_path, 20, paid | allowed)
    assert (await live.run(-10, 200, changes))["grid_kw"] == pytest.approx(grid_kw, abs=1)


async def test_it_charges_from_a_surplus_and_imports_nothing_for_it(tmp_path):
    live, changes = site_with_history(tmp_path, -60, soc_pct=20)
    status = await live.run(-10, 200, changes)
    assert (status["storage_kw"], status["grid_kw"]) == pytest.approx((-60, 0), abs=1)


async def test_a_price_file_is_read_again_when_replaced_and_a_bad_one_stops_the_trading(tmp_path):
    def write(noon_price):
        rows = [f"{Trace.stamp(NOON_S + 900 * n)}Z,{noon_price if n == 0 else 0.1}" for n in range(-96, 192)]
        (tmp_path / "prices.csv").write_text("\n".join(["timestamp,price_per_kwh", *rows]))

    live, changes = site_with_history(tmp_path, 400, {"[policy]": '[[energy]]\nprices_file = "prices.csv"\n[policy]'})
    seen = {}

    async def each_poll(elapsed_s):
        seen[elapsed_s] = (live.status["mode"], [alarm["name"] for alarm in live.status["alarms"]])
        if price := {50: 0.1, 150: 0.5, 250: "n/a"}.get(elapsed_s):
            write(price)

    await live.run(0, 350, changes, each_poll)
    assert [seen[at_s] for at_s in (50, 150, 250, 350)] == [
        ("idle", ["prices"]),
        ("idle", []),
        ("trading", []),
        ("charging", ["prices"]),  # It refills for peaks.
    ]
