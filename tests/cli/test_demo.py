import json
from datetime import date

import pytest

from edge_agent.demo.day import Given, choose, synthetic_trace
from edge_agent.study.trace import Trace
from tests.rig import load_file


def test_the_built_in_demo_shaves_within_its_bound(cli):
    code, printed, progress = cli("demo")
    peaks = [float(line[22:31]) for line in printed.splitlines() if line.startswith(("Peak", "Guaranteed"))]
    without_kw, agent_kw, hindsight_kw, bound_kw = peaks
    assert hindsight_kw < agent_kw < bound_kw < without_kw
    assert (code, "synthetic" in printed, printed.count("\u2588\u2588\n") > 3) == (0, True, True)
    assert len(progress.splitlines()) == 10
    (recommended_kw,) = (float(line[22:31]) for line in printed.splitlines() if line.startswith("The day with guided"))
    assert hindsight_kw - 0.1 <= recommended_kw < hindsight_kw + 0.2 * (without_kw - hindsight_kw) < agent_kw


def test_what_is_given_is_used_and_a_broken_bound_is_not_claimed(cli, tmp_path):
    file = load_file(tmp_path, {0: [300, 700]})
    flags = [
        "--window",
        "12:00-12:30",
        "--power-kw",
        100,
        "--energy-kwh",
        80,
        "--bounds-kw",
        "100:600",
        "--json",
    ]
    result = json.loads(cli("demo", "--trace", file, "--day", "2025-06-02", *flags)[1])
    assert (result["synthetic"], result["bound_kw"], result["ratio"]) == (False, None, None)
    assert result["recommended"] is None  # There is no earlier day to choose on.
    assert (result["peak_without_kw"], result["hindsight_kw"]) == (700, 600)
    assert 600 <= result["peak_kw"] < 605


def test_a_bound_that_the_live_loop_passes_is_not_claimed(cli, tmp_path):
    load_kw = [300] * 144 + [600, 600, 600, 300, 300, 1200] + [300] * 138
    rows = [f"2025-06-02 {step // 12:02}:{step % 12 * 5:02},{kw}" for step, kw in enumerate(load_kw)]
    (tmp_path / "load.csv").write_text("\n".join(["timestamp,kw", *rows]))
    flags = ["--window", "12:00-12:30", "--power-kw", 100, "--energy-kwh", 80, "--bounds-kw", "100:600"]
    printed = cli("demo", "--trace", tmp_path / "load.csv", "--day", "2025-06-02", *flags)[1]
    assert "the live loop ended above its 500.0 kW, so it lapsed" in " ".join(printed.split())


def test_the_choices_come_from_earlier_days_only():
    load, day = synthetic_trace(), date(2025, 7, 10)
    changed_kw = load.kw.copy()
    changed_kw[9 * 2880 :] = changed_kw[9 * 2880 :][::-1] * 3
    before, after = (choose(Trace(load.start_s, 30, kw), Given(day)) for kw in (load.kw, changed_kw))
    assert (before.charge, before.store, before.bounds_kw) == (after.charge, after.store, after.bounds_kw)
    assert str(before.charge.window) == "12:00-18:00"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--day", "2025-07-01"], "choose a day from 2025-06-02 to 2025-06-03"),
        (["--day", "2025-06-02"], "no earlier day"),
        (["--day", "2025-06-03"], "has gaps in"),
        (["--day", "3 June"], "is not a date"),
    ],
)
def test_a_day_that_cannot_be_played_says_why(cli, tmp_path, flags, message):
    code, _, error = cli("demo", "--trace", load_file(tmp_path, {0: [300, 400], 1: [300, 400]}), *flags)
    assert (code, message in error) == (1, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--serve --json", "give one of them"), ("--speed 5", "add --serve"), ("--serve --listen 80", "127.0.0.1:8080")],
)
def test_flags_of_the_live_page_are_checked(cli, flags, message):
    code, _, error = cli("demo", *flags.split())
    assert (code, message in error) == (1, True)
