"""The report's charts, as SVG. A `narrow` one is drawn for a phone, since a wide one shrinks past reading."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

GREY, BLUE, ORANGE = "#9aa0a6", "#0072b2", "#e69f00"
MAX_LABELS = 14
MAX_NARROW_LABELS = 6
WIDE_INCHES, NARROW_INCHES = 8.0, 4.0
_WITH_COMMAS = "{x:,.10g}"


def peaks_chart(months: Sequence[dict[str, Any]], narrow: bool = False, unit: str = "kW") -> str:
    figure, axes = _figure(narrow)
    places = np.arange(len(months))
    axes.bar(places - 0.2, [month["peak_without_kw"] for month in months], 0.4, color=GREY, label="Without the battery")
    axes.bar(places + 0.2, [month["peak_kw"] for month in months], 0.4, color=BLUE, label="With it")
    hindsight_kw = [month["hindsight_kw"] for month in months]
    axes.hlines(hindsight_kw, places - 0.02, places + 0.42, color=ORANGE, linewidth=2.5, label="Perfect foresight")
    every = -(-len(months) // (MAX_NARROW_LABELS if narrow else MAX_LABELS))
    axes.set_xticks(places[::every], [month["period"] for month in months][::every], rotation=30, ha="right")
    axes.set_ylabel(f"Peak demand, {unit}")
    return _svg(figure)


def day_chart(times: Sequence[str], load_kw: Sequence[float], grid_kw: Sequence[float], narrow: bool = False) -> str:
    """`times` has the start of each interval, and then the end of the last."""
    figure, axes = _figure(narrow)
    edges = np.arange(len(times))
    served_kw = np.minimum(load_kw, grid_kw)
    axes.stairs(load_kw, edges, baseline=served_kw, fill=True, color=ORANGE, label="From the battery")
    axes.stairs(served_kw, edges, fill=True, color=BLUE, alpha=0.8, label="From the grid")
    if (served_kw < np.array(grid_kw) - 1e-6).any():
        axes.stairs(grid_kw, edges, baseline=served_kw, fill=True, color=GREY, label="Recharging")
    axes.axhline(max(grid_kw), color="black", linestyle="--", linewidth=1, label=f"Peak, {max(grid_kw):,.1f} kW")
    most = MAX_NARROW_LABELS if narrow else MAX_LABELS
    every = next(n for n in (1, 2, 4, 6, 8, 12, 24, 48, 72, 120, 240, 360, len(times)) if len(times) / n <= most)
    axes.set_xticks(edges[::every], list(times[::every]))
    axes.set(ylabel="kW", xlim=(0, len(times) - 1))
    return _svg(figure)


def size_chart(rows: Sequence[dict[str, Any]], chosen: int, narrow: bool = False) -> str | None:
    """The paper's contour. None if the sweep is not a grid of at least two by two."""
    powers_kw, energies_kwh = (sorted({row[key] for row in rows}) for key in ("power_kw", "energy_kwh"))
    cuts_kw = {(row["power_kw"], row["energy_kwh"]): row["mean_cut_kw"] for row in rows}
    if min(len(powers_kw), len(energies_kwh)) < 2 or np.ptp(list(cuts_kw.values())) < 1e-6:
        return None
    figure, axes = _figure(narrow)
    grid = [[cuts_kw[power_kw, energy_kwh] for energy_kwh in energies_kwh] for power_kw in powers_kw]
    figure.colorbar(axes.contourf(grid, cmap="Blues", alpha=0.9), label="Mean cut in the peak, kW", format=_WITH_COMMAS)
    place = (energies_kwh.index(rows[chosen]["energy_kwh"]), powers_kw.index(rows[chosen]["power_kw"]))
    axes.plot(
        *place,
        "o",
        color=ORANGE,
        markersize=11,
        markeredgecolor="black",
        clip_on=False,
        label="The size in this report",
    )
    axes.set_xticks(range(len(energies_kwh)), [f"{kwh:,.10g}" for kwh in energies_kwh], rotation=45, ha="right")
    axes.set_yticks(range(len(powers_kw)), [f"{kw:,.10g}" for kw in powers_kw])
    axes.set(xlabel="Energy, kWh", ylabel="Power, kW")
    return _svg(figure)


def _figure(narrow: bool = False) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(NARROW_INCHES if narrow else WIDE_INCHES, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.yaxis.set_major_formatter(StrMethodFormatter(_WITH_COMMAS))
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    axes.grid(axis="y", alpha=0.25)
    return figure, axes


def _svg(figure: Figure) -> str:
    columns = 4 if figure.get_figwidth() > NARROW_INCHES else 2
    figure.legend(loc="outside upper left", ncols=columns, frameon=False, columnspacing=1, handlelength=1.2)
    return svg_text(figure)


def svg_text(figure: Figure) -> str:
    with rc_context({"svg.hashsalt": "edge-agent"}):  # The same report is then the same file.
        figure.savefig(
            text := io.StringIO(), format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return text.getvalue()


def image_address(svg: str) -> str:
    """It holds the image, so that a page needs no other file."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
