"""Switches off one of the agent's guards, to show that a scenario can fail.

Each is a patch inside the bench's own process. The daemon has no such switch.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.config.equipment import Equipment
from edge_agent.config.schema import SiteFile
from edge_agent.control import scheduler
from edge_agent.control.quota import Quota
from edge_agent.control.retry import Retry
from edge_agent.control.rules.charging import Charging
from edge_agent.control.rules.power_cut import PowerCut
from edge_agent.control.sensing import counter, interval_meter, timeline
from edge_agent.control.sensing.cross_check import CrossCheck
from edge_agent.control.sensing.held_values import HeldValues
from edge_agent.control.sensing.meter_timing import MeterTiming
from edge_agent.control.sensing.net_load import NetLoad
from edge_agent.control.sensing.plausibility import PlausibilityCheck
from edge_agent.control.sensing.site_estimator import SiteEstimator
from edge_agent.control.sensing.step_check import StepCheck
from edge_agent.control.units.draw import Draw
from edge_agent.control.units.hybrid import Hybrid
from edge_agent.control.units.power_refresh import PowerRefresh
from edge_agent.control.units.soc_estimator import SocEstimator
from edge_agent.control.units.supervisor import Supervisor
from edge_agent.control.units.unit import Unit
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.persistence import Persistence
from edge_agent.daemon.repairer import Repairer
from edge_agent.devices.link import Link
from edge_agent.devices.points import Points
from edge_agent.devices.pv_headroom import PvHeadroom
from edge_agent.devices.storage import Storage
from edge_agent.errors import UserError, suggest
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tuning import loop as tuning


def _after(owner: type, name: str, spoil: Callable[..., object]) -> AbstractContextManager[Any]:
    """Run `spoil` with the method's own arguments, after it."""
    method = getattr(owner, name)

    def spoilt(*arguments: Any, **named: Any) -> Any:
        result = method(*arguments, **named)
        spoil(*arguments, **named)
        return result

    return patch.object(owner, name, spoilt)


@contextmanager
def _together(*patches: AbstractContextManager[Any]) -> Iterator[None]:
    with ExitStack() as stack:
        for each in patches:
            stack.enter_context(each)
        yield


def _trust_any_step(self: counter.Counter, counted_kwh: float, _: object) -> counter.Step:
    return counter.Step("correction", max(counted_kwh, 0.0) - self.pending_kwh, math.inf)


def _add_latest(self: NetLoad, meter: Any, storage_kw: float, **_: object) -> None:
    self.kw = self.least_kw = meter.power_kw + storage_kw


def _own_links(self: Equipment, file: SiteFile, new_link: Any) -> None:
    for storage in self.storage.values():
        storage.points.link = new_link(storage.points.link.endpoint)


def _fixed_length_window(self: DemandCharge, span: Any, day: Any, real: Any = DemandCharge._placed) -> tuple[int, int]:
    open_s = real(self, span, day)[0]
    return open_s, open_s + 60 * (span.end_minute - span.start_minute)


def _no_pauses(self: Points, *_: object) -> None:
    self.peer = self.peer._replace(spacing_s=0.0, settle_s=0.0)


def _never_disconnect(self: Link, real: Any = Link.close) -> None:
    if self._client and self._client.connected:
        self._client.ctx.count_until_disconnect = 1000
    else:
        real(self)


def _first_scale_factor(self: Points, name: str, real: Any = Points.scale) -> float | None:
    first: dict[str, float | None] = vars(self).setdefault("first_scales", {})
    return first.setdefault(name, real(self, name))


def _on_the_wall_clock(
    self: Any, utc_s: float, _: float, *rest: Any, real: Any = interval_meter.IntervalMeter.update
) -> Any:
    return real(self, utc_s, utc_s, *rest)


def _no_timer(self: Storage, *_: object) -> None:
    self.settings = replace(self.settings, revert_s=0)
    self._refresh_s = math.inf


def _without_flash(self: Storage, at_s: float, real: Any = Storage.reading) -> Any:
    return real(self, at_s)._replace(flash=None)


def _only_later_windows(self: Quota, turn: int, *_: object) -> Quota:
    return Quota(turn, 0, 0, 0) if turn > self.number else self


def _agree(self: CrossCheck, *_: object) -> bool:
    self.is_waiting = False
    return True


async def _raise(self: Agent, error: Exception) -> None:
    raise error


GUARDS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "counter-check": lambda: patch.object(counter.Counter, "_judge", _trust_any_step),
    "scale-factors": lambda: patch.object(Points, "scale", _first_scale_factor),
    "wild-power": lambda: patch.object(PlausibilityCheck, "_is_outlier", return_value=False),
    "frozen-meter": lambda: patch.object(PlausibilityCheck, "_is_frozen", return_value=False),
    "meter-grace": lambda: _after(
        SiteEstimator, "__init__", lambda self, *_: setattr(self, "_timing", replace(self._timing, grace_s=math.inf))
    ),
    "meter-direction": lambda: patch.object(StepCheck, "observe"),
    "reply-check": lambda: patch.object(Link, "_require"),
    "late-reply": lambda: _after(
        Link, "__init__", lambda self, *_: setattr(self, "_unanswered_counts", defaultdict(lambda: deque(maxlen=0)))
    ),
    "echo": lambda: patch.object(Link, "_filter_replies"),
    "shared-connection": lambda: _after(Equipment, "__init__", _own_links),
    "pacing": lambda: _after(Points, "__init__", _no_pauses),
    "redial": lambda: patch.object(Link, "close", _never_disconnect),
    "rediscovery": lambda: patch.object(Points, "_is_discovered", property(lambda self: bool(self.placed))),
    "reset": lambda: patch.object(Points, "note_fault"),
    "pv-headroom": lambda: patch.object(PvHeadroom, "extra_kw", return_value=0.0),
    "lag-pairing": lambda: patch.object(NetLoad, "update", _add_latest),
    "smoothing": lambda: patch.multiple(tuning, SMOOTHING_SHARE=0.0, LEAST_SMOOTHING_S=1e-9, DEADBAND_SHARE=0.0),
    "solver-fallback": lambda: _after(
        scheduler.Scheduler, "enter", lambda self, *_: setattr(self, "_held_level_kwh", 1e9)
    ),
    "reversion-timer": lambda: _after(Storage, "__init__", _no_timer),
    "retake": lambda: _after(Storage, "__init__", lambda self, *_: self._verified.clear()),
    "flash-budget": lambda: _after(
        Storage,
        "__init__",
        lambda self, *_: setattr(self, "settings", replace(self.settings, flash_writes_per_day=10**6)),
    ),
    "supervision": lambda: patch.object(Supervisor, "observe"),
    "replan": lambda: patch.object(tuning, "REPLAN_EVERY_S", math.inf),
    "saved-state": lambda: patch.object(Persistence, "restore"),
    "clock-steps": lambda: _together(
        patch.object(interval_meter.IntervalMeter, "update", _on_the_wall_clock),
        patch.object(timeline.Timeline, "read_clock"),
    ),
    "clock-unset": lambda: patch.object(timeline, "CLOCK_SET_FROM_S", 0),
    "daylight-saving": lambda: patch.object(DemandCharge, "_placed", _fixed_length_window),
    "cross-check": lambda: _together(patch.object(CrossCheck, "_judge", _agree), patch.object(StepCheck, "suspect")),
    "retry": lambda: patch.object(Retry, "is_due", return_value=False),
    "grid-return": lambda: patch.object(Supervisor, "try_again"),
    "power-cut": lambda: patch.object(PowerCut, "request", return_value=None),
    "draw": lambda: _together(patch.object(Draw, "observe"), patch.object(Draw, "explains", return_value=False)),
    "take-up": lambda: patch.multiple(tuning, TAKEN_UP_SHARE=0.0, LEAST_TAKE_UP_S=math.inf),
    "power-refresh": lambda: patch.object(PowerRefresh, "observe"),
    "held-values": lambda: patch.object(HeldValues, "observe"),
    "counter-rounding": lambda: patch.object(tuning, "COUNTER_ROUNDING_SHARE", 0.0),
    "slow-ramp": lambda: _after(Supervisor, "__init__", lambda self, *_: setattr(self, "_moved_kw", math.inf)),
    "cover": lambda: patch.object(Supervisor, "most_kw", return_value=math.inf),
    "flash-for-shaving": lambda: _together(
        patch.object(Storage, "reading", _without_flash), patch.object(tuning, "TOP_UP_REST_S", 0)
    ),
    "hybrid": lambda: patch.object(Hybrid, "observe"),
    "estimates": lambda: patch.object(Interval, "measured_kwh", property(lambda self: self.grid_kwh)),
    "alarms": lambda: patch("edge_agent.daemon.conditions.alarms_of", return_value={}),
    "gauge": lambda: patch.object(Unit, "_flowed_pct", return_value=0.0),
    "pace": lambda: _together(
        patch.object(MeterTiming, "observe"), patch.object(MeterTiming, "age_s", return_value=0.0)
    ),
    "calendar": lambda: patch.multiple(Quota, jumped=_only_later_windows, renewed=_only_later_windows),
    "cut-off": lambda: patch.object(SocEstimator, "note_delivery"),
    "poll-guard": lambda: patch.object(Agent, "_make_safe", _raise),
    "conversion": lambda: patch.object(Repairer, "convert_at_start"),
    "headroom": lambda: patch.object(Charging, "_affordable_kw", return_value=math.inf),
    "ceiling": lambda: _together(
        patch("edge_agent.policies.recharging.free_up_to_kw", return_value=1e9),
        patch.object(Accounts, "charging_limit_kwh", return_value=1e9),
    ),
    "limiter": lambda: patch(
        "edge_agent.control.units.allocation.limit", lambda requested_kw, *_: (min(max(requested_kw, 0.0), 1e4), None)
    ),
}


def without(name: str) -> AbstractContextManager[Any]:
    if name not in GUARDS:
        raise UserError(f"--without: there is no guard {name!r}: {suggest(name, GUARDS)}")
    return GUARDS[name]()
