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
    kvar: Sequence[float] = ()
    """In the same steps. With none, the meter reports no reactive power."""

    def kvar_at(self, time_s: float) -> float | None:
        return (
            self.kvar[math.floor((time_s - self.start_s) / self.step_s + 1e-6) % len(self.kvar)] if self.kvar else None
        )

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


def roughened_kw(means_kw: Sequence[float], steps: int, peak_kw: float, seed: int) -> list[float]:
    """Invented detail under measured means, with `steps` values for each. Every mean is kept.

    The load moves from one mean to the next at a random moment. On top of that, a machine of a tenth of the present
    load switches every few minutes, a motor starts every few hours with a fifth of `peak_kw`, and there is 2% of noise.
    """
    rng, machine_on, rough_kw = random.Random(seed), False, []
    for before_kw, mean_kw in zip([means_kw[0], *means_kw], means_kw, strict=False):
        moves_at, values_kw = rng.randrange(steps // 2), []
        for step in range(steps):
            machine_on ^= rng.random() < 3 / steps
            more_kw = abs(mean_kw) * (0.1 * machine_on + rng.gauss(0, 0.02)) + 0.2 * peak_kw * (
                rng.random() < 0.1 / steps
            )
            values_kw.append((before_kw if step < moves_at else mean_kw) + more_kw)
        lowest_kw, excess_kw = min(before_kw, mean_kw, 0.0), sum(values_kw) / steps - mean_kw
        scale = (mean_kw - lowest_kw) / (mean_kw + excess_kw - lowest_kw) if mean_kw + excess_kw > lowest_kw else 0.0
        rough_kw += [lowest_kw + scale * (kw - lowest_kw) for kw in values_kw]
    return rough_kw
