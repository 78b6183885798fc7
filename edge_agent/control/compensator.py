"""The inverters cancel the site's reactive power with what they can spare, which cuts kVA and spends no energy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from edge_agent.control.override import Override
from edge_agent.control.readings import Command
from edge_agent.control.settings import UnitSpec
from edge_agent.control.state import IntervalState, SiteState
from edge_agent.tuning import loop as tuning


class Reactive(NamedTuple):
    """The units were told to supply `supplied_kvar`. They supply none once its sign is found to be reversed."""

    supplied_kvar: float = 0.0
    is_reversed: bool = False


class Compensator:
    """It takes one step, and waits for the meter to show it. So it cannot hunt, and a wrong sign is found out."""

    def __init__(self, specs: Sequence[UnitSpec]) -> None:
        self.supplied_kvar = 0.0
        self._spares_kvar = [spec.store.spare_kvar for spec in specs]
        self._stepped_s = -math.inf
        self._step_kvar = self._before_kvar = 0.0
        self._wrong_steps = 0

    @property
    def is_reversed(self) -> bool:
        return self._wrong_steps >= tuning.REACTIVE_WRONG_STEPS

    def try_again(self) -> None:
        self._wrong_steps = 0

    def added_to(
        self,
        commands: list[Command | None],
        now_s: float,
        site: SiteState,
        interval: IntervalState | None,
        override: Override | None,
    ) -> tuple[list[Command | None], Reactive]:
        """Add reactive power to `commands` in billed hours, unless an operator holds the storage."""
        is_wanted = (
            interval and interval.slot.window_open_s is not None and not (override and override.action == "hold")
        )
        meter_kvar = site.meter.reactive_kvar if site.meter and is_wanted else None
        settle_s = site.delay_s + max(unit.response_s for unit in site.charged_units)
        return self.cancel(commands, meter_kvar, now_s, settle_s), Reactive(self.supplied_kvar, self.is_reversed)

    def cancel(
        self, commands: list[Command | None], meter_kvar: float | None, now_s: float, settle_s: float
    ) -> list[Command | None]:
        """Only a unit that is being commanded supplies reactive power. Without `meter_kvar`, no unit does."""
        spares_kvar = [kvar if command else 0.0 for kvar, command in zip(self._spares_kvar, commands, strict=True)]
        if meter_kvar is None or self.is_reversed or not (spare_kvar := sum(spares_kvar)):
            self._stepped_s = now_s if self.supplied_kvar else self._stepped_s
            self.supplied_kvar = self._step_kvar = 0.0
            return commands
        if now_s - self._stepped_s >= settle_s:
            self._step(meter_kvar, spare_kvar, now_s)
        self.supplied_kvar = min(max(self.supplied_kvar, -spare_kvar), spare_kvar)
        return [
            command._replace(reactive_kvar=self.supplied_kvar * kvar / spare_kvar) if command and kvar else command
            for command, kvar in zip(commands, spares_kvar, strict=True)
        ]

    def _step(self, meter_kvar: float, spare_kvar: float, now_s: float) -> None:
        wanted_kvar = min(max(self.supplied_kvar + meter_kvar, -spare_kvar), spare_kvar)
        if abs(self._step_kvar) >= tuning.REACTIVE_STEP_SHARE * spare_kvar:
            if (meter_kvar - self._before_kvar) / self._step_kvar > 0.5:
                self._wrong_steps += 1
                wanted_kvar = 0.0 if self.supplied_kvar else math.copysign(spare_kvar, meter_kvar)
            else:
                self._wrong_steps = 0
        self._step_kvar = 0.0
        if abs(wanted_kvar - self.supplied_kvar) >= tuning.REACTIVE_DEADBAND_SHARE * spare_kvar or not wanted_kvar:
            self._step_kvar, self._before_kvar = wanted_kvar - self.supplied_kvar, meter_kvar
            self.supplied_kvar, self._stepped_s = wanted_kvar, now_s
