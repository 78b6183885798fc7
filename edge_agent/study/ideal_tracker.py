"""The paper's setting: each interval's load is known when the interval opens, and its plan is met exactly."""

from __future__ import annotations

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.policies.inputs import plan_inputs
from edge_agent.policies.plan import PlanInForce
from edge_agent.policies.planner import Planner
from edge_agent.policies.situations import Foresee
from edge_agent.tariff.charge import Slot


class IdealTracker:
    def __init__(self, accounts: Accounts, planner: Planner, energy_kwh: float, foresee: Foresee | None = None) -> None:
        self.energy_kwh = energy_kwh
        self._accounts, self._planner, self._foresee = accounts, planner, foresee
        self._storage = accounts.storage_model()

    def fill(self) -> None:
        self.energy_kwh = self._storage.capacity

    def play(self, slot: Slot, load_kw: float | None) -> float | None:
        if load_kw is None:
            # Nothing is known of a gap, so the storage can only be taken to charge there, if it is not billed.
            kwh = 0.0 if slot.window_open_s is not None else min(self._storage_kwh(slot, 0.0), 0.0)
            self.energy_kwh = self._storage.after(self.energy_kwh, kwh)
            return kwh or None
        kwh = self._storage_kwh(slot, load_kw)
        self.energy_kwh = self._storage.after(self.energy_kwh, kwh)
        record(self._accounts, slot, load_kw, kwh)
        return kwh

    def _storage_kwh(self, slot: Slot, load_kw: float) -> float:
        accounts, planner, energy_kwh = self._accounts, self._planner, self.energy_kwh
        load_kwh = load_kw * accounts.charge.interval_h
        takes_no_charge = energy_kwh >= self._storage.capacity * (1 - 1e-9) or not accounts.recharges_in(slot)
        if takes_no_charge and load_kwh <= planner.idle_up_to_kwh(accounts, slot):
            return 0.0
        inputs = plan_inputs(
            accounts, slot, energy_kwh, load_kwh, trades=planner.trades, load_is_known=True, foresee=self._foresee
        )
        return PlanInForce(planner.plan(inputs), accounts, slot).storage_kwh(load_kwh, energy_kwh)


def record(accounts: Accounts, slot: Slot, load_kw: float, storage_kwh: float) -> None:
    """Enter the interval as a faultless meter would have measured it."""
    length_s, net_kwh = accounts.charge.interval_s, load_kw * accounts.charge.interval_h - storage_kwh
    accounts.record(
        Interval(
            slot.start_s,
            length_s,
            grid_kwh=max(net_kwh, 0.0),
            storage_kwh=storage_kwh,
            discharged_kwh=max(storage_kwh, 0.0),
            seen_s=length_s,
            quality="counter",
            export_kwh=max(-net_kwh, 0.0),
            reactive_kvarh=accounts.reactive_kvarh,
        )
    )
