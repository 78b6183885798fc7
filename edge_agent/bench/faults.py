"""Starts and ends a scenario's faults at their times."""

from __future__ import annotations

import math
import sqlite3
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

from edge_agent.bench.scenario import Fault, Scenario, target_of
from edge_agent.clock import SteppedClock
from edge_agent.control.controller import Controller
from edge_agent.control.scheduler import PlanJob
from edge_agent.database.database import FILE_NAME, Database
from edge_agent.devices.endpoint import Endpoint
from edge_agent.pmd import SolverError
from sim_devices.export_limiter import ExportLimiter
from sim_devices.profile_devices import ProfileStorage
from sim_devices.site import SimSite
from sim_devices.wire import Wire

HEADROOM = 1.25
"""A simulated unit could give this many times its rate limit, so that only the agent holds it there."""

_INSTANT = ("meter-swapped", "late-reply", "drops-mode", "soc-jump", "meddled", "database-damaged", "set-peak")
_STOPS = ("killed", "restarted", "stalled")


class Injector:
    def __init__(
        self, scenario: Scenario, site: SimSite, wires: Mapping[Endpoint, Wire], clock: SteppedClock, state_dir: Path
    ) -> None:
        self.active: dict[int, Fault] = {}
        self.stop: Fault | None = None
        """A fault that takes the agent down, for the runner to act on."""
        self.peaks_to_set_kw: list[float] = []
        """What an operator is about to give to set-peak."""
        self.begun: list[tuple[float, float, Fault]] = []
        """From when to when, in seconds from the start."""
        self._site, self._wires, self._clock, self._state_dir = site, wires, clock, state_dir
        self._names = ["meter", *(spec.name for spec in scenario.site.specs)]
        self._patches: dict[int, ExitStack] = {}
        self._duration_s = duration_s = scenario.file.duration_s
        changes, number = [], 0
        for fault in scenario.file.fault:
            for repeat in range(math.ceil((duration_s - fault.at_s) / (fault.every_s or math.inf)) or 1):
                at_s, number = fault.at_s + repeat * (fault.every_s or 0), number + 1
                changes += [(at_s, number, True, fault), (self._end_s(fault, at_s), number, False, fault)]
        self._changes = deque(sorted(changes, key=lambda change: (change[0], change[1], not change[2])))

    def advance(self, elapsed_s: float) -> None:
        while self._changes and self._changes[0][0] <= elapsed_s:
            at_s, number, begins, fault = self._changes.popleft()
            if begins:
                self.active[number] = fault
                self.begun.append((at_s, self._end_s(fault, at_s), fault))
                self._patches[number] = ExitStack()
                self._begin(fault, self._patches[number])
            else:
                del self.active[number]
                self._patches.pop(number).close()
            self._clock.wall_error_s = self._wall_error_s()

    def close(self) -> None:
        for patches in reversed(self._patches.values()):
            patches.close()

    def _end_s(self, fault: Fault, at_s: float) -> float:
        if fault.kind in _INSTANT or fault.for_s is None:
            return at_s if fault.kind in (*_INSTANT, *_STOPS) else math.inf
        return at_s + fault.for_s

    def _wall_error_s(self) -> float:
        kinds = [fault.kind for fault in self.active.values()]
        if "clock-unset" in kinds:
            return self._clock.wall_error_s if self._clock.utc_s() < 1e8 else 30 - self._clock.monotonic_s()
        return sum(fault.value for fault in self.active.values() if fault.kind == "clock-error")

    def _begin(self, fault: Fault, undo: ExitStack) -> None:
        site, value = self._site, fault.value
        index = self._names.index(target_of(fault, self._names) or "meter")
        wire, source = self._wires.get(site.file.devices[index].link), site.source
        inverter, device = site.plant.units[index - 1], site.storage[index - 1]

        def change(thing: Any, name: str, wrong: object, right: object) -> None:
            setattr(thing, name, wrong)
            undo.callback(setattr, thing, name, right)

        settings: dict[str, tuple[Any, str, object, object]] = {
            "false-counter": (source, "false_import_kwh", value, None),
            "counter-wraps": (source, "import_modulus_kwh", value, None),
            "false-power": (source, "false_power_kw", value, None),
            "power-wraps": (source, "power_limit_kw", value, None),
            "power-scaled": (source, "power_factor", value, 1.0),
            "slow-refresh": (source, "refresh_s", value, 0.0),
            "frozen": (source, "frozen", source.values(), None),
            "reversed-cts": (source, "reversed_cts", not source.reversed_cts, source.reversed_cts),
            "silent": (wire, "silent", True, False),
            "unplugged": (wire, "unplugged", True, False),
            "short-replies": (wire, "short_replies", True, False),
            "echo": (wire, "echoes", True, False),
            "one-client": (wire, "one_client", True, False),
            "needs-settling": (wire, "settle_s", value, 0.0),
            "needs-spacing": (wire, "spacing_s", value, 0.0),
            "ignores-setpoint": (inverter, "gain", 0.0, 1.0),
            "wrong-direction": (inverter, "gain", -1.0, 1.0),
            "derated": (inverter, "limit_kw", value, inverter.model.power_kw),
            "charges-itself": (inverter, "forced_charge_kw", value, 0.0),
            "draws": (inverter, "draw_kw", value, 0.0),
            "slow-report": (inverter, "refresh_s", value, 0.0),
            "export-limiter": (site.plant, "limiter", ExportLimiter(value), None),
            "weak": (inverter, "hidden_limit_kw", value, math.inf),
            "slow-ramp": (inverter, "slowest_pct_per_s", value / HEADROOM, math.inf),
            "dead-time": (inverter, "dead_time_s", value, 0.0),
            "report-scaled": (inverter, "report_factor", value, 1.0),
            "gauge-stuck": (inverter, "false_soc_pct", inverter.shown_soc_pct, None),
            "false-gauge": (inverter, "false_soc_pct", value, None),
            "gauge-error": (inverter, "gauge_error_pct", value, 0.0),
            "cuts-off": (inverter, "empty_pct", value, 0.0),
            "stops-charging": (inverter, "full_pct", value, 100.0),
            "pv": (inverter, "pv_kw", value, 0.0),
            "backup": (inverter, "has_backup", True, False),
            "no-timer": (inverter, "has_timer", False, True),
        }
        if fault.kind in settings:
            change(*settings[fault.kind])
        match fault.kind:
            case "unplugged" if wire:
                wire.unplug()
            case "late-reply" if wire:
                wire.late_units.add(site.file.devices[index].peer.unit)
            case "gateway-exception" if wire:
                unit_id = site.file.devices[index].peer.unit
                wire.absent_units.add(unit_id)
                undo.callback(wire.absent_units.discard, unit_id)
            case "stale-connection" if wire:
                wire.go_stale()
            case "models-move":
                change([site.meter, *site.storage][index], "padding", int(value), 0)
            case "meter-swapped":
                source.import_offset_kwh += value
            case "meter-scaled":
                source.see_share(value)
                undo.callback(source.see_share, 1.0)
            case "outage":
                for unit in site.plant.units:
                    change(unit, "has_grid", False, True)
            case "drops-mode":
                device.forget()
            case "meddled" if isinstance(device, ProfileStorage) and fault.point:
                device.meddle(fault.point, value)
            case "soc-jump":
                inverter.stored_kwh = inverter.model.energy_kwh * min(value, 100) / 100
            case "solver-fails" if self._is_first(fault):
                undo.enter_context(patch.object(PlanJob, "solve", side_effect=SolverError("a fault of the bench")))
            case "step-fails" if self._is_first(fault):
                undo.enter_context(
                    patch.object(Controller, "step", side_effect=ArithmeticError("a fault of the bench"))
                )
            case "set-peak":
                self.peaks_to_set_kw.append(value)
            case "other-settings":
                restart = Fault.model_validate({"kind": "restarted"})
                change(self, "stop", restart, restart)
            case "disk-full" if self._is_first(fault):
                full = sqlite3.OperationalError("database or disk is full")
                undo.enter_context(patch.object(Database, "save", side_effect=full))
            case "database-damaged" if (self._state_dir / FILE_NAME).exists():
                with (self._state_dir / FILE_NAME).open("r+b") as file:
                    file.write(b"\xde\xad" * 2048)
            case kind if kind in _STOPS:
                self.stop = fault

    def _is_first(self, fault: Fault) -> bool:
        """Patches that overlap would be undone out of order."""
        return sum(other.kind == fault.kind for other in self.active.values()) == 1
