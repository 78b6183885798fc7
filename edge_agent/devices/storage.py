"""A battery inverter or fuel cell: its readings, and taking, keeping and releasing control of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from edge_agent.control.quota import Quota
from edge_agent.control.readings import Command, Flash, StorageReading
from edge_agent.devices import codec, readiness
from edge_agent.devices.errors import DeviceError, Refused
from edge_agent.devices.points import Points
from edge_agent.devices.profile_control import SETPOINT_VARIABLES, Step, Write
from edge_agent.devices.pv_headroom import PvHeadroom
from edge_agent.devices.setpoint import Setpoint
from edge_agent.devices.start_up import StartUp
from edge_agent.devices.storage_settings import StorageSettings

KEEP_ALIVES_PER_TIMEOUT = 3
RETRY_REFUSED_S = 600.0
"""An optional write that was refused, such as a timer's, is tried again this often."""
IMPOSSIBLE_RATINGS = 20
"""Power this many times the rating is a decoding fault."""


@dataclass
class ControlOwnership:
    """What must outlive the agent for the device to be handed back as it was found."""

    held: bool = False
    saved: dict[str, float] = field(default_factory=dict)
    flash_day: int = 0
    flash_writes: int = 0
    left_day: int = 0
    left_writes: int = 0
    """These two are as in `Quota`."""


class Storage:
    def __init__(self, points: Points, settings: StorageSettings) -> None:
        assert points.profile.control, "a storage profile is validated to have one"
        self.points = points
        self.settings = settings
        self.ownership = ControlOwnership()
        self.in_control = False
        """Whether the device is known to be following our setpoint."""
        self.drops = 0
        """How often it has left the commanded mode by itself."""
        self.reactive_kvar = settings.reactive_kvar or 0.0
        """What it is told to supply, if the site file lets the agent set that at all."""
        self.tries_for_more_pv = True
        """Whether a setpoint that includes the PV is raised now and then, as `PvHeadroom` describes."""
        self._control = control = points.profile.control
        self._refresh_s = min(control.watchdog.refresh_s or math.inf, settings.revert_s / KEEP_ALIVES_PER_TIMEOUT)
        self._command = Command(0.0, False)
        self._setpoint = Setpoint(points, control)
        self._start_up = StartUp(control.start_up, points)
        self._pv_headroom = PvHeadroom(settings.power_kw)
        self._was_starting = False
        self._bms_fault: str | None = None
        self._kept_alive_s = self._taken_s = -math.inf
        self._just_written = 0
        self._refused: set[str] = set()
        self._in_flash = [write for write in control.take if points.profile.points[write.point][0].flash]
        self._verified = [
            write
            for write in control.take
            if write.verify
            and (write.when == "always" or points.profile.format > 1)
            and write.value not in (*SETPOINT_VARIABLES, "heartbeat", None)
        ]

    @property
    def has_flash(self) -> bool:
        """Whether taking control writes to its flash."""
        return bool(self._in_flash)

    def begin_day(self, day: int, jumped: bool) -> None:
        """Renews the flash budget. `jumped` says that the clock did not run on into `day`."""
        ownership = self.ownership
        if day == ownership.flash_day or not (self._in_flash or ownership.flash_writes):
            return
        quota = Quota(ownership.flash_day, ownership.flash_writes, ownership.left_day, ownership.left_writes)
        quota = quota.jumped(day, self._just_written) if jumped else quota.renewed(day)
        ownership.flash_day, ownership.flash_writes = quota.number, int(quota.used)
        ownership.left_day, ownership.left_writes = quota.former_number, int(quota.former_used)
        self._just_written = min(self._just_written, ownership.flash_writes)

    async def read(self, monotonic_s: Callable[[], float]) -> StorageReading:
        points, placed_before = self.points, self.points.placed
        try:
            await points.poll(monotonic_s())
        except DeviceError:
            self.in_control = False  # Write-only modes cannot be checked, so they are sent again.
            raise
        if points.placed is not placed_before and points.placed != placed_before:
            self.in_control = False
        if points.bms:
            await self._read_bms(points.bms, monotonic_s())
        with points.noting_faults():
            verified = (write for write in self._verified if self._setpoint.is_due(write, self.settings))
            if self.in_control and not all(map(self._reads_as_written, verified)):
                self.in_control, self.drops = False, self.drops + 1
            return self.reading(monotonic_s())

    def reading(self, at_s: float) -> StorageReading:
        """From the last poll."""
        points, control = self.points, self._control
        power_kw = points.needed("power_kw") * (-1 if self.settings.invert in (True, "power") else 1) + 0.0
        if self._bms_fault:
            return StorageReading(at_s, power_kw, None, problem=self._bms_fault, held=self.ownership.held)
        battery = points.bms or points
        soc_pct = battery.needed("soc_pct") if points.profile.kind == "battery" else battery.value("soc_pct")
        if not 0 <= (soc_pct or 0) <= 101 or abs(power_kw) > IMPOSSIBLE_RATINGS * self.settings.power_kw + 1000:
            shown = f"{power_kw:g} kW" + ("" if soc_pct is None else f" at {soc_pct:g}% charge")
            raise DeviceError(f"{points} reports an impossible {shown}: check it with edge-agent probe")
        running = points.meets(control.running) if control.running else self._start_up.step is None
        soc_pct = None if soc_pct is None else min(soc_pct, 100.0)
        charge_problem = readiness.why_charging_is_blocked(points, control)
        return StorageReading(
            at_s,
            power_kw,
            soc_pct,
            battery.value("stored_kwh"),
            self._limit_kw(control.limits),
            self._problem(at_s),
            running,
            0.0 if charge_problem else self._limit_kw(control.charge_limits),
            self.ownership.held,
            Flash(self._flash_is_set(), 2 * self.ownership.flash_writes < self.settings.flash_writes_per_day)
            if self._in_flash
            else None,
            charge_problem,
            self._has_grid() if running else None,
        )

    def prepare(self) -> None:
        """Note what `command` is about to change, so that it can be saved before it is changed."""
        if not self.ownership.held:
            ours = {write.point: write.value for write in self._control.take}
            found = {write.point: self.points.value(write.point) for write in self._control.release if write.restore}
            self.ownership.saved = {
                name: value for name, value in found.items() if value is not None and value != ours.get(name)
            }
            self.ownership.held = True

    async def command(self, command: Command, now_s: float) -> None:
        """Call after each successful `read`, changed or not: that is what feeds the watchdog."""
        with self.points.noting_faults():
            await self._send_command(command, now_s)

    async def _send_command(self, command: Command, now_s: float) -> None:
        control, step = self._control, self._start_up.step
        before, self._command = self._command, command
        kvar = self.reactive_kvar if command.reactive_kvar is None else command.reactive_kvar
        if step:
            has_changed = self._setpoint.zero()
        else:
            has_changed = self._setpoint.set(command.setpoint_kw + self._pv_kw(command.setpoint_kw, now_s), kvar)
        self.prepare()
        retries = self._refused and not self._in_flash and now_s - self._taken_s >= RETRY_REFUSED_S
        was_in_control, self.in_control = self.in_control and not retries, False
        renewing = not was_in_control or now_s - self._kept_alive_s >= self._refresh_s - 0.1
        if not was_in_control:
            await self.points.confirm_addresses()
            self._refused, self._taken_s = set(), now_s
            await self._write(control.take)
        else:
            renewal = control.renewal if renewing else []
            changes = control.update if has_changed or (self._was_starting and not step) else []
            await self._write(_except_points_of(step, changes + [write for write in renewal if write not in changes]))
        stalled = renewing and control.running and command.run != self.points.meets(control.running)
        if not was_in_control or command.run != before.run or stalled:
            await self._write(control.start if command.run else control.stop)
        await self._write(control.every_poll)
        if step and command.run and (self._start_up.enter(step, now_s) or renewing):
            await self._write(step.writes)
        self._was_starting = step is not None
        self.in_control, self._kept_alive_s = True, now_s if renewing else self._kept_alive_s

    async def release(self) -> bool:
        """Hand the device back to its own control. False if it was not ours.

        Each write is tried whatever becomes of the others, and it stays ours until all have passed.
        """
        if not self.ownership.held:
            return False
        self.in_control, self._command = False, Command(0.0, False)
        self._setpoint.zero()
        self._start_up.abandon()
        failures = []
        await self._find_before_release()
        for together in self._requests(self._control.release):
            try:
                await self._send(together, releasing=True)
            except DeviceError as error:
                failures.append(str(error))
        if failures:
            self.points.note_fault()
            raise DeviceError("; ".join(dict.fromkeys(failures)))
        self.ownership.held = False
        return True

    async def _find_before_release(self) -> None:
        """A device that cannot be read may still take the writes, so only unknown addresses stop a release."""
        points = self.points
        try:
            if points.is_current:
                await points.confirm_addresses()
        except DeviceError:
            points.is_current = False
        try:
            if not points.is_current:
                await points.refresh()
        except DeviceError:
            if not points.placed:
                raise

    async def _read_bms(self, bms: Points, now_s: float) -> None:
        """Its loss is a problem and not an error, so that the converter, which still answers, is released."""
        try:
            await bms.poll(now_s)
            if not 0 <= (soc_pct := bms.needed("soc_pct")) <= 101:
                raise DeviceError(f"{bms} reports an impossible {soc_pct:g}% charge: check it with edge-agent probe")
        except DeviceError as error:
            bms.note_fault()
            self._bms_fault = f"its BMS cannot be read: {error}"
        else:
            self._bms_fault = None

    def _pv_kw(self, battery_kw: float, now_s: float) -> float:
        """What the setpoint must include for the PV that shares the terminals."""
        points, name = self.points, self._control.setpoint_adds
        if name is None:
            return 0.0
        pv_kw = points.needed(name)
        has_pv = any(points.value(term) is not None for term in points.profile.points_behind([name]))
        if not (has_pv and self.tries_for_more_pv):
            return pv_kw
        return pv_kw + self._pv_headroom.extra_kw(battery_kw, pv_kw, self.reading(now_s), now_s)

    def _has_grid(self) -> bool | None:
        connected = self.points.value("grid_connected")
        return None if connected is None else connected != 0

    def _limit_kw(self, names: Sequence[str]) -> float | None:
        """The least of the device's own limits and what its setpoint register can hold."""
        points, control = self.points, self._control
        limits_kw = [points.value(name) for name in (*names, *filter(None, [control.percent_of]))]
        for write in control.update:
            if write.value in ("setpoint_kw", "magnitude_kw") and (scale := points.scale(write.point)):
                most_kw = (codec.limits(points.placed[write.point].point.type)[1] - 1) * abs(scale / write.factor)
                limits_kw.append(most_kw if most_kw < self.settings.power_kw else None)
        return min((max(kw, 0.0) for kw in limits_kw if kw is not None), default=None)

    def _problem(self, now_s: float) -> str | None:
        points, control, settings = self.points, self._control, self.settings
        unsupported = readiness.why_unsupported(
            points, control, not settings.allow_no_watchdog, settings.reactive_kvar is not None
        )
        if problem := unsupported or readiness.why_blocked(points, control) or self._start_up.problem(now_s):
            return problem
        if self.ownership.flash_writes >= self.settings.flash_writes_per_day and not self._flash_is_set():
            return (
                f"today's {self.settings.flash_writes_per_day} writes to its flash are used up: find what keeps "
                "changing its mode, or raise flash_writes_per_day"
            )
        return None

    def _flash_is_set(self) -> bool:
        return self.in_control or all(
            self._reads_as_written(write) for write in self._in_flash if write.when == "always"
        )

    def _may_skip(self, write: Write) -> bool:
        return write.optional or (write.value == "revert_s" and self.settings.allow_no_watchdog)

    def _is_skipped(self, write: Write) -> bool:
        points, name = self.points, write.point
        if write.if_known and readiness.unknown_limits(points, self._control):
            return True
        return self._may_skip(write) and (
            name in self._refused or points.scale(name) is None or points.is_unimplemented(name)
        )

    def _reads_as_written(self, write: Write) -> bool:
        points = self.points
        if write.point in self._refused or self._is_skipped(write):
            return True
        return points.words(write.point) == points.encoded(write.point, self._value_of(write))

    def _value_of(self, write: Write) -> float:
        return self._setpoint.value_for(write, self.settings, self.ownership.saved)

    def _requests(self, writes: Sequence[Write]) -> Iterator[list[Write]]:
        together: list[Write] = []
        for write in writes:
            if self._setpoint.is_due(write, self.settings) and not self._is_skipped(write):
                together.append(write)
            if together and not write.with_next:
                yield together
                together = []

    async def _write(self, writes: Sequence[Write]) -> None:
        for together in self._requests(writes):
            await self._send(together, releasing=False)

    async def _send(self, writes: list[Write], releasing: bool) -> None:
        points, first = self.points, writes[0]
        together = [(write, self._value_of(write)) for write in writes]
        in_flash = any(points.placed[write.point].point.flash for write in writes if write.point in points.placed)
        writes_only_changes = in_flash or all(write.if_changed for write in writes)
        if writes_only_changes and all(
            points.words(w.point) == points.encoded(w.point, value) for w, value in together
        ):
            return
        if in_flash:
            if self.ownership.flash_writes >= self.settings.flash_writes_per_day and not releasing:
                raise DeviceError(f"today's writes to the flash of {points} are used up")
            self.ownership.flash_writes += 1
            self._just_written += 1
        try:
            await points.write([(write.point, value) for write, value in together])
        except Refused as error:
            problem = f"{error}, which is {points.label(first.point)}: allow remote control in the device"
        else:
            problem = await self._unconfirmed(together)
        if problem and not self._may_skip(first):
            opt_in = "; without that timer it needs allow_no_watchdog = true" if first.value == "revert_s" else ""
            raise DeviceError(problem + opt_in)
        if problem:
            self._refused.add(first.point)

    async def _unconfirmed(self, together: list[tuple[Write, float]]) -> str:
        points = self.points
        for write, value in together:
            if write.verify and await points.read_back(write.point) != points.encoded(write.point, value):
                kept = points.value(write.point)
                return (
                    f"{points} reads back {'nothing' if kept is None else f'{kept:g}'} for "
                    f"{points.label(write.point)} after writing {value:g}, so it is not safe to command"
                )
        return ""


def _except_points_of(step: Step | None, writes: list[Write]) -> list[Write]:
    """A step of the start-up overrides other writes to its points."""
    own = {write.point for write in step.writes} if step else set()
    return [write for write in writes if write.point not in own]
