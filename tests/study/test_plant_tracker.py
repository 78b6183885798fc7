"""The closed loop leaves out polls that could change nothing. That must not change what it finds."""

from dataclasses import replace

import numpy as np
import pytest

from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.trace import Trace
from sim_devices.load import roughened_kw, synthetic_day_kw
from sim_devices.rig import Rig
from tests.rig import DAY_S, NOON_S, tariff

EVENING = [{"window": "16:00-21:00", "price_per_kwh": 0.26}, {"price_per_kwh": 0.12}]


@pytest.mark.parametrize(
    ("policy", "window", "step_s", "recharges"),
    [
        ("economic", "00:00-24:00", 900, True),
        ("guided", "00:00-24:00", 60, True),
        ("anytime", "12:00-18:00", 900, False),
    ],
)
def test_leaving_out_polls_gives_the_result_of_the_full_run(policy, window, step_s, recharges):
    load_kw = np.concatenate([np.reshape(synthetic_day_kw(seed), (96, -1)).mean(axis=1) for seed in range(7)])
    if step_s < 900:
        load_kw = np.array(roughened_kw(load_kw.tolist(), 900 // step_s, 600, 1))
    rates = tariff({"window": window, "price_per_kw": 15}, energy=EVENING)
    study = Study(Trace(NOON_S - 36 * 3600 - 5 * DAY_S, step_s, load_kw), rates)
    case = Case(policy, StorageRating(120, 240, 10, 0.95), recharge=Recharge(120, 0.9) if recharges else None)
    quick, full = (backtest(replace(study, rig=Rig(10, polls_in_full=every)), [case])[0] for every in (False, True))
    assert (quick.skipped_share > 0.5, full.skipped_share) == (True, 0)
    assert quick.periods[0].peak_kw == pytest.approx(full.periods[0].peak_kw, abs=0.02 * 120)
    assert quick.periods[0].discharged_kwh == pytest.approx(full.periods[0].discharged_kwh, rel=0.05)
    assert full.periods[0].discharged_kwh > 100


def test_a_rise_in_load_while_polls_are_left_out_is_recorded_at_its_true_energy():
    """A record that is too high would let the battery charge above the peak of the load alone."""
    history_kw = np.tile(np.repeat([250, 600, 250], [96, 120, 72]), 4)
    load_kw = np.full((96, 3), 150.0)
    load_kw[np.random.default_rng(1).random(96) < 0.3, 2] = 400
    trace = Trace(NOON_S - 36 * 3600 - 4 * DAY_S, 300, np.concatenate([history_kw, load_kw.ravel()]))
    study = Study(trace, tariff({"window": "00:00-24:00", "price_per_kw": 15}, energy=EVENING), rig=Rig())
    case = Case("economic", StorageRating(300, 400, 10, 0.95), recharge=Recharge(300, 0.9))
    (period,) = backtest(study, [case])[0].periods
    assert period.charged_kwh > 100
    assert period.peak_kw < 1.015 * period.peak_without_kw
