import pytest

from edge_agent.cli.status import describe
from sim_devices.inverter import Battery
from tests.daemon.test_operator import asking
from tests.live import SMALL, Live
from tests.rig import DAY_S

ANY_HOUR = (
    '[[charge]]\nname = "any-hour"\nwindow = "00:00-24:00"\ninterval_minutes = 5\nprice_per_kw = 8\nratchet_pct = 50'
)
STACKED = SMALL | {'billing = "month"': f'price_per_kw = 20\n\n{ANY_HOUR}\n\n[tariff]\ncurrency = "$"'}


async def test_each_charge_keeps_its_own_peak_and_saving_across_a_restart(tmp_path):
    live = Live(tmp_path, [500, 450, 400, 400, 590, 100], Battery(250, 40))
    inside = await live.run(-10, 700, STACKED)
    assert (inside["charge"], inside["ratio"] > 1) == ("on-peak", True)
    before = await live.run(705, 1510, STACKED)
    after = await live.run(1515, 1530, STACKED)
    assert after["charges"] == [pytest.approx(charge) for charge in before["charges"]]
    on_peak, any_hour = after["charges"]
    assert [on_peak["peak_without_kw"], any_hour["peak_without_kw"]] == pytest.approx([500, 590], rel=0.01)
    assert on_peak["peak_kw"] < any_hour["peak_kw"]
    assert after["period_saving"] == pytest.approx(
        20 * (500 - on_peak["peak_kw"]) + 8 * (590 - any_hour["peak_kw"]), rel=0.03
    )
    assert (after["ratio"], "covers on-peak" in after["ratio_reason"]) == (None, True)
    assert "Saved so far" in describe(after)


async def test_a_peak_from_an_earlier_bill_ratchets_this_one(tmp_path):
    live, request = Live(tmp_path), {"command": "set-peak", "kw": 800}
    each_poll, replies = asking(live, {10: request, 15: request | {"charge": "any-hour", "start": "2025-03-10"}})
    await live.run(0, 20, STACKED, each_poll)
    assert "give --charge, one of on-peak, any-hour" in replies[10]
    assert "any-hour peak of 2025-03 is now 800" in replies[15]["message"]
    assert [charge["floor_kw"] for charge in (await live.run(DAY_S, DAY_S + 10, STACKED))["charges"]] == pytest.approx(
        [0, 400]
    )


@pytest.mark.parametrize(
    ("change", "storage_kw"),
    [
        ({}, -250),
        ({"power_kw = 250": "power_kw = 250\ncharge_kw = 40"}, -40),
        ({"[site]": "[site]\nmax_import_kw = 300"}, -91.5),
        ({"[policy]": "[policy]\nrecharge = false"}, 0),
        ({"power_kw = 250": "power_kw = 250\nallow_no_watchdog = true"}, 0),
    ],
)
async def test_it_recharges_after_the_window_within_its_settings_and_releases_on_stopping(tmp_path, change, storage_kw):
    live = Live(tmp_path, [200])
    live.battery.stored_kwh = 100
    status = await live.run(1300, 1360, change)
    assert status["storage_kw"] == pytest.approx(storage_kw, abs=1)
    assert (status["mode"], live.register("WSetEna")) == ("charging" if storage_kw else "idle", 0)
