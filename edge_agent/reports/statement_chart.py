"""The statement's chart."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from edge_agent.reports.charts import BLUE, GREY, image_address, svg_text

LEAST_DAYS = 7


def days_chart(days: Sequence[dict[str, Any]], width_in: float) -> str:
    """Each day's highest import, as the address of an SVG image."""
    figure = Figure(figsize=(width_in, 2.5), layout="constrained")
    axes, places = figure.subplots(), [date.fromisoformat(day["day"]).toordinal() for day in days]
    for key, width, color, label in (
        ("without_kw", 0.85, GREY, "Without"),
        ("with_kw", 0.55, BLUE, "With the battery"),
    ):
        heights_kw = [day[key] for day in days]
        axes.bar(places, heights_kw, width, color=color, label=label)
        axes.axhline(max(heights_kw), color=color, linestyle="--", linewidth=1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set(ylabel="kW", xlim=(places[0] - 0.6, max(places[-1], places[0] + LEAST_DAYS - 1) + 0.6), ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(int(width_in), integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda place, _: f"{date.fromordinal(int(place)):%d %b}".lstrip("0")))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda kw, _: f"{kw:,g}"))
    figure.legend(loc="outside upper left", ncols=2, frameon=False)
    return image_address(svg_text(figure))
