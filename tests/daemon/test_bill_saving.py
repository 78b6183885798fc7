"""The status's saving on the whole bill, against the statement for the same records."""

import pytest

from edge_agent.cli.status import describe
from edge_agent.config.loading import load_site
from edge_agent.northbound.metrics import Metrics
from edge_agent.northbound.status_cache import StatusCache
from edge_agent.statement.figures import statement_of
from edge_agent.study.trace import Trace
from sim_devices.inverter import Battery
from tests.live import Live, asking
from tests.rig import NOON_S
from tests.statement.recorded import NOON, Recorded, at

ENERGY = (
    '[[energy]]\nwindow = "12:00-12:15"\nprice_per_kwh = 0.3\nexport_price_per_kwh = 0.2\n'
    "[[energy]]\nprice_per_kwh = 0.1\nexport_price_per_kwh = 0.05\n"
)
PRICED = {
    'billing = "month"': "price_per_kw = 10",
    "energy_kwh = 500": "energy_kwh = 40\nwear_cost_per_kwh = 0.05",
    "[policy]": ENERGY + "[policy]",
}


def live_site(folder):
    return Live(folder, [400, 420, 600, 600, 300, 300], Battery(250, 40))


def stated(folder, elapsed_s):
    figures = statement_of(load_site(folder / "site.toml"), None, NOON_S + elapsed_s, with_foresight=False)
    return pytest.approx(figures["saving"] - figures["storage"]["wear_cost"], abs=1e-6)


def record_history(folder, load_kw, storage_kw):
    """The 30th of May and the 1st of June, with a peak that was shaved on each, and an hour of surplus."""
    before = Recorded(folder, NOON.replace("18:00", "12:20") + "interval_minutes = 5")
    for day_s, share in ((at(30, month=5), 2), (at(1), 1)):
        before.fill(day_s, day_s + 86_400)
        before.put(day_s + 12 * 3600, share * load_kw, share * storage_kw)
        before.fill(day_s + 10 * 3600, day_s + 11 * 3600, -900, storage_kw=-20)
    before.save()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {'billing = "month"': "price_per_kw = 10\nratchet_pct = 80"},
        {'billing = "month"': 'price_per_kw = 1\nbilling = "day"'},
        {'billing = "month"': 'price_per_kw = 100\nbilling = "year"'},
        {"[[charge]]": '[tariff]\nexport = "credited-next-bill"\n[[charge]]'},
    ],
    ids=["plain", "ratchet", "daily", "annual", "carried-credit"],
)
async def test_it_is_the_statements_saving_less_wear_and_survives_a_restart(tmp_path, changes):
    live = live_site(tmp_path)
    record_history(tmp_path, 500, 100)
    status = await live.run(590, 910, PRICED | changes)
    assert status["period_bill_saving"] == stated(tmp_path, 910)
    assert abs(status["period_bill_saving"] - status["period_saving"]) > 0.5
    assert (await live.run(920, 930, PRICED | changes))["period_bill_saving"] == status["period_bill_saving"]


async def test_it_is_shown_and_equals_a_bill_worked_out_by_hand(tmp_path):
    live = live_site(tmp_path)
    record_history(tmp_path, 500, 120)
    status = await live.run(-50, -40, PRICED)
    # 120 kW off the peak and 10 kWh at noon, less the wear of those and 20 kWh of export that was stored.
    assert status["period_bill_saving"] == pytest.approx(1200 + 10 * (0.3 - 0.05) - 20 * 0.05)
    assert "whole bill 1,202 since 2025-06-01, after wear" in " ".join(describe(status).split())
    assert b"edge_agent_period_bill_saving 1201.5" in Metrics(StatusCache(status, lambda: 0), lambda: None).text()


@pytest.mark.parametrize("recharge", ["true", "false"])
async def test_in_shadow_mode_it_is_what_would_have_been_saved(tmp_path, recharge):
    changes = PRICED | {'"anytime"': f'"anytime"\nrecharge = {recharge}'}
    status = await live_site(tmp_path).run(290, 910, changes, shadow=True)
    assert (status["period_bill_saving"], status["period_bill_saving"] > 100) == (stated(tmp_path, 910), True)


async def test_it_follows_a_called_event_set_peak_and_forget(tmp_path):
    live, savings = live_site(tmp_path), []
    record_history(tmp_path, 700, 100)
    hook, replies = asking(
        live,
        {
            5: {"command": "call", "start": "2025-06-02T12:05", "end": "2025-06-02T12:10", "price_per_kw": 30},
            620: {"command": "forget", "start": "2025-06-01T12:00", "end": "2025-06-01T12:05"},
            630: {"command": "set-peak", "kw": 900},
        },
    )

    async def each_poll(elapsed_s):
        await hook(elapsed_s)
        if elapsed_s in (310, 610, 620, 630):
            savings.append(live.agent.status()["period_bill_saving"])
            assert savings[-1] == stated(tmp_path, elapsed_s)

    await live.run(-10, 640, PRICED | {'"anytime"': '"economic"'}, each_poll)
    assert [type(reply) for reply in replies.values()] == [dict] * 3
    assert len({round(saving) for saving in savings}) == 4


async def test_a_poll_in_which_nothing_has_changed_reads_no_record(tmp_path, monkeypatch):
    live, reads = live_site(tmp_path), []

    async def each_poll(elapsed_s):
        if elapsed_s == 10:
            monkeypatch.setattr(live.agent.persistence.recorder.database, "read", lambda _: reads.append(1) or 0.0)

    await live.run(0, 590, PRICED, each_poll)
    assert len(reads) == 1


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({}, "[[charge]] a price_per_kw"), ({'billing = "month"': "price_per_kw = 10"}, "[[energy]] a price_per_kwh")],
)
async def test_without_a_price_it_says_which_to_give(tmp_path, changes, reason):
    status = await live_site(tmp_path).run(0, 10, changes)
    assert (status["period_bill_saving"], reason in status["period_bill_saving_reason"]) == (None, True)


async def test_it_is_not_known_while_the_price_file_lacks_part_of_the_month(tmp_path):
    def write(first_hour):
        rows = [f"{Trace.stamp(NOON_S + 3600 * n)}Z,0.1" for n in range(first_hour, 48)]
        (tmp_path / "prices.csv").write_text("\n".join(["timestamp,price_per_kwh", *rows]))

    live, seen = live_site(tmp_path), {}
    record_history(tmp_path, 500, 100)
    write(-12)

    async def each_poll(elapsed_s):
        if elapsed_s == 20:
            seen.update(live.status)
            write(-36)

    status = await live.run(0, 80, PRICED | {"[policy]": '[[energy]]\nprices_file = "prices.csv"\n[policy]'}, each_poll)
    assert (seen["period_bill_saving"], "2025-06-01 00:00" in seen["period_bill_saving_reason"]) == (None, True)
    assert status["period_bill_saving"] == stated(tmp_path, 80)


async def test_it_starts_again_with_the_next_billing_month(tmp_path):
    live, seen = live_site(tmp_path), {}
    record_history(tmp_path, 500, 100)

    async def each_poll(elapsed_s):
        seen[elapsed_s - midnight_s] = (live.status["period_bill_saving"], live.status["period_bill_saving_reason"])

    midnight_s = at(1, month=7) - NOON_S
    await live.run(midnight_s - 20, midnight_s + 20, PRICED, each_poll)
    assert (seen[-10][0] > 1000, seen[20]) == (True, (0, "since 2025-07-01, after wear"))
