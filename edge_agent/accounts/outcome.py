"""The record of what the agent aimed at in one billed interval."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Outcome:
    """What the agent aimed at in a closed interval, given the demand that it ended at, and why."""

    charge: str
    start_s: int
    level_kwh: float
    target_kwh: float
    energy_left_kwh: float
    peak_before_kwh: float
    hindsight_kwh: float
    low_kwh: float
    high_kwh: float
    solved: bool
    """False if the last level was held instead."""
    ratio: float | None
    causes: str
    """Whatever else shaped the discharge, separated by commas."""
