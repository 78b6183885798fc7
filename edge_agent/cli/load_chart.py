"""Draws load in the terminal, so that a misread shows at a glance."""

from __future__ import annotations

import math
from datetime import UTC, datetime

import numpy as np

from edge_agent.load_files.series import Floats, Readings, Seconds
from edge_agent.load_files.times import DAY_S

WIDTH = 72
HEIGHT = 8
MAX_DAYS_IN_DETAIL = 3
"""Over more days than this, the shape of a day is lost, so the mean day is drawn too."""
_GAP = "?"


def load_chart(readings: Readings, encoding: str) -> list[str]:
    try:
        bars = " ▁▂▃▄▅▆▇█".encode(encoding).decode(encoding)
    except UnicodeError:
        bars = " ..::||##"
    local_s, step_s = readings.local_s, readings.step_s
    first_s, end_s = int(local_s.min()), int(local_s.max()) + step_s
    places = _places(local_s - first_s, end_s - first_s, step_s)
    highest, exported = (_per_column(np.fmax, kw, places) for kw in (readings.import_kw, readings.export_kw))
    stamps = [f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M}" for time_s in (first_s, end_s)]
    legend = ", with export below" * bool(np.nanmax(exported) > 0) + f"; {_GAP} is a gap" * bool(
        np.isnan(highest).any()
    )
    lines = [f"The highest import in each stretch, in kW{legend}", *_bars(highest, exported, stamps, bars, HEIGHT)]
    if end_s - first_s > MAX_DAYS_IN_DETAIL * DAY_S:
        places = _places(local_s % DAY_S, DAY_S, step_s)
        counts = _per_column(np.add, np.ones(len(local_s)), places)
        drawn, fed = (_per_column(np.add, kw, places) / counts for kw in (readings.import_kw, readings.export_kw))
        hours = ["00:00", "06:00", "12:00", "18:00", "24:00"]
        lines += ["", "The mean day", *_bars(drawn, fed, hours, bars, HEIGHT // 2)]
    return lines


def _places(since_s: Seconds, span_s: int, step_s: int) -> tuple[Seconds, Seconds]:
    """The stretch of each step, and the stretch that each column shows. A few steps get several columns each."""
    count = min(WIDTH, span_s // step_s)
    return since_s * count // span_s, np.arange(WIDTH) * count // WIDTH


def _per_column(combine: np.ufunc, kw: Floats, places: tuple[Seconds, Seconds]) -> Floats:
    stretches, columns = places
    combined = np.zeros(WIDTH)
    combine.at(combined, stretches, kw)
    return np.where(np.bincount(stretches, minlength=WIDTH) > 0, combined, np.nan)[columns]


def _bars(up_kw: Floats, down_kw: Floats, labels: list[str], bars: str, height: int) -> list[str]:
    top_kw, bottom_kw = float(np.nanmax(up_kw)), float(np.nanmax(down_kw))
    rows_down = math.ceil(height * bottom_kw / (top_kw + bottom_kw)) if bottom_kw else 0
    rows_up, full = max(height - rows_down, 1), len(bars) - 1
    lines = []
    eighths = np.ceil(np.nan_to_num(up_kw) / (top_kw or 1) * rows_up * full).astype(int)
    for row in reversed(range(rows_up)):
        cells = "".join(bars[level] for level in (eighths - row * full).clip(0, full))
        lines.append(f"{_figure(top_kw) if row == rows_up - 1 else '':>7} {cells}")
    lines.append(f"{0:>7} " + "".join(np.where(np.isnan(up_kw), _GAP, "-")))
    depths = np.nan_to_num(down_kw) / (bottom_kw or 1) * rows_down
    for row in range(rows_down):
        cells = "".join(np.where(depths > row + 0.5, bars[full], np.where(depths > row, "'", " ")))
        lines.append(f"{_figure(-bottom_kw) if row == rows_down - 1 else '':>7} {cells}")
    axis = ""
    for position, label in enumerate(labels):
        axis = axis.ljust(position * (WIDTH - len(label)) // (len(labels) - 1)) + label
    return [line.rstrip() for line in (*lines, f"{'':8}{axis}")]


def _figure(kw: float) -> str:
    return f"{kw:,.0f}" if abs(kw) >= 100 else f"{kw:.3g}"
