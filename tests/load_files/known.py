"""Writes the known load as text, and compares what `inspect` found with it."""

import io
import json
import math
import shlex
from contextlib import redirect_stdout
from dataclasses import replace
from functools import cache
from itertools import groupby

import pytest
import typer

from edge_agent.cli.inspect import inspect
from edge_agent.errors import UserError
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


@cache
def _command():
    """Built once and alone, since building the whole program takes longer than reading a file."""
    app = typer.Typer()
    app.command()(inspect)
    return typer.main.get_command(app)


def summary(file, *flags):
    """The JSON of `inspect`, or the text of its refusal."""
    try:
        with redirect_stdout(output := io.StringIO()):
            _command().main([str(file), "--json", *map(str, flags)], standalone_mode=False)
    except UserError as error:
        return str(error)
    return json.loads(output.getvalue())


def found(file, *flags):
    said = summary(file, *flags)
    return said if isinstance(said, str) else {key: said.get(key) for key in figures(SOLAR).expected}


def offered_flags(error):
    """Each set of flags that a refusal spells out, ready to paste."""
    return [shlex.split(line) for line in error.splitlines() if line.strip().startswith("--")]


def answers(file, *flags):
    """What `inspect` says with these flags, and after following every offer of every refusal."""
    said = summary(file, *flags)
    offers = offered_flags(said) if isinstance(said, str) else []
    assert not any(set(offer) <= set(flags) for offer in offers), "It offers the flags that it was given."
    return [said, *(each for offer in offers for each in answers(file, *flags, *offer))]
