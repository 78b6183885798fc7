"""Replays recorded load through policies, and scores each against perfect foresight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from edge_agent.errors import UserError
from edge_agent.policies.registry import POLICIES
from edge_agent.study.case import Case, Study
from edge_agent.study.hindsight import hindsight_levels, is_one_fill_a_day
from edge_agent.study.parallel import run_all
from edge_agent.study.scoring import Result, score
from edge_agent.study.simulate import Progress, simulate

SLOW_WORK = 20_000
"""Fewer intervals than this, over all the cases, are planned sooner than other processes could start."""
CLOSED_LOOP_WORK = 10
"""An interval in closed loop is as much work as this many with ideal tracking."""

__all__ = ["Progress", "backtest"]


def backtest(study: Study, cases: Sequence[Case], progress: Progress | None = None) -> list[Result]:
    """The store is full when the first window opens."""
    if study.tariff.unproved and (foreseeing := [case.policy for case in cases if POLICIES[case.policy].sees_future]):
        raise UserError(
            f"--policy: {foreseeing[0]} foresees only the highest kW, which this tariff does not bill: leave it out"
        )
    if study.tariff.price_files:  # A missing price is refused now, and not when the runs are scored.
        from_s = study.played[0][0][0].start_s
        study.tariff.energy_prices(np.array([start_s for start_s in study.load_by_start if start_s >= from_s]))
    if len(cases) == 1:
        return [_result(study, cases[0], progress)]
    work = sum(map(len, study.played)) * len(cases) * (CLOSED_LOOP_WORK if study.rig else 1)
    if work < SLOW_WORK:
        return run_all(partial(_result, study), cases, False, progress)
    # A copy has none of the cached intervals, so it is quick to send to another process.
    return run_all(partial(_result, replace(study)), cases, True, progress)


def _result(study: Study, case: Case, progress: Progress | None = None) -> Result:
    levels_kw = hindsight_levels(study, case)
    shown_kw = None if is_one_fill_a_day(study, case) else levels_kw
    return score(study, case, simulate(study, case, best_levels_kw=shown_kw, progress=progress), levels_kw)
