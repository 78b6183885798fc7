"""What an operator can ask of the running agent."""

from __future__ import annotations

from functools import partial
from typing import Any

from edge_agent.control.override import Override, Source
from edge_agent.control.sensing.timeline import CLOCK_SET_FROM_S
from edge_agent.daemon import records
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.calls import changed_calls
from edge_agent.daemon.explain import explain
from edge_agent.daemon.request import Request, caller, checked
from edge_agent.errors import UserError, suggest
from edge_agent.policies.registry import POLICIES
from edge_agent.tariff.charge import Slot
from edge_agent.tariff.periods import spoken


class Operator:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._charge = agent.controller.accounts.charge

    async def handle(self, asked: dict[str, Any], account: str, source: Source = "operator") -> Any:
        """`account` and `source` come from the interface, so a caller cannot choose them."""
        request = checked(asked)
        who = caller(request, account)
        match request.command:
            case "status":
                return self._agent.status()
            case "override":
                return await self._override(request, who, source)
            case "set-peak":
                async with self._agent.repairer.lock:
                    return await self._set_peak(request, who)
            case "call":
                return await self._call(request, who)
            case "forget":
                return await self._forget(request, who)
            case "events":
                return await self._events(request.most)
            case "history":
                return await self._history(request)
            case "explain":
                return await explain(self._agent, self._time_s(request.start) if request.start else None)

    async def _override(self, request: Request, who: str, source: Source) -> dict[str, Any]:
        agent, now_s = self._agent, self._agent.utc_s()
        why = f": {request.why}" if request.why else ""
        if request.action == "clear":
            message = (
                f"cleared the override to {agent.overrides.current}"
                if agent.overrides.current
                else "no override was set"
            )
            agent.overrides.set(None)
            agent.controller.try_again()
            agent.persistence.event(now_s, "info", "override_cleared", message + why, who)
        else:
            self._slot()
            specs = [unit.spec for unit in agent.controller.cycle.site.units]
            power_kw, charge_kw = sum(spec.store.power_kw for spec in specs), sum(spec.charge_kw for spec in specs)
            if request.action == "charge" and not charge_kw:
                raise UserError(
                    "this site's storage is not set up to be charged by the agent: give [[storage]] a charge_kw, "
                    "remove recharge = false from [policy], and restart"
                )
            override = Override(request.action, request.kw, now_s, now_s + request.for_s, who, request.why, source)
            agent.overrides.set(override)
            message = f"{override} until {self._charge.local(override.until_s):%Y-%m-%d %H:%M:%S}"
            agent.persistence.event(now_s, "warning", "override_set", message + why, who)
            rated_kw = {"discharge": power_kw, "charge": charge_kw}.get(request.action, request.kw)
            if request.kw > rated_kw:
                message += f"; the limiter will cut it to the rated {rated_kw:g} kW"
            if request.action == "charge":
                message += "; it stays under the peak so far, and shaves no peak meanwhile"
        return await self._saved(message)

    async def _call(self, request: Request, who: str) -> dict[str, Any]:
        agent, accounts = self._agent, self._agent.controller.accounts
        self._slot()
        if not (request.cancel or (POLICIES[agent.policy_name].trades and accounts.tariff.is_priced)):
            raise UserError(
                'a called event is weighed against the peak: set name = "economic" under [policy], give each charge '
                "a price, and restart. For now, edge-agent override limit KW holds the import down"
            )
        calls, message = changed_calls(accounts, request, agent.utc_s())
        if calls != accounts.calls:
            agent.persistence.note_ended_calls(each for each in accounts.calls if each.end_s <= agent.utc_s())
            accounts.calls, name = calls, "call_cancelled" if request.cancel else "call_announced"
            agent.persistence.event(agent.utc_s(), "info", name, message + (request.why and f": {request.why}"), who)
        return await self._saved(message)

    async def _set_peak(self, request: Request, who: str) -> dict[str, Any]:
        agent, hours, now_s = self._agent, self._charge.interval_h, self._slot().start_s
        names = [charge.name for charge in agent.observer.accounts.tariff.charges]
        if request.charge is None and len(names) > 1:
            raise UserError(f"each charge has its own peak: give --charge, one of {', '.join(names)}")
        if request.charge is not None and request.charge not in names:
            raise UserError(f"--charge: there is no charge {request.charge!r}: {suggest(request.charge, names)}")
        at_s = self._time_s(request.start) if request.start else now_s
        if not CLOCK_SET_FROM_S <= at_s <= agent.utc_s():
            raise UserError(f"--on: {request.start} is not in the past, or too long ago: give a day that was billed")
        index = names.index(request.charge) if request.charge is not None else 0
        slot = agent.observer.accounts.tariff.charges[index].slot_at(at_s)
        charge = agent.observer.accounts.tariff.charges[index]
        if charge.measure.statistic.kind != "max" and not (
            charge.price.ratchet and slot.period != charge.slot_at(now_s).period
        ):
            raise UserError(f"{charge.name} bills {charge.form}, which one figure cannot restore: use edge-agent seed")
        before_kw = agent.observer.accounts.ledgers[index].peak_kwh(slot) / hours
        for shadow, controller in {False: agent.observer, agent.shadow: agent.controller}.items():
            controller.accounts.ledgers[index].set_peak(slot.period, request.kw * hours, None)
            agent.persistence.note_peak(shadow, controller.accounts.ledgers[index], slot, agent.utc_s())
        agent.persistence.note_stated_peak(names[index], slot.period, request.kw, agent.utc_s())
        message = (
            f"the {f'{names[index]} ' * (len(names) > 1)}peak of {spoken(slot.period)} is now "
            f"{request.kw:,.1f} {charge.unit}; it was {before_kw:,.1f} {charge.unit}"
        )
        agent.persistence.event(
            agent.utc_s(), "warning", "peak_set", message + (request.why and f": {request.why}"), who
        )
        reply = await self._saved(message)
        if reply["saved"]:
            await agent.bill_saving.refresh()
        return reply

    async def _forget(self, request: Request, who: str) -> dict[str, Any]:
        agent = self._agent
        self._slot()
        now_s, charges = agent.utc_s(), agent.observer.accounts.tariff.charges
        span = records.span_of(request, self._charge, now_s)

        def stop_writing_it() -> None:
            for controller in agent.persistence.controllers.values():
                if not request.undo:
                    controller.forget(*span)

        job = partial(records.forget, request=request, charges=charges, now_s=now_s, who=who)
        message = await agent.repairer.repair(job, stop_writing_it)
        await agent.bill_saving.refresh()
        return {"message": f"{message}; {records.peaks_said(agent.observer.accounts, request, now_s)}"}

    async def _saved(self, message: str) -> dict[str, Any]:
        """An action that is not on disk stays in force, since a `hold` may be urgent, but is not called done."""
        saved = await self._agent.persistence.commit()
        if not saved:
            message += "; the disk is failing, so this will not survive a restart"
        if self._agent.shadow:
            message += "; in shadow mode, nothing is sent to the storage"
        return {"message": message, "saved": saved}

    async def _events(self, most: int) -> list[dict[str, Any]]:
        persistence = self._agent.persistence
        events = [
            *await persistence.recorder.call(lambda database: database.events(most)),
            *persistence.unsaved_events,
        ][-most:]
        return records.event_rows(events, self._charge)

    async def _history(self, request: Request) -> dict[str, Any]:
        agent, slot = self._agent, self._slot()
        now_s = min(max(agent.utc_s(), slot.start_s), slot.end_s - 1)  # The open interval is not history yet.
        page = partial(records.history_page, request=request, charge=self._charge, now_s=now_s, shadow=agent.shadow)
        return await agent.persistence.recorder.call(page)

    def _slot(self) -> Slot:
        if not (interval := self._agent.observer.cycle.interval):
            raise UserError("the agent does not know the time yet: set the gateway's clock, or wait for its first poll")
        return interval.slot

    def _time_s(self, text: str) -> float:
        return records.time_s(text, self._charge, self._agent.utc_s())
