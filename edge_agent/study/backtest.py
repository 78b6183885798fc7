"""Replays recorded load through policies, a month to a task, and scores them against hindsight."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from statistics import fmean

from edge_agent.accounts.demand_log import HISTORY_DAYS
from edge_agent.errors import UserError
from edge_agent.policies.registry import POLICIES
from edge_agent.study.case import Case, Study, span_s
from edge_agent.study.hindsight import Levels, hindsight_levels, is_one_fill_a_day
from edge_agent.study.parallel import run_all
from edge_agent.study.replay import Played, Stretch, play
from edge_agent.study.scoring import Result, score

SLOW_WORK = 2_000
"""Intervals to solve. Fewer are done sooner than other processes could start."""
SAME_SHARE = 1e-9
SAME_SHARE_IN_CLOSED_LOOP = 1e-3

Progress = Callable[[float, str], None]


def backtest(study: Study, cases: Sequence[Case], progress: Progress | None = None) -> list[Result]:
    """The store is full when the first window opens."""
    if study.tariff.unproved and (seers := [case.policy for case in cases if POLICIES[case.policy].sees_future]):
        raise UserError(
            f"--policy: {seers[0]} foresees only the highest kW, which this tariff does not bill: leave it out"
        )
    stores = list(dict.fromkeys(case._replace(policy="anytime", ratio_limit=1.0) for case in cases))
    is_slow = len(stores) > 1 and not is_one_fill_a_day(study, stores[0])
    solved = run_all(_hindsight, [(replace(study), store) for store in stores] if is_slow else [], True, None)
    by_store = dict(zip(stores, solved or (hindsight_levels(study, store) for store in stores), strict=True))
    levels_kw = [by_store[case._replace(policy="anytime", ratio_limit=1.0)] for case in cases]

    spans_s, stretches = _spans_s(study), []
    parts = [replace(study, trace=study.trace.part(_history_from_s(study, from_s), to_s)) for from_s, to_s in spans_s]
    for case, own_kw in zip(cases, levels_kw, strict=True):
        seen = (
            (_means(study, case), None if is_one_fill_a_day(study, case) else own_kw)
            if POLICIES[case.policy].sees_future
            else ()
        )
        stretches += [
            Stretch(part, case, span, case.store.usable_kwh, *seen) for part, span in zip(parts, spans_s, strict=True)
        ]
    played = _play_all(study, stretches, len(spans_s), progress)

    results = []
    for number, case in enumerate(cases):
        own = played[number * len(spans_s) : (number + 1) * len(spans_s)]
        storage_kwh = {start_s: kwh for part in own for start_s, kwh in part.storage_kwh.items()}
        results.append(score(study, case, storage_kwh, set().union(*(part.lapsed for part in own)), levels_kw[number]))
    return results


def _hindsight(task: tuple[Study, Case]) -> Levels:
    return hindsight_levels(*task)


def _play_all(study: Study, stretches: list[Stretch], each_case: int, progress: Progress | None) -> list[Played]:
    """Every month first starts from a full store. One that in fact starts with less is played again."""
    played: dict[int, Played] = {}
    due, intervals = list(range(len(stretches))), sum(map(len, study.played)) / each_case
    while due:
        solved = intervals * sum(bool(study.rig) or POLICIES[stretches[n].case.policy].is_proved for n in due)
        worth_it = solved > SLOW_WORK / (5 if study.rig else 1)
        played |= zip(due, run_all(play, [stretches[n] for n in due], worth_it, progress), strict=True)
        due = []
        for n, stretch in enumerate(stretches):
            slack_kwh = (SAME_SHARE_IN_CLOSED_LOOP if study.rig else SAME_SHARE) * stretch.case.store.usable_kwh
            if (
                n % each_case
                and stretch.case.recharge
                and abs(played[n - 1].energy_kwh - stretch.energy_kwh) > slack_kwh
            ):
                stretches[n] = stretch._replace(energy_kwh=played[n - 1].energy_kwh)
                due.append(n)
    return [played[n] for n in range(len(stretches))]


def _spans_s(study: Study) -> list[tuple[int, int]]:
    """Months share only their demands and the store, unless a peak carries from one into the next."""
    carries = any(window[0][0].period != window[-1][0].period for window in study.played) or any(
        charge.billing == "year" or charge.price.ratchet for charge in study.tariff.charges
    )
    firsts = (window[0][0] for window in study.played)
    months = groupby(
        firsts, lambda slot: carries or (study.month(slot) if study.charge.billing == "day" else slot.period)
    )
    return list(pairwise([*(next(slots).start_s for _, slots in months), study.intervals[-1][0].end_s]))


def _history_from_s(study: Study, from_s: int) -> int:
    """Days without data do not count."""
    days = list(dict.fromkeys(slot.start_s // 86_400 for slot, _ in study.intervals if slot.start_s <= from_s))
    first_s = days[-HISTORY_DAYS - 2 :][0] * 86_400
    return min([first_s, *(span_s(w)[0] for w in study.windows if span_s(w)[0] < first_s < span_s(w)[1])])


def _means(study: Study, case: Case) -> tuple[float, float]:
    ledger, hours = study.new_accounts(case).ledgers[0], study.charge.interval_h
    days = [tuple(max(kw, 0.0) * hours for _, kw in window) for window in study.windows]
    return fmean(map(ledger.hindsight_kwh, days)), fmean(map(sum, days))
