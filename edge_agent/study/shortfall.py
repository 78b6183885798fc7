"""Why a larger battery saved less than a smaller one, from the two back-tests."""

from __future__ import annotations

from collections import defaultdict
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from edge_agent.accounts.storage_model import StorageModel
from edge_agent.policies.registry import POLICIES
from edge_agent.study.case import Study
from edge_agent.study.comparison import Prices
from edge_agent.study.scoring import Result
from edge_agent.tariff.bill import by_period
from edge_agent.tariff.price_file import DAY_S
from edge_agent.tariff.tariff import billed_in

EMPTY_SHARE = 0.02
AT_RATING_SHARE = 0.999

Cause = Literal["held", "empty", "rating"]


class Miss(NamedTuple):
    """One charge and period in which the larger battery left a higher bill, at its highest import."""

    period: str
    loss: float
    left_share: float
    """Of the usable energy, after that interval."""
    unused_share: float
    """The least that was left from then to the end of the day."""
    storage_kw: float


def why_less(study: Study, larger: Result, smaller: Result, prices: Prices) -> str:
    """The cause that accounts for most of the difference."""
    misses, rating_kw = defaultdict[Cause, list[Miss]](list), larger.case.store.power_kw
    for miss in _misses(study, larger, smaller, prices.is_known):
        is_at_rating = miss.storage_kw >= AT_RATING_SHARE * rating_kw
        misses["rating" if is_at_rating else "empty" if miss.left_share < EMPTY_SHARE else "held"].append(miss)
    at_peaks = sum(miss.loss for each in misses.values() for miss in each)
    if not misses or (prices.is_known and larger.cost - smaller.cost > 2 * at_peaks):
        larger_kwh, smaller_kwh = (sum(period.discharged_kwh for period in each.periods) for each in (larger, smaller))
        return (
            f"Most of the loss is not in the peaks, but in energy{', called events' * bool(study.tariff.calls)} and "
            f"wear: it delivered {larger_kwh:,.0f} kWh against {smaller_kwh:,.0f}."
        )
    cause = max(misses, key=lambda cause: sum(miss.loss for miss in misses[cause]))
    return _in_words(cause, misses[cause], sum(miss.loss for miss in misses[cause]) / at_peaks, larger)


def _in_words(cause: Cause, misses: list[Miss], share: float, larger: Result) -> str:
    policy, periods = larger.case.policy, sorted({miss.period for miss in misses})
    when = ", ".join(periods) if len(periods) <= 3 else f"{len(periods)} billing periods"
    left, unused = fmean(miss.left_share for miss in misses), fmean(miss.unused_share for miss in misses)
    is_wary = POLICIES[policy].is_proved and not POLICIES[policy].trades  # Trading also weighs wear and prices.
    what = {
        "held": f"{policy} let the peak be set with {left:.0%} of the energy left"
        f"{', in case of a higher load later' * is_wary}, and {unused:.0%} stayed unused that day",
        "empty": f"{policy} had emptied the battery by the time of the peak",
        "rating": "the inverter was at its rating at the peak",
    }
    return f"In {when}, {what[cause]}.{f' That is {share:.0%} of the loss in peaks.' * (share < 0.995)}"


def _misses(study: Study, larger: Result, smaller: Result, is_priced: bool) -> list[Miss]:
    losses = defaultdict[tuple[str, str], float](float)
    blocks = study.tariff.block_charge
    for sign, result in ((1, larger), (-1, smaller)):
        for without, bill, _ in (period.bills for period in result.periods):
            for line in bill.lines:
                hidden_cost = without.hidden_per_kw * line.billed_kw if blocks and line.charge == blocks.name else 0.0
                losses[line.charge, line.period] += sign * (line.cost + hidden_cost if is_priced else line.billed_kw)

    played = [(slot.start_s, kw) for slot, kw in study.intervals if slot.start_s in larger.storage_kwh]
    starts_s, load_kw = (np.array(column) for column in zip(*played, strict=True))
    storage_kw = np.array([larger.storage_kwh[start_s] for start_s, _ in played]) / study.charge.interval_h
    kvar, left_shares, misses = study.kvar(starts_s, larger.case.store.spare_kvar), _left_shares(study, larger), []
    for charge in study.tariff.charges:
        billed_kw = charge.measure.quantity.of((load_kw - storage_kw).clip(min=0), kvar) * billed_in(charge, starts_s)
        for period, part in by_period(charge, starts_s):
            if (loss := losses[charge.name, period.name]) > 1e-9:
                # A level that is held is reached many times. The first is when the peak was set.
                at = part.start + int(billed_kw[part].round(6).argmax())
                rest_of_day_s = starts_s[at:][starts_s[at:] // DAY_S == starts_s[at] // DAY_S]
                left = [left_shares[start_s] for start_s in rest_of_day_s.tolist()]
                misses.append(Miss(period.name, loss, left[0], min(left), float(storage_kw[at])))
    return misses


def _left_shares(study: Study, result: Result) -> dict[int, float]:
    """After each interval, by its start."""
    store, recharge = result.case.store, result.case.recharge
    model = StorageModel(store.usable_kwh, 0.0, efficiency=recharge.efficiency if recharge else 1.0)
    refills_s = set() if recharge else {window[0][0].start_s for window in study.played}
    energy_kwh, shares = store.usable_kwh, {}
    for start_s, kwh in sorted(result.storage_kwh.items()):
        energy_kwh = model.after(store.usable_kwh if start_s in refills_s else energy_kwh, kwh)
        shares[start_s] = energy_kwh / store.usable_kwh
    return shares
