"""These frozen values describe the site and the open interval in one poll. Import and discharge are positive."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

from edge_agent.accounts.interval import Interval
from edge_agent.control.limiter import Ceiling
from edge_agent.control.readings import MeterReading, StorageReading
from edge_agent.control.settings import UnitSpec
from edge_agent.tariff.charge import Slot

SocDoubt = Literal["stuck", "rose", "fell"]
Grid = Literal["present", "quiet", "unknown", "gone"]
"""While it is "quiet", no power flows, and control goes on. While it is "unknown" or "gone", the units are released."""


class PollTime(NamedTuple):
    """This is when a poll was made. Durations come from `now_s`, which is on the monotonic clock."""

    utc_s: float
    now_s: float
    elapsed_s: float
    window_open_s: int | None
    jumped: bool
    """This says whether the wall clock got here other than by running, which includes the first poll."""
    step_s: float
    """This is how far the wall clock was set since the last poll."""


class Verdict(NamedTuple):
    """This is what the supervisor has found of one unit. `units/supervisor.py` draws the states."""

    state: Literal["following", "limited", "benched", "trial"] = "following"
    """The status shows a unit that is locked out as "benched"."""
    locked_out: bool = False
    is_reversed: bool = False
    most_discharge_kw: float | None = None
    """This is what it can be counted on to give, if it has fallen short."""
    seen_kw: tuple[float, float] = (0.0, 0.0)
    """This is its power and its setpoint when it was last found at fault."""


class UnitState(NamedTuple):
    """This is one storage unit. Its powers are the battery's own, without the PV of a hybrid inverter."""

    spec: UnitSpec
    reading: StorageReading | None
    usable: bool
    """This says whether it answered in this poll, and can be commanded."""
    is_present: bool
    """This says whether a plan may count on it. A missed poll or two does not change that."""
    power_kw: float
    pv_kw: float
    energy_left_kwh: float
    room_kwh: float
    """This is what it should take from the grid to be full."""
    discharge_ceiling: Ceiling
    charge_ceiling: Ceiling
    available_kw: float
    """This is the power that a plan can count on."""
    ready_kw: float
    """This is the power that it is sure to give now."""
    wants_charge: bool
    gives_nothing: bool
    refuses_charge: bool
    verdict: Verdict
    soc_pct: float | None
    """This is the state of charge that the agent plans on, which may differ from the reported one."""
    reported_soc_pct: float | None
    soc_doubt: SocDoubt | None
    cutoff_pct: float | None
    """This is where it stopped giving, if that is above its reserve."""
    has_shown_pv: bool
    response_s: float
    """This is the most that it takes to go from rated power to zero."""
    dead_time_s: float
    is_slow: bool
    """This says whether it was measured to be slower than the loop usually allows for."""
    ramp_kw_per_s: float
    refresh_s: float
    """Its power register holds a value for this long. It is zero for a prompt one."""
    draw_kw: float
    """It takes this much at its terminals whatever it is told. That counts as part of the site's load."""


class MeterTrust(NamedTuple):
    """This is what the checks of the meter have found."""

    problem: str | None = None
    """This says why this poll's reading was withheld."""
    counter_agrees: bool = False
    """This says whether the energy counter has confirmed the power that is shown now."""
    mismatches: int = 0
    """The counter and the power have disagreed for this many spans in a row."""
    power_is_faulty: bool = False
    """This says whether the counter stands in for the power register."""
    hidden_kw: float = 0.0
    """This is what the counter says is imported beyond the power that is shown."""
    wrong_gain: float | None = None
    """This is what the meter shows of each kW of a step, while that is known not to be one."""
    is_reversed: bool = False
    shown_share: float = 1.0
    """This is what a meter that passed narrowly showed of the latest step."""
    refresh_s: float = 0.0
    lag_s: float = 0.0
    is_hunting: bool = False


class SiteState(NamedTuple):
    """This is what is believed of the site after one poll's readings have been checked against each other."""

    reading: MeterReading | None
    """This poll's meter reading, if there is one that can be believed."""
    meter: MeterReading | None
    """The latest such reading stands in for missing ones for a while. None means that the meter is lost."""
    load_kw: float | None
    """This is the load without the storage. It is None while the meter is lost."""
    last_load_kw: float | None
    """This is the latest estimate of the load, however old."""
    least_load_kw: float
    """The load is at least this, although the readings differ in age. It is zero while the meter is lost."""
    delay_s: float
    """This is the longest that a change takes to show at the meter."""
    grid: Grid
    grid_evidence: str
    """This says why the grid is taken to be gone."""
    trust: MeterTrust
    units: tuple[UnitState, ...]
    storage_kw: float
    ready_kw: float
    """This is the power that the units are sure to give now."""
    battery_kwh: float
    """This is the energy that the usable batteries can still deliver."""
    room_kwh: float
    """This is the energy that the batteries which want a charge would take."""

    @property
    def charged_units(self) -> Sequence[UnitState]:
        """These are the units that the agent may charge or, if there are none, all the units."""
        return [unit for unit in self.units if unit.spec.charge_kw] or self.units


class LoadTrend(NamedTuple):
    """This is the recent course of the load."""

    smoothed_kw: float | None
    """This is the load that is projected to the end of the interval."""
    windows_rise_kw: float
    usual_rise_kw: float
    windows_highest_kw: float
    last_windows_highest_kw: float

    @property
    def rise_kw(self) -> float:
        """The largest sudden rise to expect is that of this window, or of this hour on recent days."""
        return max(self.windows_rise_kw, self.usual_rise_kw)

    @property
    def highest_kw(self) -> float:
        """This is the highest load in this window and the last. Within an interval it can pass the upper bound."""
        return max(self.windows_highest_kw, self.last_windows_highest_kw)


class IntervalState(NamedTuple):
    """This is the open billing interval, as far as it has come."""

    slot: Slot
    remaining_s: float
    known_s: float
    """This is how much of it was measured, or filled in from the counter."""
    unknown_s: float
    known_import_kwh: float
    export_kwh: float
    storage_kwh: float
    """This is discharge less charge."""
    discharged_kwh: float
    supplied_kvarh: float
    projected_kvarh: float | None
    counter_in_doubt: bool
    trend: LoadTrend

    def import_kwh(self, assumed_kw: float) -> float:
        """Return the import so far, with the unknown part of the interval taken to be at `assumed_kw`."""
        return self.known_import_kwh + assumed_kw * self.unknown_s / 3600 if assumed_kw > 0 else self.known_import_kwh

    def so_far(self) -> Interval:
        """Return the energies so far, in the form of a partial interval's record."""
        start_s, length_s = self.slot.start_s, self.slot.end_s - self.slot.start_s
        energies_kwh = (self.known_import_kwh, self.storage_kwh, self.discharged_kwh)
        return Interval(
            start_s,
            length_s,
            *energies_kwh,
            self.known_s,
            "partial",
            export_kwh=self.export_kwh,
            supplied_kvarh=self.supplied_kvarh,
        )

    @property
    def projected_load_kwh(self) -> float | None:
        """This is the interval's load if the present one lasts. A surplus is negative."""
        if (load_kw := self.trend.smoothed_kw) is None:
            return None
        return self.import_kwh(load_kw) - self.export_kwh + self.storage_kwh + load_kw * self.remaining_s / 3600


class FormerTime(NamedTuple):
    """This is the time by the clock before it was set. Until the clock comes back, either time may be right."""

    slot: Slot
    since_s: float
    """This is how long ago the clock was set."""


class Calendar(NamedTuple):
    """This is where the open interval stands among the tariff's windows."""

    next_open_s: int | None = None
    """This is when the next window opens, if that is within a day."""
    billed_later_today: bool = False
    """This says whether billed hours lie ahead before the budgets of flash writes are renewed."""
    high_kw: float = 0.0
    """This is the upper demand bound when this window, or this gap between windows, began."""
    former: FormerTime | None = None
