"""A statement's money, against `bill` and against sums worked out here."""

import json

import numpy as np
import pytest

from edge_agent.config.tariff_templates import template_file, template_names
from edge_agent.database.rows import WITHOUT, Peak, rule_of
from edge_agent.tariff.calls import CalledEvent
from tests.statement.recorded import NOON, Recorded, at

ALL_DAY = '[[charge]]\nwindow = "00:00-24:00"\nprice_per_kw = 7\n'
ENERGY = "[[energy]]\nprice_per_kwh = 0.1\n"
FORMS = {name: template_file(name).read_text() for name in template_names()} | {
    "rolling": NOON + "step_minutes = 5",
    "power factor": NOON + "min_power_factor = 0.95",
    "top intervals": NOON + 'statistic = "top-intervals"\ntop = 3',
    "daily": NOON + 'billing = "day"\n' + ENERGY,
    "annual beside monthly": NOON + ALL_DAY + 'billing = "year"',
    "read day, fixed and minimum": "[tariff]\nread_day = 2\nfixed_per_day = 3\nminimum_per_month = 9000\n" + NOON,
    "rebate": "[tariff]\nrebates = [{ from_hours = 60, from_kwh = 1, pay_pct = 20 }]\n"
    + (ALL_DAY + 'billing = "year"\n' + ENERGY),
    "net metered": '[tariff]\nexport = "net-metered"\n' + NOON + ENERGY,
    "credit carried": '[tariff]\nexport = "credited-next-bill"\n' + NOON + ENERGY + "export_price_per_kwh = 0.05",
    "called": NOON,
}


@pytest.mark.parametrize("form", FORMS)
def test_it_agrees_with_bill_on_the_history(tmp_path, cli, form):
    site, random = Recorded(tmp_path, FORMS[form], zone="Europe/Berlin"), np.random.default_rng(1)
    exports = form in ("net metered", "credit carried")
    for start_s in range(at(30, 22, month=5), at(3, 22), site.length_s):
        is_day = 7 <= start_s // 3600 % 24 < 17
        load_kw = random.uniform(250, 650 if start_s < at(1) else 560) if is_day else random.uniform(60, 200)
        load_kw = -2 * load_kw if exports and start_s < at(31, 12, month=5) else load_kw
        site.put(start_s, load_kw, max(load_kw - 480, 0) if is_day else -10, kvar=random.uniform(50, 250))
    calls = []
    if form == "called":
        site.batch.state = {
            "calls": [CalledEvent(at(3, 9), at(3, 11), 5, 100)],
            "ended_call:1": [at(2), at(2, 1), 2, 0],
        }
        (tmp_path / "calls.csv").write_text(
            "start,end,price_per_kw,under_kw\n2025-06-03T11:00,2025-06-03T13:00,5,100\n2025-06-02T02:00,2025-06-02T03:00,2"
        )
        calls = ["--calls", tmp_path / "calls.csv"]
    figures = site.statement()
    (tmp_path / "history.csv").write_text(cli("history", "--config", site.config, "--from", "2025-01-01", "--csv")[1])

    for side, column in (("with", "grid_kw"), ("without", "load_kw")):
        if exports and side == "without":  # That column has no surplus.
            continue
        flags = ["--column", column, *["--export", "export_kw"] * exports, *calls, "--json"]
        code, out, err = cli("bill", tmp_path / "history.csv", "--tariff", site.config, *flags)
        assert code == 0, err
        periods = [each for each in json.loads(out)["periods"] if "2025-05" not in each["period"]]
        assert figures[f"total_{side}"] == pytest.approx(sum(each["total"] for each in periods), rel=1e-5)
        demand = [line[f"cost_{side}"] for line in figures["lines"] if line["kind"] in ("demand", "event")]
        assert sum(demand) == pytest.approx(sum(each["demand_cost"] for each in periods), rel=1e-5)
    assert figures["total_foresight"] <= figures["total_with"] + 1e-6
    assert {peak["charge"] for peak in figures["peaks"]} == {
        x["name"] for x in figures["lines"] if x["kind"] == "demand"
    }
    assert not [peak for peak in figures["peaks"] if peak["start"] is None]


def shaved(folder, tariff=NOON):
    """600 kW for an hour, cut to 500. The battery could have taken 250 kW off it."""
    site = Recorded(folder, tariff)
    site.fill(at(2), at(3))
    for start_s in range(at(2, 13), at(2, 14), 900):
        site.put(start_s, 600, 100)
    return site


def test_the_three_bills(tmp_path):
    figures = shaved(tmp_path, NOON + ENERGY).statement()
    demand, energy = figures["lines"]
    assert [demand[f"cost_{side}"] for side in ("without", "with", "foresight")] == pytest.approx([6000, 5000, 3500])
    assert (energy["saving"], figures["saving"], figures["share_of_foresight"]) == pytest.approx(
        (10, 1010, 1010 / 2510)
    )
    assert figures["summary"].startswith("The battery saved 1,010 in June 2025.")


@pytest.mark.parametrize(
    ("stated_kw", "hour", "expected_kw"),
    [(700, 1, (700, 700)), (550, 1, (600, 550)), (300, 1, (600, 500)), (480, 20, (580, 480))],
)
def test_a_peak_from_a_bill_replaces_the_one_before_it(tmp_path, stated_kw, hour, expected_kw):
    site = shaved(tmp_path)
    site.batch.stated["on-peak", "2025-06"] = (stated_kw, at(2, hour))
    figures = site.statement()
    assert (figures["lines"][0]["measured_without"], figures["lines"][0]["measured_with"]) == expected_kw
    assert (figures["peaks"][0]["cause"] == "stated") == (stated_kw != 300)


def test_a_ratchet_looks_back_on_stated_peaks_and_on_those_whose_intervals_are_gone(tmp_path):
    site = shaved(tmp_path, NOON + "ratchet_pct = 80")
    site.batch.stated["on-peak", "2025-01"] = (650, at(2))
    assert site.statement()["saving"] == pytest.approx(10 * (600 - 520))
    rule = rule_of(site.site.file.demand_charge)
    site.batch.peaks = {
        (False, rule, "2024-08"): Peak(700, at(1, month=1) - 140 * 86_400, 0),
        (False, rule + WITHOUT, "2024-08"): Peak(800, None, 0),
    }
    assert site.statement()["saving"] == pytest.approx(10 * (640 - 560))


def test_what_cannot_be_priced_is_said(tmp_path):
    (tmp_path / "prices.csv").write_text("timestamp,price_per_kwh\n2025-07-01T00:00,0.1\n2025-07-01T01:00,0.1")
    figures = shaved(tmp_path, NOON + '[[energy]]\nprices_file = "prices.csv"').statement()
    assert (figures["saving"], figures["lines"][1]["cost_with"]) == (1000, None)
    assert "Before energy" in figures["summary"]
    assert "has no price for 2025-06-02 00:00" in figures["summary"]

    figures = shaved(tmp_path, NOON + 'quantity = "kva"').statement()
    assert "cannot be priced in full" in figures["summary"]
    figures = shaved(tmp_path, "[tariff]\npower_factor = 0.8\n" + NOON + 'quantity = "kva"').statement()
    assert figures["lines"][0]["measured_with"] == pytest.approx(np.hypot(500, 450))  # The load's kvar stays.

    figures = shaved(tmp_path, NOON.replace("price_per_kw = 10", "")).statement()
    assert (figures["saving"], figures["share_of_foresight"]) == (None, pytest.approx(0.4))
    assert "cut the on-peak peak by 100.0 kW" in figures["summary"]


def test_shadow_mode_pays_for_a_refill_that_it_only_imagined(tmp_path):
    site = Recorded(tmp_path, NOON + ENERGY, "recharge = false")
    for shadow in (False, True):
        site.fill(at(2), at(3), shadow=shadow)
        site.put(at(2, 13), 600, 100 * shadow, shadow=shadow)
    figures = site.statement()
    assert (figures["kind"], figures["saving"]) == ("shadow", pytest.approx(1000 + 2.5 - 2.5 / 0.95**2))
    assert "would have saved" in figures["summary"]
