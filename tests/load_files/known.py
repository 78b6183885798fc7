"""Writes the known load as text, and compares what `inspect` found with it."""

import json
import math
import shlex
from dataclasses import replace
from itertools import groupby

import pytest

from tests.load_files.made_up import site

SOLAR = site(1, 30)
NO_SOLAR = site(2, 30, has_solar=False)
ONE_WAY_AT_A_TIME = [replace(s, drawn=round(max(s.drawn - s.fed, 0), 3), fed=round(max(s.fed - s.drawn, 0), 3)) for s in SOLAR]  # fmt: skip
# A generator that runs all day, so that the site exports by night.
ENGINE = [replace(s, drawn=round(max(s.drawn - 23, 0), 3), fed=round(max(23 - s.drawn, 0), 3)) for s in NO_SOLAR]
WITH_GAPS = [replace(s, drawn=0, fed=0, lagging=0, is_missing=True) if s.number in (5, 6) else s for s in SOLAR]


def table(head, row, steps):
    return "\n".join([head, *filter(None, map(row, steps))]) + "\n"


def days(steps):
    return [list(day) for _, day in groupby(steps, lambda step: step.start.date())]


def figures(steps, has_kva=False):
    kept = [step for step in steps if not step.is_missing]
    hours, peak = (kept[0].end - kept[0].start).seconds / 3600, max(kept, key=lambda step: step.drawn)
    known = {
        "intervals": len(kept),
        "missing_intervals": len(steps) - len(kept),
        "total_kwh": sum(step.drawn for step in kept),
        "export_kwh": sum(step.fed for step in kept),
        "peak_kw": peak.drawn / hours,
        "peak_start": peak.start.isoformat(),
        "peak_kva": max(math.hypot(step.drawn, step.lagging) for step in kept) / hours if has_kva else None,
    }
    return pytest.approx(known, abs=0.01)


def found(cli, file, *flags):
    code, output, error = cli("inspect", file, "--json", *flags)
    keys = figures(SOLAR).expected
    return error if code else {key: json.loads(output).get(key) for key in keys}


def offered_flags(error):
    lines = (line.removeprefix("error:").strip() for line in error.splitlines())
    return [shlex.split(line.partition("   ")[0]) for line in lines if line.startswith("--")]
