"""Numbers to and from registers. Bytes within a register are always big-endian."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import Literal

PointType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
WordOrder = Literal["high-first", "low-first"]
Markers = Literal["none", "sunspec", "largest"]

_LAYOUTS: dict[PointType, struct.Struct] = {
    "int16": struct.Struct(">h"),
    "uint16": struct.Struct(">H"),
    "int32": struct.Struct(">i"),
    "uint32": struct.Struct(">I"),
    "int64": struct.Struct(">q"),
    "uint64": struct.Struct(">Q"),
    "float32": struct.Struct(">f"),
    "float64": struct.Struct(">d"),
}
_FRACTION_BITS = {"float32": 23, "float64": 52}


def size(kind: PointType) -> int:
    """In registers."""
    return _LAYOUTS[kind].size // 2


def limits(kind: PointType) -> tuple[float, float]:
    bits = 16 * size(kind)
    if kind in _FRACTION_BITS:
        return -3e38, 3e38
    return (0, 2**bits - 1) if kind.startswith("u") else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def marker(kind: PointType, markers: Markers) -> float | None:
    """The integer that stands for a missing value. For floats that is NaN, which is always missing."""
    if markers == "none" or kind in _FRACTION_BITS:
        return None
    least, most = limits(kind)
    return least if markers == "sunspec" and least else most


def decode(kind: PointType, words: Sequence[int], order: WordOrder = "high-first") -> float:
    ordered = words if order == "high-first" else words[::-1]
    value: float = _LAYOUTS[kind].unpack(struct.pack(f">{len(words)}H", *ordered))[0]
    return value


def encode(kind: PointType, value: float, order: WordOrder = "high-first") -> list[int]:
    """Integers round toward zero, so that a setpoint never passes the limit it was cut to."""
    try:
        packed = _LAYOUTS[kind].pack(value if kind in _FRACTION_BITS else math.trunc(round(value, 6)))
    except (struct.error, OverflowError, ValueError) as error:
        raise ValueError(f"{value:g} does not fit in {kind}") from error
    words = list(struct.unpack(f">{len(packed) // 2}H", packed))
    return words if order == "high-first" else words[::-1]


def resolution(kind: PointType, value: float) -> float:
    """The step from `value` to the next one that the type can hold."""
    return math.ldexp(1.0, math.frexp(value)[1] - 1 - _FRACTION_BITS[kind]) if kind in _FRACTION_BITS else 1.0


def scale_factor(word: int) -> float | None:
    """10 to the power of a scale-factor register; None if it is missing or out of range."""
    exponent = decode("int16", [word])
    return 10.0**exponent if abs(exponent) <= 10 else None
