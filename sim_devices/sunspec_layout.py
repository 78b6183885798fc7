"""SunSpec register images, laid out from the standard's point lists.

They share nothing with device_profiles/, so that a wrong offset in either one shows as a failure.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator

# Each word is NAME:type, or type*count for points that the simulator leaves unimplemented.
_PHASES = "A:{0} AphA:{0} AphB:{0} AphC:{0} {1} PhV:{0} PhVphA:{0} PhVphB:{0} PhVphC:{0} "
_PHASES += "PPV:{0} PPVab:{0} PPVbc:{0} PPVca:{0} "
_INTEGER_METER = _PHASES.format("i16", "A_SF:i16") + (
    "V_SF:i16 Hz:i16 Hz_SF:i16 W:i16 i16*3 W_SF:i16 i16*5 VAR:i16 i16*3 VAR_SF:i16 i16*5 "
    "TotWhExp:acc32 acc32*3 TotWhImp:acc32 acc32*3 TotWh_SF:i16 acc32*8 i16*1 acc32*16 i16*1 Evt:u32"
)
_FLOAT_METER = _PHASES.format("f32", "") + (
    "Hz:f32 W:f32 f32*7 VAR:f32 f32*7 TotWhExp:f32 f32*3 TotWhImp:f32 f32*27 Evt:u32"
)
VENDOR_MODEL = 64_900
LAYOUTS = {
    1: "Mn:s32 Md:s32 s16*1 Vr:s16 SN:s32 DA:u16 i16*1",
    **dict.fromkeys((201, 202, 203, 204), _INTEGER_METER),
    **dict.fromkeys((211, 212, 213, 214), _FLOAT_METER),
    701: "ACType:u16 St:u16 InvSt:u16 ConnSt:u16 Alrm:u32 u32*1 W:i16 i16*4 u16*4 TotWhInj:u64 TotWhAbs:u64 "
    + "u64*2 i16*6 "
    + "i16*5 u16*2 u64*4 " * 3
    + "u16*3 i16*3 W_SF:i16 i16*3 TotWh_SF:i16 i16*2 s32*2",
    702: "WMaxRtg:u16 u16*7 WChaRteMaxRtg:u16 WDisChaRteMaxRtg:u16 u16*11 CtrlModes:u32 u16*1 WMax:u16 u16*7 "
    "WChaRteMax:u16 WDisChaRteMax:u16 u16*9 W_SF:i16 i16*6",
    703: "ES:u16 u16*14 i16*2",
    704: "u16*20 WSetEna:u16 WSetMod:u16 WSet:i32 WSetRvrt:i32 WSetPct:i16 WSetPctRvrt:i16 WSetEnaRvrt:u16 "
    "WSetRvrtTms:u32 WSetRvrtRem:u32 u16*3 i32*2 i16*2 u16*5 WRmp:u16 u16*3 i16*2 WSet_SF:i16 WSetPct_SF:i16 "
    "i16*2 u16*8",
    713: "WHRtg:u16 WHAvail:u16 SoC:u16 SoH:u16 Sta:u16 WH_SF:i16 Pct_SF:i16",
    715: "LocRemCtl:u16 DERHb:u32 ControllerHb:u32 u16*2",
    VENDOR_MODEL: "u16*7",
}

Value = float | str | None

_TYPES: dict[str, tuple[str, float | bytes]] = {
    "i16": (">h", -(2**15)),
    "u16": (">H", 2**16 - 1),
    "i32": (">i", -(2**31)),
    "u32": (">I", 2**32 - 1),
    "u64": (">Q", 2**64 - 1),
    "acc32": (">I", 0),
    "f32": (">f", math.nan),
    "s16": ("16s", b""),
    "s32": ("32s", b""),
}


class Image:
    """A device's registers, from its marker to its end model. Points are keyed by (model, name)."""

    def __init__(self, base_address: int, models: tuple[int, ...]) -> None:
        self.base_address = base_address
        self.words = [0x5375, 0x6E53]
        self._places: dict[tuple[int, str], tuple[slice, str]] = {}
        for model in models:
            header = len(self.words)
            self.words += [model, 0]
            for name, kind in _points(LAYOUTS[model]):
                first = len(self.words)
                self.words += _pack(kind, None)
                self._places[model, name] = (slice(first, len(self.words)), kind)
            self.words[header + 1] = len(self.words) - header - 2
        self.words += [0xFFFF, 0]

    def address(self, model: int, name: str) -> int:
        return self.base_address + int(self._places[model, name][0].start)

    def span(self, model: int, name: str) -> range:
        place = self._places[model, name][0]
        return range(self.base_address + place.start, self.base_address + place.stop)

    def set(self, model: int, **values: Value) -> None:
        """None marks a point as not implemented."""
        for name, value in values.items():
            place, kind = self._places[model, name]
            self.words[place] = _pack(kind, value)

    def get(self, model: int, name: str) -> float:
        place, kind = self._places[model, name]
        words = self.words[place]
        return float(struct.unpack(_TYPES[kind][0], struct.pack(f">{len(words)}H", *words))[0])


def fitting_scale_factor(largest: float, largest_count: int = 32_000) -> int:
    """The finest power of ten, from 0 up, at which `largest` fits a 16-bit register."""
    return max(math.ceil(math.log10(max(abs(largest), 1) / largest_count)), 0)


def _points(layout: str) -> Iterator[tuple[str, str]]:
    for word in layout.split():
        if "*" in word:
            kind, count = word.split("*")
            yield from [("", kind)] * int(count)
        else:
            name, kind = word.split(":")
            yield name, kind


def _pack(kind: str, value: Value) -> tuple[int, ...]:
    layout, missing = _TYPES[kind]
    if value is None:
        packed = struct.pack(layout, missing)
    elif isinstance(value, str):
        packed = struct.pack(layout, value.encode())
    else:
        packed = struct.pack(layout, value if kind == "f32" else round(value))
    return struct.unpack(f">{len(packed) // 2}H", packed)
