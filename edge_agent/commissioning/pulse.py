"""The pulse test: small steps each way, seen at the meter, and then one that is left for the watchdog to end."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from edge_agent.clock import Clock
from edge_agent.commissioning.check import Verdict
from edge_agent.control.readings import Command
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.database.commissioning import Findings
from edge_agent.devices.errors import DeviceError
from edge_agent.devices.meter import Meter
from edge_agent.devices.meter_sum import MeterSum
from edge_agent.devices.storage import Storage
from edge_agent.tuning import loop as tuning

PULSE_SHARE = 0.1
MAX_PULSE_SHARE = 0.5
SCALE_TOLERANCE = 0.2
PLATEAU_POLLS = 3
SPARE_LAG_S = 4.0
"""Each level is held this much longer than the lag allowed for, so that a longer lag can be measured."""


class Sample(NamedTuple):
    at_s: float
    grid_kw: float
    storage_kw: float


@dataclass
class PulseResult:
    verdicts: list[Verdict] = field(default_factory=list)
    watchdog_expires: bool | None = None
    findings: Findings = field(default_factory=Findings)

    def add(self, verdict: Verdict) -> None:
        """For a verdict whose failure bars `run`."""
        self.verdicts.append(verdict)
        if verdict.outcome == "FAIL":
            self.findings.failure = self.findings.failure or verdict.text


def default_pulse_kw(spec: UnitSpec) -> float:
    return max(PULSE_SHARE * spec.store.power_kw, spec.fuel_cell.min_power_kw if spec.fuel_cell else 0.0)


class PulseTest:
    """Four steps, up and down, are compared, so that one change in load cannot pass for the pulse."""

    def __init__(
        self,
        meter: Meter | MeterSum,
        storage: Storage,
        spec: UnitSpec,
        timing: Timing,
        clock: Clock,
        say: Callable[[str], None],
    ) -> None:
        self._meter, self._storage, self._spec = meter, storage, spec
        storage.tries_for_more_pv = False  # Those small steps would blur the pulse.
        self._timing, self._clock, self._say = timing, clock, say
        self._running = False
        self._soc_pct: float | None = None
        self._slowness_s = 0.0

    async def run(self, pulse_kw: float, result: PulseResult) -> None:
        """Fills in `result` as it goes. The caller releases the unit afterwards, whatever happens."""
        name = self._spec.name
        if obstacle := await self._obstacle(pulse_kw):
            result.add(Verdict("FAIL", name, obstacle))
            return
        # A stack cannot go to zero and back, so its pulse is on top of its minimum.
        base_kw = self._spec.fuel_cell.min_power_kw if self._spec.fuel_cell else 0.0
        pulse_kw = min(pulse_kw, self._spec.store.power_kw - base_kw) or pulse_kw
        if (self._spec.fuel_cell or self._spec.start_s) and not await self._start(self._spec.startup_s):
            result.add(Verdict("FAIL", name, "it was not running after twice startup_s: check that value"))
            return
        self._say(f"{name}: stepping by {pulse_kw:,.1f} kW, four times")
        levels = [await self._hold(base_kw + step * pulse_kw, pulse_kw) for step in (0, 1)]
        if _plateau(levels[1], 2) - _plateau(levels[0], 2) > -pulse_kw / 2:  # Never repeat a pulse that charged.
            levels += [await self._hold(base_kw + step * pulse_kw, pulse_kw) for step in (0, 1, 0)]
        for verdict in self._judge(levels, pulse_kw, result.findings):
            result.add(verdict)
        if result.findings.failure:
            return
        if not self._spec.fuel_cell:
            result.add(self._time_the_response(levels, pulse_kw, result.findings))
        if self._spec.charge_kw:
            verdict = await self._charging(min(pulse_kw, self._spec.charge_kw), levels[-1])
            result.verdicts.append(verdict)
            result.findings.charge_failure = verdict.text if verdict.outcome == "FAIL" else None
        result.watchdog_expires, verdict = await self._watchdog(base_kw, pulse_kw, _step(levels, 1, 1))
        if result.watchdog_expires is False or self._has_no_watchdog:  # These have an opt-in of their own.
            result.verdicts.append(verdict)
        else:
            result.add(verdict)

    @property
    def _has_no_watchdog(self) -> bool:
        assert self._storage.points.profile.control
        return self._storage.points.profile.control.watchdog.kind == "none"

    async def _obstacle(self, pulse_kw: float) -> str | None:
        meter = await self._meter.read(self._clock.monotonic_s)
        reading = await self._storage.read(self._clock.monotonic_s)
        if reading.problem:
            return f"it cannot be commanded: {reading.problem}"
        if reading.soc_pct is not None and reading.soc_pct <= self._spec.store.reserve_pct + 1:
            return f"it is at {reading.soc_pct:.0f}%, with nothing above its reserve: fill it first"
        if reading.limit_kw is not None and reading.limit_kw < pulse_kw:
            return f"it allows only {reading.limit_kw:,.1f} kW just now: give a smaller --pulse-kw"
        if (load_kw := meter.power_kw + reading.power_kw) < 0:
            return (
                f"the meter shows {-load_kw:,.1f} kW of export: if the site is not generating, its sign is wrong, "
                "so set `invert` under [meter]; otherwise try again when the site imports"
            )
        if load_kw < pulse_kw + (self._spec.fuel_cell.min_power_kw if self._spec.fuel_cell else 0.0):
            return (
                f"the meter shows only {load_kw:,.2f} kW of load, so the pulse would export: give a smaller "
                "--pulse-kw, or if the load is really larger, correct ct_ratio under [meter]"
            )
        return None

    async def _sample(self, command: Command | None) -> Sample:
        clock = self._clock
        await clock.sleep_until(clock.monotonic_s() + self._timing.poll_s)
        meter, reading = (
            await self._meter.read(clock.monotonic_s),
            await self._storage.read(clock.monotonic_s),
        )
        self._running, self._soc_pct = reading.running, reading.soc_pct
        if command:
            if reading.problem:
                raise DeviceError(f"it cannot be commanded: {reading.problem}")
            await self._storage.command(command, clock.monotonic_s())
        return Sample(clock.monotonic_s(), meter.power_kw, reading.power_kw)

    async def _start(self, startup_s: float) -> bool:
        self._say(f"{self._spec.name}: starting it, which takes about {startup_s:,.0f} s")
        until_s = self._clock.monotonic_s() + 2 * startup_s + 10
        while (await self._sample(Command(0.0))).at_s < until_s and not self._running:
            pass
        return self._running

    async def _hold(self, setpoint_kw: float, pulse_kw: float) -> list[Sample]:
        """Until the storage has arrived or settled, or should have, and the meter has had time to show it."""
        stack, timing = self._spec.fuel_cell, self._timing
        ramp_s = (setpoint_kw / stack.ramp_up_kw_per_s if stack else 0.0) + tuning.LONGEST_DEAD_TIME_S
        samples = [await self._sample(Command(setpoint_kw))]
        arrived_s = samples[0].at_s + ramp_s
        while samples[-1].at_s < arrived_s + timing.max_lag_s + SPARE_LAG_S + (PLATEAU_POLLS - 1) * timing.poll_s:
            has_moved = abs(samples[-1].storage_kw - samples[0].storage_kw) > SCALE_TOLERANCE * pulse_kw
            has_settled = len({round(each.storage_kw / pulse_kw, 2) for each in samples[-PLATEAU_POLLS:]}) == 1
            if abs(samples[-1].storage_kw - setpoint_kw) < 0.05 * pulse_kw or (has_moved and has_settled):
                arrived_s = min(arrived_s, samples[-1].at_s)
            samples.append(await self._sample(Command(setpoint_kw)))
        return samples

    def _judge(self, levels: list[list[Sample]], pulse_kw: float, findings: Findings) -> Iterator[Verdict]:
        name = self._spec.name
        edges = range(1, len(levels))
        own = median(_step(levels, edge, 2) for edge in edges) / pulse_kw
        seen_each = sorted(-_step(levels, edge, 1) / pulse_kw for edge in edges)
        seen = median(seen_each)
        shown = (
            f"told {pulse_kw:,.1f} kW, it reported {own * pulse_kw:,.1f} kW and the meter's reading fell by "
            f"{seen * pulse_kw:,.1f} kW"
        )
        agreeing = sum(abs(each - seen) <= SCALE_TOLERANCE * max(abs(seen), 0.5) for each in seen_each)
        if agreeing < len(seen_each) - 1:
            yield Verdict(
                "FAIL",
                name,
                "the load moves too much to tell: give a larger --pulse-kw, or try at a quiet time",
            )
        elif fault := _fault(own, seen):
            yield Verdict("FAIL", name, f"{shown}: {fault}")
        else:
            yield Verdict("ok", name, f"sign and scale: {shown}")
            lag_s = median(_crossing_s(levels, edge, 1) - _crossing_s(levels, edge, 2) for edge in edges)
            findings.meter_lag_s = round(lag_s, 1)
            lag = f"lag: the meter is {abs(lag_s):.0f} s {'behind' if lag_s >= 0 else 'ahead of'} the storage"
            if abs(lag_s) > self._timing.max_lag_s + self._timing.poll_s / 2:
                yield Verdict("FAIL", name, f"{lag}: set max_lag_s = {abs(lag_s) + 1:.0f} under [meter]")
            else:
                yield Verdict("ok", name, lag)

    def _time_the_response(self, levels: list[list[Sample]], pulse_kw: float, findings: Findings) -> Verdict:
        """Each level's first sample was read just before its setpoint was sent."""
        edges, poll_s = range(1, len(levels)), self._timing.poll_s
        start_s, end_s = (
            median(_crossing_s(levels, edge, 2, share) - levels[edge][0].at_s for edge in edges) for share in (0.1, 0.9)
        )
        ramp_kw_per_s, self._slowness_s = 0.8 * pulse_kw / max(end_s - start_s, 0.8 * poll_s), end_s
        is_measured = end_s - start_s > 2 * poll_s
        findings.ramp_kw_per_s = round(ramp_kw_per_s, 3) if is_measured else None
        findings.dead_time_s = round(max(start_s - poll_s, 0.0), 1)
        ramp = f"{ramp_kw_per_s:,.1f} kW/s{' or more' * (not is_measured)}"
        return Verdict("ok", self._spec.name, f"response: it moves within {math.ceil(start_s)} s, and ramps at {ramp}")

    async def _charging(self, pulse_kw: float, idle: list[Sample]) -> Verdict:
        name = self._spec.name
        self._say(f"{name}: charging at {pulse_kw:,.1f} kW, twice")
        levels = [idle, *[await self._hold(-step * pulse_kw, pulse_kw) for step in (1, 0, 1, 0)]]
        taken_kw = -median(_step(levels, edge, 2) for edge in range(1, len(levels)))
        risen_kw = median(_step(levels, edge, 1) for edge in range(1, len(levels)))
        shown = (
            f"charging: told {pulse_kw:,.1f} kW, it took {taken_kw:,.1f} kW and the meter's reading rose by "
            f"{risen_kw:,.1f} kW"
        )
        if max(abs(taken_kw - pulse_kw), abs(risen_kw - pulse_kw)) <= SCALE_TOLERANCE * pulse_kw:
            return Verdict("ok", name, shown)
        takes_less = -SCALE_TOLERANCE < taken_kw / pulse_kw < 1 - SCALE_TOLERANCE
        if takes_less and (self._soc_pct or 0.0) >= tuning.NEARLY_FULL_PCT:
            return Verdict("note", name, f"{shown}: at {self._soc_pct:.0f}% it may be full, so this is not proved yet")
        fix = "allow charging from the grid in the device" if takes_less else "check the profile's writes for charging"
        return Verdict("FAIL", name, f"{shown}: {fix}, or set charge_kw = 0")

    async def _watchdog(self, base_kw: float, pulse_kw: float, meter_step_kw: float) -> tuple[bool | None, Verdict]:
        """A fall in load can hide the end of one pulse. Two more must then both show it, since a rise can fake one."""
        if self._has_no_watchdog:
            opted_in = self._storage.settings.allow_no_watchdog
            text = "watchdog: its profile has none" + ("" if opted_in else ", so run needs allow_no_watchdog = true")
            return None, Verdict("note" if opted_in else "FAIL", self._spec.name, text)
        expires, verdict = await self._fall_silent(base_kw, pulse_kw, meter_step_kw)
        if expires is None:
            for _ in range(2):
                expires, verdict = await self._fall_silent(base_kw, pulse_kw, meter_step_kw)
                if not expires:
                    break
        return expires, verdict

    async def _fall_silent(self, base_kw: float, pulse_kw: float, meter_step_kw: float) -> tuple[bool | None, Verdict]:
        """Whether the pulse ended by itself, or None if the meter does not bear that out."""
        spec, opted_in = self._spec, self._storage.settings.allow_no_watchdog
        if (spec.fuel_cell or spec.start_s) and not self._running:  # An earlier try shut it down.
            await self._start(spec.startup_s)
        await self._hold(base_kw + pulse_kw, pulse_kw)
        self._say(f"{spec.name}: falling silent, to see its {spec.revert_s:g} s watchdog end the pulse")
        first = await self._sample(Command(base_kw + pulse_kw))
        stopped: list[Sample] = []
        while len(stopped) < PLATEAU_POLLS:
            sample = await self._sample(None)
            # The meter must agree: some devices report their target, not their output.
            has_stopped = sample.storage_kw < pulse_kw / 4 and sample.grid_kw - first.grid_kw > abs(meter_step_kw) / 4
            stopped = [*stopped, sample] if has_stopped else []
            if not stopped and sample.at_s - first.at_s > spec.run_on_s + self._slowness_s + 2 * self._timing.max_lag_s:
                if sample.storage_kw < pulse_kw / 4:
                    text = "watchdog: it reports that it stopped, but the meter does not show it: try at a quiet time"
                    return None, Verdict("FAIL", spec.name, text)
                text = f"watchdog: it was still discharging {sample.at_s - first.at_s:.0f} s after the last command"
                fix = "" if opted_in else ": enable it in the device, correct revert_s, or set allow_no_watchdog = true"
                return False, Verdict("note" if opted_in else "FAIL", spec.name, text + fix)
        after_s = stopped[0].at_s - first.at_s
        return True, Verdict(
            "ok", spec.name, f"watchdog: the pulse ended by itself {after_s:.0f} s after the last command"
        )


def _plateau(samples: Sequence[Sample], column: int) -> float:
    return median(sample[column] for sample in samples[-PLATEAU_POLLS:])


def _step(levels: list[list[Sample]], edge: int, column: int) -> float:
    """The change at an edge, with the sign that it would have on the way up."""
    return (_plateau(levels[edge], column) - _plateau(levels[edge - 1], column)) * (1 if edge % 2 else -1)


def _crossing_s(levels: list[list[Sample]], edge: int, column: int, share: float = 0.5) -> float:
    """When the step at an edge was that far along."""
    before, after = _plateau(levels[edge - 1], column), _plateau(levels[edge], column)
    mark = before + share * (after - before)
    for one, other in pairwise(levels[edge]):
        if (one[column] - mark) * (other[column] - mark) <= 0 and one[column] != other[column]:
            return one.at_s + (other.at_s - one.at_s) * (mark - one[column]) / (other[column] - one[column])
    return levels[edge][0].at_s


def _fault(own: float, seen: float) -> str | None:
    """From the storage's own report and the meter's fall, each as a share of the pulse."""

    def near(share: float, expected: float) -> bool:
        return abs(share - expected) <= SCALE_TOLERANCE * abs(expected or 1)

    if near(own, 1) and near(seen, 1):
        return None
    if near(own, 0) and near(seen, 0):
        return "it does not follow the setpoint: check that remote control is allowed, and the setpoint's scale"
    if own < 0 and seen < 0:
        return 'it charged: set invert = "setpoint" under [[storage]]'
    if own < 0:
        return 'it reports power with the other sign: set invert = "power" under [[storage]]'
    if seen < -SCALE_TOLERANCE:
        return (
            "a sign is wrong: set `invert` under [meter], or if the storage really charged, invert = true under "
            "[[storage]]"
        )
    if near(seen, own):
        return f"it delivers {own:.2f} times its setpoint: check the setpoint's scale in the profile, and its phases"
    if near(seen, 1):
        return "the scale of its own power is wrong: check power_kw in the profile"
    if seen < 0.002:
        return "the meter does not see the storage: it must be between the storage and the grid"
    return f"the meter's scale is wrong: multiply ct_ratio under [meter] by about {own / seen:.3g}"
