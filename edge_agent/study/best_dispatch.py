"""Perfect foresight under any measure: one linear program, whose dispatch is then billed exactly. In kW.

Each reading is at most its charge's level plus its group's excess. The mean of the top k groups is then the least
of level + sum(excess) / k. Tangents stand in for the circle of kVA, and for the squares of overruns.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from edge_agent.accounts.accounts import Accounts
from edge_agent.policies.linear_program import Indices, Program
from edge_agent.policies.peak_program import WEAR_SHARE
from edge_agent.tariff.bill import by_period, called_kw, measured
from edge_agent.tariff.calls import CALLED
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.measure import Floats, Measure
from edge_agent.tariff.readings import members_of, readings_of
from edge_agent.tariff.tariff import Times, billed_in

KVA_TANGENTS = 9
OVERRUN_SHARES = np.geomspace(0.01, 1, 14)
"""One overrun's share of the root of all, at which its square is met by a tangent."""

ByPeriod = dict[tuple[str, str], float]


def lowest_figures(accounts: Accounts, starts_s: Times, load_kw: Floats, kvar: Floats, prices: ByPeriod) -> ByPeriod:
    """What each charge measures at the least sum of price x figure. A gap is a NaN in `load_kw`."""
    known, top_price = ~np.isnan(load_kw), max(prices.values(), default=1.0)
    dispatch = _Dispatch(accounts, starts_s, np.nan_to_num(load_kw), kvar)
    charges = [_convex(charge) for charge in accounts.tariff.charges]
    for charge in charges:
        billed = billed_in(charge, starts_s) & known
        for period, part in by_period(charge, starts_s):
            if len(members := members_of(charge, starts_s[part], billed[part])):
                dispatch.bill(charge, members + part.start, prices[charge.name, period.name] / top_price)
    calls = {call: inside for call in accounts.calls if (inside := call.holds(starts_s) & known).any()}
    for call, inside in calls.items():
        dispatch.call(inside, call.under_kw, call.price_per_kw / top_price)
    grid_kw = dispatch.solve()
    called = {(CALLED, call.name(accounts.charge)): called_kw(call, grid_kw[inside]) for call, inside in calls.items()}
    return called | {
        (charge.name, period.name): figure_kw
        for charge in charges
        for period, figure_kw in measured(charge, starts_s[known], grid_kw[known], kvar[known]).items()
    }


def _convex(charge: DemandCharge) -> DemandCharge:
    """A reading at the highest kW is never under that kW. Foresight nears it, by peaking where there is little kvar."""
    if charge.measure.statistic.kind != "at-kw-peak":
        return charge
    return replace(charge, measure=Measure(averaging=charge.measure.averaging))


class _Dispatch:
    def __init__(self, accounts: Accounts, starts_s: Times, load_kw: Floats, kvar: Floats) -> None:
        self._starts_s, self._load_kw, self._kvar = starts_s, load_kw, kvar
        self._program = program = Program()
        model, hours, count = accounts.storage_model(), accounts.charge.interval_h, len(starts_s)
        slots = [accounts.charge.slot_at(start_s) for start_s in starts_s.tolist()]
        most_kw = load_kw.clip(0, model.rate / hours)
        charge_kw = model.charge_rate / hours * np.array([accounts.recharges_in(slot) for slot in slots])
        self._lowest_kw, self._highest_kw = load_kw - most_kw, load_kw + charge_kw
        self._discharge = program.columns(count, 0, most_kw, WEAR_SHARE)
        self._charge = program.columns(count, 0, charge_kw, 0.0)
        # Export counts as no import, and does not offset the other steps of a reading.
        self._import = program.columns(count, 0, np.inf, 0.0)
        program.rows([self._import, self._discharge, self._charge], [1.0, 1.0, -1.0], load_kw, np.inf)
        stored = program.columns(count, 0, model.capacity, 0.0)
        is_full = np.array([not accounts.recharge and slot.start_s == slot.window_open_s for slot in slots])
        is_full[0] = True
        full = program.columns(1, model.capacity, model.capacity, 0.0)
        before = np.where(is_full, full, np.roll(stored, 1))
        factors = [1.0, -1.0, hours, -hours * model.efficiency]
        program.rows([stored, before, self._discharge, self._charge], factors, 0.0, 0.0)

    def solve(self) -> Floats:
        solution = self._program.solve(presolve=True)
        return self._load_kw - solution[self._discharge] + solution[self._charge]

    def bill(self, charge: DemandCharge, members: NDArray[np.int64], price: float) -> None:
        program, (quantity, _, statistic) = self._program, charge.measure
        lowest, unaided, highest = (
            readings_of(charge, self._starts_s, members, kw, self._kvar)
            for kw in (self._lowest_kw, self._load_kw, self._highest_kw)
        )
        sure_kw = statistic.highest(lowest)
        is_overruns, contract_kw = statistic.kind == "overruns", charge.price.contract_kw
        least_kw = contract_kw if is_overruns else float(sure_kw[-1])
        matters = highest.values > least_kw
        groups = np.unique(statistic.groups(unaided)[matters], return_inverse=True)[1]
        level = program.columns(1, least_kw, least_kw if is_overruns else np.inf, 0.0)
        may_pass = unaided.values[matters] > contract_kw if is_overruns else np.full(groups.max(initial=-1) + 1, True)
        excess = program.columns(len(may_pass), 0, np.where(may_pass, np.inf, 0.0), 0.0)

        members, kvar = members[matters], self._kvar[members[matters]].mean(axis=1)
        columns = [np.repeat(level, len(members)), excess[groups], *self._import[members].T]
        steps = members.shape[1]
        if quantity.kva_share < 1:
            program.rows(columns, [1.0, 1.0, *[-1 / steps] * steps], 0.0, np.inf)
        if quantity.kva_share:
            from_kw = np.maximum([quantity.real_at(least_kw, each) for each in kvar], lowest.real[matters])
            to_kw = np.minimum(highest.real[matters], unaided.values.max())
            for real_kw in np.linspace(from_kw, to_kw, KVA_TANGENTS):
                scale = quantity.kva_share / np.maximum(np.hypot(real_kw, kvar), 1e-9)
                program.rows(columns, [1.0, 1.0, *[-scale * real_kw / steps] * steps], scale * kvar**2, np.inf)

        figure = program.columns(1, charge.price.minimum_kw, np.inf, price)
        above = self._root_of_squares(excess[may_pass]) if is_overruns else excess
        factors = [1.0, -1.0, *[-1 / len(sure_kw)] * len(above)]
        program.rows([figure, level, *above[:, None]], factors, 0.0, np.inf)

    def call(self, inside: NDArray[np.bool_], under_kw: float, price: float) -> None:
        excess = self._program.columns(int(inside.sum()), 0, np.inf, price / inside.sum())
        self._program.rows([excess, self._import[inside]], [1.0, -1.0], -under_kw, np.inf)

    def _root_of_squares(self, excess: Indices) -> Indices:
        """The root R is the least for which parts of at least excess^2 / R add up to no more than R."""
        program = self._program
        root, parts = program.columns(1, 0, np.inf, 0.0), program.columns(len(excess), 0, np.inf, 0.0)
        for share in OVERRUN_SHARES:
            program.rows([parts, excess, np.repeat(root, len(excess))], [1.0, -2 * share, share**2], 0.0, np.inf)
        program.rows([root, *parts[:, None]], [1.0, *[-1.0] * len(parts)], 0.0, np.inf)
        return root
