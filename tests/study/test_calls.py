"""Called events in a bill and in a back-test."""

import json
from dataclasses import replace

import numpy as np
import pytest

from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.scoring import share_of_hindsight
from edge_agent.study.trace import Trace
from edge_agent.tariff.calls import CalledEvent
from tests.rig import DAY_S, NOON_S, load_file, tariff

HEADING = "start,end,price_per_kw,under_kw"


def billed(folder, cli, loads_kw, *rows):
    (folder / "rate.toml").write_text('[[charge]]\nwindow = "00:00-24:00"\nprice_per_kw = 0')
    (folder / "calls.csv").write_text("\n".join(rows))
    file = load_file(folder, {0: loads_kw})
    return cli("bill", file, "--tariff", folder / "rate.toml", "--calls", folder / "calls.csv", "--json")


@pytest.mark.parametrize(
    ("loads_kw", "price_per_kw", "cost"),
    [
        ([400, 500, 0, 300], 5 * 12 / 4, 18_000),
        ([250, 200, 150, 300, 100], 1.1 * 0.30 * 365 / 5, 24_090),
        ([2000] * 5, 1e9 / 110e6, 90_909.09),
    ],
)
def test_the_coincident_peaks_of_texas_pjm_and_ontario(tmp_path, cli, loads_kw, price_per_kw, cost):
    stamps = [Trace.stamp(NOON_S + 900 * n) for n in range(len(loads_kw) + 1)]
    rows = [f"{stamps[n]},{stamps[n + 1]},{price_per_kw}" for n in range(len(loads_kw))]
    assert json.loads(billed(tmp_path, cli, loads_kw, HEADING, *rows)[1])["total"] == pytest.approx(cost, abs=0.01)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2025-06-02T12:05,2025-06-02T13:00,5", "line 3: it cuts through an interval"),
        ("2025-06-02T12:15,2025-06-02T14:00,5", "overlaps the event from 2025-06-02 12:00"),
        ("2025-06-02T12:00,2025-06-02T14:00,5", "the same start"),
        ("2025-06-03T12:00,2025-06-03T14:00,nan", "must be above 0"),
        ("tomorrow,2025-06-03T14:00,5", "is not a date and time"),
    ],
)
def test_a_mistake_in_the_file_names_its_line_and_fix(tmp_path, cli, row, message):
    assert message in billed(tmp_path, cli, [1, 2, 3], HEADING, "2025-06-02T12:00,2025-06-02T13:00,5", row)[2]


def played(price_per_kw, under_kw=0.0):
    """Each day peaks from noon to 13:00, and on the last an event follows at once. The store can serve only one."""
    load_kw = np.tile(np.repeat([200.0, 300, 200], [48, 4, 44]), 7)
    call = CalledEvent(NOON_S + DAY_S + 3600, NOON_S + DAY_S + 7200, price_per_kw, under_kw)
    rates = replace(tariff({"window": "00:00-24:00", "price_per_kw": 10}), calls=(call,))
    study = Study(Trace(NOON_S - 12 * 3600 - 5 * DAY_S, 900, load_kw), rates)
    (result,) = backtest(study, [Case("economic", StorageRating(100, 60), recharge=Recharge(100))])
    peak, event = result.periods[0].bills[1].lines
    return peak.peak_kw, event.peak_kw, share_of_hindsight(result.periods)


def test_the_store_goes_to_the_event_or_to_the_peak_whichever_is_worth_more():
    assert played(50) == pytest.approx((300, 140, 1), rel=0.05)
    assert played(1) == pytest.approx((240, 200, 1), rel=0.1)


def test_it_keeps_only_what_holds_the_import_under_the_called_level():
    assert played(50, under_kw=180) == pytest.approx((260, 0, 1), rel=0.06, abs=0.1)
