"""What a meter shows, between the plant's truth and the registers, with the ways in which it can be wrong."""

from __future__ import annotations

from dataclasses import dataclass

from sim_devices.plant import MeterValues, Plant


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

    def values(self) -> MeterValues:
        if self.frozen:
            return self.frozen
        power_kw, import_kwh, export_kwh = (value / self.ratio for value in self.plant.meter())
        if self.reversed_cts:
            power_kw, import_kwh, export_kwh = -power_kw, export_kwh, import_kwh
        import_kwh = max(import_kwh + self.import_offset_kwh, 0.0)
        if self.import_modulus_kwh:
            import_kwh %= self.import_modulus_kwh
        return MeterValues(
            power_kw * self.power_sign if self.false_power_kw is None else self.false_power_kw,
            import_kwh if self.false_import_kwh is None else self.false_import_kwh,
            export_kwh,
        )
