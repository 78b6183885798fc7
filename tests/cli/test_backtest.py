import csv
import json

import pytest

from edge_agent.pmd import Problem, step
from tests.rig import load_file

PAPER_DAY_KWH = [379.5, 411, 411, 442.5, 442.5, 600, 600, 600, 600, 600]
PAPER = ["--power-kw", 4000, "--energy-kwh", 630, "--window", "12:00-14:30", "--bounds-kw", "1200:2400"]


def dispatch(cli, file, *flags):
    out = file.with_name("dispatch.csv")
    code, printed, error = cli("backtest", file, *flags, "--dispatch-csv", out, "--json")
    assert code == 0, error
    return json.loads(printed), list(csv.DictReader(out.read_text().splitlines()))


def storage_kw(rows):
    return [float(row["storage_kw"]) for row in rows]


@pytest.fixture
def paper_day(tmp_path):
    return load_file(tmp_path, {0: [4 * kwh for kwh in [*PAPER_DAY_KWH, 999]]})


def test_the_paper_model_is_the_library_step(cli, paper_day):
    summary, rows = dispatch(cli, paper_day, *PAPER, "--paper-model")
    problem, discharges = Problem(10, 630, 1000, 300, 600), []
    for slot in range(10):
        discharges.append(step(problem, PAPER_DAY_KWH[: slot + 1], discharges).discharge)
    assert storage_kw(rows) == pytest.approx([4 * kwh for kwh in [*discharges, 0]], abs=1e-5)
    assert rows[0] | {"storage_kw": ""} == {
        "timestamp": "2025-06-02T12:00:00",
        "load_kw": "1518.0",
        "storage_kw": "",
    }
    assert (summary["mean_peak_without_kw"], summary["mean_hindsight_kw"]) == pytest.approx((2400, 4 * 474))


def test_closed_loop_lands_near_the_slot_model_within_reserve_and_losses(cli, paper_day):
    slots, ideal_rows = dispatch(cli, paper_day, *PAPER)
    closed, rows = dispatch(cli, paper_day, *PAPER, "--closed-loop", "--meter-lag-s", 3)
    assert closed["mean_peak_kw"] == pytest.approx(slots["mean_peak_kw"], rel=0.02)
    assert storage_kw(rows) != storage_kw(ideal_rows)
    assert storage_kw(rows) == pytest.approx(storage_kw(ideal_rows), abs=0.01 * 2400)
    assert 400 < sum(storage_kw(rows)) / 4 <= 630 * 0.9 * 0.95


@pytest.mark.parametrize("mode", [[], ["--closed-loop"]])
def test_the_first_month_is_history_and_no_decision_sees_the_future(cli, tmp_path, mode):
    flags = ["--power-kw", 100, "--energy-kwh", 50, "--window", "12:00-13:00", *mode]
    days = {0: [200, 400, 300, 250], 29: [300, 350, 200, 200], 30: [390, 380, 250, 220]}
    summary, rows = dispatch(cli, load_file(tmp_path, days), *flags)
    _, changed = dispatch(cli, load_file(tmp_path, days | {30: [390, 380, 900, 5], 31: [2000] * 4}), *flags)
    assert (summary["history_month"], [period["period"] for period in summary["periods"]]) == (
        "2025-06",
        ["2025-07"],
    )
    assert storage_kw(rows[:4]) == [0] * 4
    assert storage_kw(rows[:10]) == storage_kw(changed[:10])
    assert storage_kw(rows)[8] > 0


def test_monthly_billing_spends_nothing_under_the_months_peak(cli, tmp_path):
    file = load_file(tmp_path, {0: [2400] * 10, 1: [1500] * 10})
    assert sum(storage_kw(dispatch(cli, file, *PAPER)[1][10:])) == 0
    assert sum(storage_kw(dispatch(cli, file, *PAPER, "--billing", "day")[1][10:])) > 0


def test_the_table_marks_a_lapsed_guarantee(cli, paper_day):
    _, printed, _ = cli("backtest", paper_day, *PAPER, "--bounds-kw", "1200:2000")
    assert "! On 1 of 1 days, demand left its bounds" in printed


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--power-kw", -1], "--power-kw: -1 is out of range"),
        (["--energy-kwh", "nan"], "--energy-kwh: nan is out of range"),
        (["--window", "12-18"], "--window: '12-18' is not a window"),
        (["--window", "01:00-02:00"], "no whole interval inside 01:00-02:00"),
        (["--bounds-kw", "5"], "--bounds-kw: '5' is not two numbers"),
        (["--policy", "persuit"], "did you mean 'pursuit'?"),
        (["--interval-minutes", 5], "15-minute steps do not add up"),
        (["--interval-minutes", 10], "download readings in steps that divide 10 minutes"),
        (["--dispatch-csv", "no/such/folder.csv"], "--dispatch-csv: cannot write"),
    ],
)
def test_a_bad_flag_is_named(cli, paper_day, flags, message):
    code, printed, error = cli("backtest", paper_day, *PAPER, *flags)
    assert (code, printed, message in error) == (1, "", True)


def test_the_load_file_is_never_overwritten(cli, paper_day):
    before = paper_day.read_text()
    assert cli("backtest", paper_day, *PAPER, "--dispatch-csv", paper_day)[0] == 1
    assert paper_day.read_text() == before


def test_one_month_without_bounds_says_what_to_give(cli, paper_day):
    assert "give --bounds-kw" in cli("backtest", paper_day, *PAPER[:6])[2]


@pytest.mark.slow
def test_a_year_of_a_steel_works(cli, trace):
    flags = ["--power-kw", 153.1, "--energy-kwh", 306.3, "--window", "12:00-18:00", "--paper-model", "--json"]
    summary = json.loads(cli("backtest", trace("steel_korea.csv"), *flags)[1])
    assert (len(summary["periods"]), summary["share_of_hindsight"]) == (11, pytest.approx(0.63, abs=0.02))
