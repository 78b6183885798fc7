"""Site load as a function of time, and the built-in synthetic site."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass

DAY_S = 86_400
SYNTHETIC_STEP_S = 30


@dataclass(frozen=True)
class Load:
    """Power that is constant within each step, and repeats after the last one."""

    start_s: float
    step_s: float
    kw: Sequence[float]

    def at(self, time_s: float) -> tuple[float, float]:
        """The load at `time_s`, and when it next changes."""
        index = math.floor((time_s - self.start_s) / self.step_s + 1e-6)
        return self.kw[index % len(self.kw)], self.start_s + (index + 1) * self.step_s


def synthetic_day_kw(seed: int, step_s: int = SYNTHETIC_STEP_S) -> list[float]:
    """A day of an invented cold store with offices, from midnight. It is not measured data.

    Working hours lift a base load, cooling peaks in the afternoon, compressors switch in and out,
    and the rest is slow noise.
    """
    rng = random.Random(seed)
    cooling_kw, hottest_h = rng.uniform(120, 240), rng.uniform(14.0, 16.0)
    persistence = math.exp(-step_s / 600)
    noise_kw, compressor_on, day = 0.0, False, []
    for time_s in range(0, DAY_S, step_s):
        hour = time_s / 3600
        working = 1 / (1 + math.exp(-(hour - 7) * 2)) - 1 / (1 + math.exp(-(hour - 19) * 2))
        cooling = math.exp(-(((hour - hottest_h) / 0.9) ** 2))
        noise_kw = persistence * noise_kw + rng.gauss(0, 9 * math.sqrt(1 - persistence**2))
        if rng.random() < step_s / 420:
            compressor_on = not compressor_on
        day.append(170 + 170 * working + cooling_kw * cooling + 30 * compressor_on + noise_kw)
    return day
