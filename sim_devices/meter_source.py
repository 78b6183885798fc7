"""What a meter shows, between the plant's truth and the registers, with the ways in which it can be wrong."""

from __future__ import annotations

from dataclasses import dataclass

from sim_devices.plant import MeterValues, Plant

PHASE_VOLTS, GRID_HZ = 230, 50


@dataclass
class MeterSource:
    plant: Plant
    ratio: float = 1.0
    """Of its CTs and PTs: it shows the secondary side."""
    reversed_cts: bool = False
    power_sign: float = 1.0
    frozen: MeterValues | None = None
    false_power_kw: float | None = None
    false_import_kwh: float | None = None
    import_offset_kwh: float = 0.0
    import_modulus_kwh: float | None = None
    power_factor: float = 1.0
    """The power register alone shows this many times the truth."""
    power_limit_kw: float | None = None
    """A signed power register turns over here."""
    refresh_s: float = 0.0
    _share: float = 1.0
    _shortfall_kwh: tuple[float, float] = (0.0, 0.0)
    _held: tuple[float, MeterValues] | None = None

    def see_share(self, share: float) -> None:
        """From now on it senses this share of the power, as with a lost phase. Its counters do not jump."""
        _, import_kwh, export_kwh = self.plant.meter()
        change, (imported, exported) = share - self._share, self._shortfall_kwh
        self._share, self._shortfall_kwh = share, (imported + change * import_kwh, exported + change * export_kwh)

    def values(self) -> MeterValues:
        if self.frozen:
            return self.frozen
        if not self.refresh_s:
            return self._measured()
        turn = self.plant.time_s // self.refresh_s
        if self._held is None or self._held[0] != turn:
            self._held = (turn, self._measured())
        return self._held[1]

    def reactive_kvar(self) -> float | None:
        kvar = self.plant.meter_kvar()
        return kvar and kvar * self._share / self.ratio * (-1 if self.reversed_cts else 1)

    def _measured(self) -> MeterValues:
        sensed = zip(self.plant.meter(), (0.0, *self._shortfall_kwh), strict=True)
        power_kw, import_kwh, export_kwh = ((value * self._share - lack) / self.ratio for value, lack in sensed)
        if self.reversed_cts:
            power_kw, import_kwh, export_kwh = -power_kw, export_kwh, import_kwh
        import_kwh = max(import_kwh + self.import_offset_kwh, 0.0)
        if self.import_modulus_kwh:
            import_kwh %= self.import_modulus_kwh
        power_kw *= self.power_sign * self.power_factor
        if limit_kw := self.power_limit_kw:
            power_kw = (power_kw + limit_kw) % (2 * limit_kw) - limit_kw
        return MeterValues(
            power_kw if self.false_power_kw is None else self.false_power_kw,
            import_kwh if self.false_import_kwh is None else self.false_import_kwh,
            export_kwh,
        )
