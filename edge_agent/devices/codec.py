"""Numbers to and from registers, high word first, with SunSpec's "not implemented" markers."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import Literal

PointType = Literal["int16", "uint16", "int32", "uint32", "acc32", "float32"]

_FORMATS_AND_MARKERS: dict[PointType, tuple[str, int | None]] = {
    "int16": (">h", -0x8000),
    "uint16": (">H", 0xFFFF),
    "int32": (">i", -0x8000_0000),
    "uint32": (">I", 0xFFFF_FFFF),
    "acc32": (">I", 0),
    "float32": (">f", None),
}
_FLOAT32_DIGITS = 23


def size(kind: PointType) -> int:
    """In registers."""
    return struct.calcsize(_FORMATS_AND_MARKERS[kind][0]) // 2


def decode(kind: PointType, words: Sequence[int]) -> float | None:
    layout, marker = _FORMATS_AND_MARKERS[kind]
    value: float = struct.unpack(layout, struct.pack(f">{len(words)}H", *words))[0]
    return None if value == marker or not math.isfinite(value) else value


def encode(kind: PointType, value: float) -> list[int]:
    """Integers round toward zero, so that a setpoint never passes the limit it was cut to."""
    layout, marker = _FORMATS_AND_MARKERS[kind]
    number = value if kind == "float32" else math.trunc(round(value, 6))
    try:
        packed = struct.pack(layout, number)
    except (struct.error, OverflowError) as error:
        raise ValueError(f"{value:g} does not fit in {kind}") from error
    if number == marker:
        raise ValueError(f"{value:g} is what {kind} uses for a missing value")
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


def resolution(kind: PointType, value: float) -> float:
    """The step from `value` to the next one that the type can hold."""
    return math.ldexp(1.0, math.frexp(value)[1] - 1 - _FLOAT32_DIGITS) if kind == "float32" else 1.0


def scale_factor(word: int) -> float | None:
    """10 to the power of a SunSpec scale-factor register; None if it is missing or out of range."""
    exponent = decode("int16", [word])
    return 10.0**exponent if exponent is not None and abs(exponent) <= 10 else None
