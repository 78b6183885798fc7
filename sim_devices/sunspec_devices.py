"""A SunSpec meter and a SunSpec battery inverter, as views of one plant."""

from __future__ import annotations

import math

from sim_devices.inverter import Inverter
from sim_devices.meter_source import GRID_HZ, PHASE_VOLTS, MeterSource
from sim_devices.sunspec_layout import VENDOR_MODEL, Image, fitting_scale_factor

_COMMON_LENGTH_AT = 3
"""Where the common model's length is, after the marker and the model's ID."""


class SunSpecDevice:
    def __init__(self, image: Image, unit: int, model_name: str) -> None:
        self.image = image
        self.units = (unit,)
        self.writable: frozenset[int] = frozenset()
        self.padding = 0
        """The registers that a firmware update has added to the common model, which move every later model."""
        image.set(1, Mn="edge-agent", Md=model_name, Vr="1", SN="simulated", DA=unit)

    def read(self, unit: int, table: str, span: range) -> list[int] | None:
        first, words = span.start - self.image.base_address, self.image.words
        if self.padding:
            end = _COMMON_LENGTH_AT + 1 + words[_COMMON_LENGTH_AT]
            words = words[:end] + [0x8000] * self.padding + words[end:]
            words[_COMMON_LENGTH_AT] += self.padding
        return words[first : first + len(span)] if 0 <= first <= len(words) - len(span) else None

    def write(self, unit: int, address: int, words: list[int]) -> bool:
        address -= self.padding
        span, first = range(address, address + len(words)), address - self.image.base_address
        if not self.writable.issuperset(span):
            return False
        self.image.words[first : first + len(words)] = words
        self._written(span)
        return True

    def forget(self) -> None:
        """A device that takes no commands has none to drop."""

    def _written(self, addresses: range) -> None:
        """Nor any to act on."""


class SimMeter(SunSpecDevice):
    """An integer model changes its scale factor with the load, as some real meters do."""

    def __init__(self, source: MeterSource, unit: int = 1, base_address: int = 40_000, model: int = 203) -> None:
        super().__init__(Image(base_address, (1, VENDOR_MODEL, model)), unit, "Simulated meter")
        self._source = source
        self._model = model
        self._integers = model < 210
        self.image.set(model, Evt=0)
        if self._integers:
            self.image.set(model, V_SF=0, Hz_SF=0, TotWh_SF=0)

    def refresh(self) -> None:
        shown, live = self._source.values(), self._source.plant.has_grid
        self.image.set(self._model, Hz=GRID_HZ * live)
        self.image.set(self._model, **dict.fromkeys(("PhV", "PhVphA", "PhVphB", "PhVphC"), PHASE_VOLTS * live))
        self.image.set(self._model, **dict.fromkeys(("PPV", "PPVab", "PPVbc", "PPVca"), 400 * live))
        watts, import_wh, export_wh = (1000 * value for value in shown)
        amps = abs(watts) / PHASE_VOLTS
        if self._integers:
            watts_factor, amps_factor = fitting_scale_factor(watts), fitting_scale_factor(amps)
            self.image.set(self._model, W_SF=watts_factor, A_SF=amps_factor)
            watts, amps = watts / 10**watts_factor, amps / 10**amps_factor
            import_wh, export_wh = int(import_wh) % 2**32, int(export_wh) % 2**32
        self.image.set(self._model, W=watts, TotWhImp=import_wh, TotWhExp=export_wh)
        self.image.set(self._model, A=amps, AphA=amps / 3, AphB=amps / 3, AphC=amps / 3)
        if (kvar := self._source.reactive_kvar()) is not None:
            factor = fitting_scale_factor(1000 * kvar) if self._integers else 0
            self.image.set(self._model, VAR=1000 * kvar / 10**factor, **({"VAR_SF": factor} if self._integers else {}))


class SimBattery(SunSpecDevice):
    """Follows model 704's setpoint, in watts or percent, and idles while that is not enabled.

    A write to the setpoint, its enable or its timeout restarts the reversion timer. When that
    expires, the setpoint and the enable take their reversion values.
    """

    _RESTART_TIMER = ("WSetEna", "WSet", "WSetPct", "WSetRvrtTms")
    _SETTINGS = ("WSetMod", "WSetRvrt", "WSetPctRvrt", "WSetEnaRvrt")

    def __init__(self, inverter: Inverter, unit: int = 1, base_address: int = 40_000) -> None:
        image = Image(base_address, (1, 701, 702, 703, VENDOR_MODEL, 704, 713, 715))
        super().__init__(image, unit, "Simulated battery")
        self._inverter = inverter
        self._reverts_at_s = math.inf
        self._restarting = {address for name in self._RESTART_TIMER for address in image.span(704, name)}
        settings = {address for name in self._SETTINGS for address in image.span(704, name)}
        self._controls = self._restarting | settings
        self.writable = frozenset({*self._controls, *image.span(715, "ControllerHb")})

        battery = inverter.model
        watts_factor = fitting_scale_factor(1000 * battery.power_kw)
        energy_factor = fitting_scale_factor(1000 * battery.energy_kwh, 65_000)
        self._kw_per_count, self._kwh_per_count = 10**watts_factor / 1000, 10**energy_factor / 1000
        rating = battery.power_kw / self._kw_per_count
        image.set(701, ACType=2, St=1, InvSt=3, Alrm=0, W_SF=watts_factor, TotWh_SF=0)
        image.set(702, WMaxRtg=rating, WChaRteMaxRtg=rating, WDisChaRteMaxRtg=rating, CtrlModes=0b10)
        image.set(702, WMax=rating, WChaRteMax=rating, W_SF=watts_factor)
        image.set(703, ES=1)
        image.set(704, **dict.fromkeys(self._RESTART_TIMER + self._SETTINGS, 0))
        image.set(704, WRmp=min(battery.ramp_pct_per_s, 1000), WSet_SF=1, WSetPct_SF=-1)
        image.set(713, WHRtg=battery.energy_kwh / self._kwh_per_count, SoH=10_000, Sta=0)
        image.set(713, WH_SF=energy_factor, Pct_SF=-2)
        image.set(715, LocRemCtl=0, ControllerHb=0)

    def refresh(self) -> None:
        inverter, image = self._inverter, self.image
        if self._reverts_at_s <= inverter.time_s:
            self._reverts_at_s = math.inf
            image.set(704, **{name: image.get(704, f"{name}Rvrt") for name in ("WSet", "WSetPct", "WSetEna")})
        remaining_s = self._reverts_at_s - inverter.time_s
        image.set(701, W=min(max(inverter.shown_kw / self._kw_per_count, -32_767), 32_767))
        image.set(701, ConnSt=int(inverter.has_grid))
        image.set(701, TotWhInj=1000 * inverter.discharged_kwh, TotWhAbs=1000 * inverter.charged_kwh)
        image.set(702, WDisChaRteMax=inverter.limit_kw / self._kw_per_count)
        image.set(704, WSetRvrtRem=math.ceil(remaining_s) if math.isfinite(remaining_s) else 0)
        image.set(713, WHAvail=int(inverter.shown_kwh / self._kwh_per_count), SoC=int(100 * inverter.shown_soc_pct))
        image.set(715, DERHb=int(inverter.time_s) % 2**31)

    def forget(self) -> None:
        self.image.set(704, **dict.fromkeys(self._RESTART_TIMER + self._SETTINGS, 0))
        self._written(self.image.span(704, "WSetEna"))

    def _written(self, addresses: range) -> None:
        inverter, image = self._inverter, self.image
        if self._controls.isdisjoint(addresses):
            return
        inverter.command(self._setpoint_kw(""))
        if not self._restarting.isdisjoint(addresses):
            timeout_s = image.get(704, "WSetRvrtTms") if image.get(704, "WSetEna") == 1 and inverter.has_timer else 0
            self._reverts_at_s = inverter.time_s + (timeout_s or math.inf)
        inverter.arm_reversion(self._reverts_at_s - inverter.time_s, self._setpoint_kw("Rvrt"))

    def _setpoint_kw(self, suffix: str) -> float | None:
        image = self.image
        if image.get(704, f"WSetEna{suffix}") != 1:
            return None
        if image.get(704, "WSetMod") == 1:
            return image.get(704, f"WSet{suffix}") * 10.0 ** int(image.get(704, "WSet_SF")) * 1e-3
        percent = image.get(704, f"WSetPct{suffix}") * 10.0 ** int(image.get(704, "WSetPct_SF"))
        return self._inverter.model.power_kw * percent / 100
