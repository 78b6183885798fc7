"""Announces and cancels called events."""

from __future__ import annotations

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.daemon.request import Request
from edge_agent.errors import UserError
from edge_agent.tariff.calls import CalledEvent, time_s, with_event

MAX_PENDING = 50
KEPT_S = 7 * DAY_S
"""After its end, for `explain`."""


def changed_calls(accounts: Accounts, request: Request, now_s: float) -> tuple[tuple[CalledEvent, ...], str]:
    """The events after `request`, and what it did."""
    clock, calls = accounts.charge, [call for call in accounts.calls if call.end_s > now_s - KEPT_S]
    pending = {call.start_s: call for call in calls if call.end_s > now_s}
    try:
        start_s = time_s(request.start or "", clock)
        if request.cancel:
            if start_s not in pending:
                raise ValueError(f"no event that is still to end starts at {request.start}: status lists them")
            calls.remove(pending[start_s])
            return tuple(calls), f"cancelled the event from {pending[start_s].name(clock)}"
        new = CalledEvent(start_s, time_s(request.end or "", clock), request.price_per_kw, request.kw)
        changed = with_event(calls, new, clock)
    except ValueError as error:
        raise UserError(str(error)) from error
    if new.end_s <= now_s:
        raise UserError(f"that event has ended, since it is {clock.local(now_s):%Y-%m-%d %H:%M} here: check its date")
    if len(pending | {start_s: new}) > MAX_PENDING:
        raise UserError(f"{MAX_PENDING} events are already called, which is the limit: cancel one, or call it later")
    return changed, new.in_words(clock)
