"""The grid check finds out whether there is a power cut. Many meters and inverters do not say, so it also infers it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from edge_agent.control.readings import MeterReading, StorageReading
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.control.state import Grid
from edge_agent.tuning import loop as tuning


class GridCheck:
    """A meter that shows power or voltage proves that the grid is present. Without that proof, the grid is gone if:

    - the meter shows no voltage;
    - an inverter left the grid as the meter went quiet, or it supplies the site and says that it is off the grid;
    - the meter shows no power at all, while a released inverter supplies the site.

    Otherwise, unless an inverter says that it is on the grid, the grid is unknown. The units are then released too,
    since a backup inverter supplies the site only when it is released.
    """

    def __init__(self, timing: Timing, specs: Sequence[UnitSpec]) -> None:
        self.grid: Grid = "present"
        self.evidence = ""
        """This says why the grid is taken to be gone."""
        self._timing, self._specs = timing, specs
        self._connected_s = [math.inf] * len(specs)
        self._live_s = self._proved_s = self._flowed_s = -math.inf
        self._changing_s = math.inf
        """Since this time, the readings have spoken for a cut, or in a cut for its end."""
        self._started_s = math.inf

    def observe(
        self, now_s: float, meter: MeterReading | None, frozen_s: float | None, storage: Sequence[StorageReading | None]
    ) -> Grid:
        """`frozen_s` is when the meter's values froze, if they have."""
        for index, reading in enumerate(storage):
            if reading and reading.has_grid:
                self._connected_s[index] = now_s
        shows_nothing = meter is not None and abs(meter.power_kw) < tuning.NO_POWER_KW and not meter.has_grid
        if now_s < self._started_s:
            self._started_s = now_s
        if frozen_s is not None and not shows_nothing:
            meter, self._live_s = None, min(self._live_s, frozen_s)
        is_live = meter is not None and meter.has_grid is not False and not shows_nothing
        if is_live:
            self._live_s = now_s
        if self.grid == "gone":
            self._look_for_return(now_s, meter, is_live, storage)
        elif is_live:
            self.grid, self._changing_s = "present", math.inf
        else:
            self._look_for_cut(now_s, meter, storage)
        return self.grid

    def _look_for_cut(self, now_s: float, meter: MeterReading | None, storage: Sequence[StorageReading | None]) -> None:
        evidence = self._evidence(meter, storage)
        self._changing_s = min(self._changing_s, now_s) if evidence else math.inf
        # One bad reading is no power cut. But a run that starts in one must not take the units, even for a moment.
        if now_s - self._changing_s >= tuning.GRID_CONFIRM_S or (evidence and now_s == self._started_s):
            self.grid, self.evidence, self._changing_s = "gone", evidence, math.inf
            return

        is_vouched_for = True  # Storage that is only imagined backs nothing up.
        for reading, flow in zip(storage, self._flows(storage), strict=True):
            is_vouched_for &= reading is None or reading.held is None
            if reading and flow and reading.held:
                self._flowed_s = now_s
            elif flow < 0 and self.grid == "unknown":  # It charges by itself, so there is a grid to charge from.
                self._proved_s = now_s
        if not evidence and (is_vouched_for or any(reading and reading.has_grid for reading in storage)):
            self.grid = "present"
        elif now_s - self._proved_s >= tuning.GRID_PROOF_S and self._is_worth_releasing(now_s, meter):
            self.grid = "unknown"
        else:
            self.grid = "quiet" if evidence or (meter and self._flowed_s < now_s) else "present"

    def _is_worth_releasing(self, now_s: float, meter: MeterReading | None) -> bool:
        quiet_s = now_s - max(self._live_s, self._flowed_s)
        if meter is None:
            silent_s = now_s - self._live_s
            is_working = self._flowed_s == now_s and silent_s <= self._timing.grace_s
            return silent_s >= tuning.GRID_SILENT_S and not is_working
        if meter.has_grid is not None:
            return False
        # A healthy site can import nothing for hours, so the units are released only long enough to see what they do.
        return quiet_s >= tuning.GRID_CONFIRM_S and min(quiet_s, now_s - self._started_s) <= tuning.GRID_TEST_S

    def _evidence(self, meter: MeterReading | None, storage: Sequence[StorageReading | None]) -> str:
        """Say what speaks for a power cut, given that the meter shows no sign of the grid."""
        if meter and meter.has_grid is False:
            return "the meter shows no voltage"
        of_meter = "the meter shows no power" if meter else "the meter is lost"
        is_denied = any(reading and reading.has_grid for reading in storage)
        for spec, reading, flow, connected_s in zip(
            self._specs, storage, self._flows(storage), self._connected_s, strict=True
        ):
            if reading is None:
                continue
            # An inverter that is asleep is off the grid too, but it did not leave it together with the meter.
            left_with_meter = abs(connected_s - self._live_s) <= tuning.GRID_TOGETHER_S
            if reading.has_grid is False and (left_with_meter or flow > 0):
                return f"{of_meter}, and {spec.name} is off the grid"
            if meter and flow > 0 and reading.held is False and not is_denied:
                return f"{of_meter}, and {spec.name} supplies the site by itself"
        return ""

    def _look_for_return(
        self, now_s: float, meter: MeterReading | None, is_live: bool, storage: Sequence[StorageReading | None]
    ) -> None:
        is_reconnected = any(reading and reading.has_grid for reading in storage) and not self._evidence(meter, storage)
        self._changing_s = min(self._changing_s, now_s) if is_live or is_reconnected else math.inf
        # An inverter waits for minutes before it rejoins the grid, and supplies the site until then.
        imports_nothing = meter is not None and abs(meter.power_kw) < tuning.NO_POWER_KW
        is_islanded = any(
            reading and flow > 0 and (imports_nothing if reading.has_grid is None else not reading.has_grid)
            for reading, flow in zip(storage, self._flows(storage), strict=True)
        )
        if now_s - self._changing_s >= (tuning.GRID_REJOIN_S if is_islanded else tuning.GRID_CONFIRM_S):
            self.grid, self.evidence, self._changing_s = "present", "", math.inf

    def _flows(self, storage: Sequence[StorageReading | None]) -> list[int]:
        """Return 1 for each unit that gives power, -1 for each that takes it, and 0 for the others."""
        flows = []
        for spec, reading in zip(self._specs, storage, strict=True):
            power_kw, least_kw = reading.power_kw if reading else 0.0, tuning.MOVED_SHARE * spec.store.power_kw
            flows.append(int(power_kw > least_kw) - int(power_kw < -least_kw))
        return flows
