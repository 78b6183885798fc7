"""What a buyer is shown: the headline, the sizes, and the reports."""

import itertools
import json
import re

import pytest
from matplotlib.figure import Figure
from playwright.async_api import async_playwright

from edge_agent.accounts.ratings import StorageRating
from edge_agent.reports import charts
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.comparison import Prices
from edge_agent.study.shortfall import why_less
from edge_agent.study.sizing import Costs
from edge_agent.study.trace import Trace
from tests.northbound.test_page import QUIET
from tests.rig import NOON_S, load_file, site_file, tariff, trace_from_noon

ALIKE = {day: [200, 400, 300, 200] for day in range(24, 32)}
"""The last five days of June, and three of July."""
BILLED = ["--window", "12:00-13:00", "--demand-charge", 10]
BATTERY = ["--power-kw", 200, "--energy-kwh", 40]


def test_the_headline_is_what_init_installs_and_programs_still_get_anytime(cli, tmp_path):
    file, page, site = load_file(tmp_path, ALIKE), tmp_path / "out.html", tmp_path / "site.toml"
    devices = "--meter-profile sunspec-meter --meter-link tcp://127.0.0.1:5020 --storage-profile sunspec-der"
    devices += " --storage-link tcp://127.0.0.1:5021 --timezone UTC --window 12:00-13:00"
    assert cli("init", "--config", site, *devices.split(), *BATTERY, "--load-file", file)[0] == 0
    assert 'name = "guided"' in site.read_text()

    summary = json.loads(cli("backtest", file, *BILLED, *BATTERY, "--json")[1])
    saving = f"{summary['policies'][-1]['saving_a_year']:,.0f} a year"
    assert (summary["policy"], summary["policies"][-1]["policy"]) == ("anytime", "guided")
    printed = cli("backtest", file, *BILLED, *BATTERY, "--report", page, "--dispatch-csv", tmp_path / "out.csv")[1]
    assert printed.startswith(f"Saving   {saving}\nPolicy   guided, which init would install")
    assert (f"about {saving}</h1>" in page.read_text(), "out.csv is for anytime" in printed) == (True, True)
    assert json.loads(cli("size", file, *BILLED, *BATTERY, "--json")[1])["policy"] == "guided"
    assert (
        "guided, which init would install, in the simulated live loop"
        in (cli("backtest", file, *BILLED, *BATTERY, "--closed-loop")[1])
    )
    assert "Policy   anytime, with" in cli("backtest", file, *BILLED, *BATTERY, "--policy", "anytime,guided")[1]


@pytest.mark.parametrize(("july_days", "is_said"), [(2, True), (31, False)])
def test_a_month_that_the_file_only_begins_is_named(cli, tmp_path, july_days, is_said):
    file = load_file(tmp_path, {day: [200, 400] * 48 for day in range(24, 29 + july_days - 1)})
    notes = json.loads(cli("backtest", file, *BILLED, *BATTERY, "--policy", "threshold", "--json")[1])["notes"]
    assert ["lacks part of 2025-07." in note for note in notes] == [True] * is_said


def test_a_larger_inverter_that_saves_less_says_why(cli, tmp_path):
    flags = [*BILLED, "--bounds-kw", "300:900", "--power-kw", "50,300", "--energy-kwh", 50, "--policy", "anytime"]
    file = load_file(tmp_path, {0: [370, 300, 300, 300]})
    small, large = json.loads(cli("size", file, *flags, "--json")[1])["sizes"]
    assert (small["why_less"], large["saving_a_year"] < 0.9 * small["saving_a_year"]) == (None, True)
    left = 1 - large["mean_cut_kw"] / 4 / (50 * 0.9 * 0.95)
    assert f"In 2025-06, anytime let the peak be set with {left:.0%} of the energy left" in large["why_less"]
    assert f"from {small['guaranteed_ratio']:.2f} to {large['guaranteed_ratio']:.2f}" in large["why_less"]
    assert "* 300 kW with 50 kWh saves" in cli("size", file, *flags, "--report", tmp_path / "out.html")[1]
    assert large["why_less"] in (tmp_path / "out.html").read_text()


def test_a_battery_that_a_larger_inverter_empties_too_soon_is_named_as_that():
    rates = tariff({"window": "12:00-13:00", "price_per_kw": 10})
    study = Study(trace_from_noon([500, 600, 100, 100]), rates, (100, 500))
    larger, smaller = backtest(study, [Case("thr-half", StorageRating(kw, 50)) for kw in (200, 50)])
    assert why_less(study, larger, smaller, Prices(is_known=True)) == (
        "In 2025-06, thr-half had emptied the battery by the time of the peak."
    )


def test_the_net_present_value_by_hand():
    costs = Costs(years=2.5, discount_pct=10, fade_pct=20, upkeep_pct=5)
    assert costs.net_present_value(1000, 600) == pytest.approx(-1000 + 550 / 1.1 + 430 / 1.21 + 334 / 2 / 1.331)


def test_with_no_discount_fade_or_upkeep_the_net_present_value_is_the_plain_gain(cli, tmp_path):
    flags = [load_file(tmp_path, ALIKE), *BILLED, *BATTERY, "--policy", "threshold", "--fade-pct", 0, "--json"]
    found = json.loads(cli("size", *flags, "--cost-per-kwh", 300, "--discount-pct", 0, "--upkeep-pct", 0)[1])
    assert found["suggested"]["net_present_value"] == pytest.approx(10 * found["suggested"]["saving_a_year"] - 12_000)
    assert "discounted at 0% a year" in found["notes"][0]
    assert "add --cost-per-kwh" in cli("size", *flags)[2]


def test_a_site_file_brings_its_wear_cost_and_export_limit_unless_a_flag_is_given(cli, tmp_path):
    changes = {
        "state_dir": "max_export_kw = 50\nstate_dir",
        "energy_kwh = 500": "energy_kwh = 500\nwear_cost_per_kwh = 0.04\nreserve_pct = 20",
        'billing = "month"': "price_per_kw = 10\n[[energy]]\nprice_per_kwh = 0.5\nexport_price_per_kwh = 0.5\n"
        'window = "08:00-09:00"\n[[energy]]\nprice_per_kwh = 0.1',
    }
    days = {day: [400] * 24 + [20] * 72 for day in range(24, 31)}
    flags = [load_file(tmp_path, days), "--tariff", site_file(tmp_path, changes), "--policy", "economic", "--json"]
    flags += ["--power-kw", 100, "--energy-kwh", 100]

    def run(*more):
        return json.loads(cli("backtest", *flags, *more)[1])

    own = run()
    assert own["wear"] == pytest.approx(0.04 * own["periods"][0]["discharged_kwh"], abs=1e-5)
    assert own["saving"] == run("--wear-cost", 0.04, "--max-export-kw", 50)["saving"]
    assert own["saving"] > run("--max-export-kw", 0)["saving"]
    assert "does not take the site file's reserve_pct, bounds_kw" in " ".join(own["notes"])
    assert json.loads(cli("size", *flags)[1])["suggested"]["saving_a_year"] == own["saving_a_year"]


def test_stamps_in_utc_are_moved_to_the_sites_zone_or_else_reported(cli, tmp_path):
    prices = (f"{Trace.stamp(NOON_S + 3600 * hour)}Z,{3 + hour}" for hour in range(-2, 2))
    (tmp_path / "prices.csv").write_text("\n".join(["timestamp,price_per_kwh", *prices]))
    (tmp_path / "calls.csv").write_text("start,end,price_per_kw\n2025-06-02T10:00Z,2025-06-02T11:00Z,7")
    tables = 'price_per_kw = 0\n[[energy]]\nprices_file = "prices.csv"'
    (tmp_path / "rate.toml").write_text(f'[[charge]]\nwindow = "12:00-13:00"\n{tables}')
    site = site_file(tmp_path, {'"UTC"': '"Europe/Berlin"', 'billing = "month"': tables})
    bill = ["bill", load_file(tmp_path, {0: [100] * 4}), "--json", "--tariff"]
    calls, rate = ["--calls", tmp_path / "calls.csv"], tmp_path / "rate.toml"

    for flags in ([site], [rate, "--timezone", "Europe/Berlin"]):
        found = json.loads(cli(*bill, *flags, *calls)[1])
        assert (found["energy_cost"], found["demand_cost"], found["notes"]) == (100, 700, [])
    unknown = json.loads(cli(*bill, rate)[1])
    assert (unknown["energy_cost"], "prices.csv is stamped in UTC" in unknown["notes"][0]) == (300, True)
    assert "line 2: it is in UTC" in cli(*bill, rate, *calls)[2]


@pytest.mark.parametrize("narrow", [False, True])
def test_no_label_is_cut_off_or_overlaps_at_tens_of_megawatts(monkeypatch, narrow):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    peaks_kw = {"peak_without_kw": 25_000, "peak_kw": 22_000, "hindsight_kw": 21_000}
    charts.peaks_chart([{"period": f"2025-{month:02}", **peaks_kw} for month in range(1, 13)], narrow)
    times = [f"{n // 4:02}:{n % 4 * 15:02}" for n in range(97)]
    charts.day_chart(times, [10_000, 25_000] * 48, [12_000, 22_000] * 48, narrow)
    sizes = itertools.product([1250, 10_000], [2500, 10_000, 25_000, 100_000])
    charts.size_chart([{"power_kw": kw, "energy_kwh": kwh, "mean_cut_kw": kw} for kw, kwh in sizes], 0, narrow)
    for figure in figures:
        figure.draw_without_rendering()
        drawn, axes = figure.get_tightbbox(), figure.axes[0]
        assert figure.bbox_inches.contains(*drawn.min)
        assert figure.bbox_inches.contains(*drawn.max)
        assert any(re.fullmatch(r"\d\d,000", label.get_text()) for label in axes.get_yticklabels())
    hours = [label.get_window_extent() for label in figures[1].axes[0].get_xticklabels()]
    assert all(one.x1 < other.x0 for one, other in itertools.pairwise(hours))


@pytest.mark.slow
async def test_a_report_fits_a_phone_and_a_desktop(cli, tmp_path, tool):
    file = load_file(tmp_path, {day: [50 * kw for kw in kws] for day, kws in ALIKE.items()})
    flags = ["--window", "12:00-13:00", "--demand-charge", 1500, "--currency", "JPY", "--cost-per-kwh", 50_000]
    flags += ["--power-kw", "1000,10000", "--energy-kwh", "2000,20000", "--report", tmp_path / "out.html"]
    assert cli("size", file, *flags)[0] == 0
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=tool("chromium"), args=QUIET)
        for width in (360, 1000):
            page = await browser.new_page(viewport={"width": width, "height": 800})
            await page.goto((tmp_path / "out.html").as_uri())
            spills = await page.eval_on_selector_all(
                "html, .wide", "all => all.map(e => e.scrollWidth - e.clientWidth)"
            )
            scales = await page.eval_on_selector_all("img", "all => all.map(e => e.width / e.naturalWidth)")
            assert (set(spills), len(scales), min(scales) > 0.8) == ({0}, 3, True)
        await browser.close()
