"""One self-contained page for a facility manager."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from jinja2 import Environment, StrictUndefined

from edge_agent.policies.registry import POLICIES
from edge_agent.reports import charts
from edge_agent.study.case import Study
from edge_agent.study.comparison import LIVE_NOTE, Prices, charge_totals, compare, guarantee_notes, guaranteed_in_words
from edge_agent.study.scoring import Result


class Sweep(NamedTuple):
    rows: Sequence[dict[str, Any]]
    chosen: int
    why: str
    policy: str
    notes: Sequence[str]


def report_html(
    source: str,
    study: Study,
    results: Sequence[Result],
    prices: Prices,
    sweep: Sweep | None = None,
    installed: str | None = None,
) -> str:
    """The first result is the headline. `installed` is the policy that `init` would choose, if that is known."""
    summary = compare(study, results, prices)
    decimals = sum(summary["mean_peak_without_kw"] < size_kw for size_kw in (10, 100))
    months = []
    for month, group in groupby(
        summary["periods"], lambda period: period["period"][: 7 if summary["billing"] == "day" else None]
    ):
        periods = list(group)  # One, or with daily billing, the month's days.
        row = {key: fmean(period[key] for period in periods) for key in ("peak_without_kw", "peak_kw", "hindsight_kw")}
        saving = None if not prices.is_known else sum(period["saving"] for period in periods)
        days, guaranteed = sum(period["days"] for period in periods), guaranteed_in_words(periods, decimals)
        months.append(row | {"period": month, "saving": saving, "days": days, "guaranteed": guaranteed})

    storage_kwh, hours = results[0].storage_kwh, study.charge.interval_h
    worst = max(study.played, key=lambda window: max(kw for _, kw in window))
    load_kw = [max(kw, 0.0) for _, kw in worst]
    grid_kw = [max(kw - storage_kwh[slot.start_s] / hours, 0.0) for slot, kw in worst]
    times = [
        f"{study.charge.local(time_s):%H:%M}" for time_s in (*(slot.start_s for slot, _ in worst), worst[-1][0].end_s)
    ]

    unit = "kVA" if all(charge.unit == "kVA" for charge in study.tariff.charges) else "kW"
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "kw": lambda value: f"{value:,.{decimals}f}",
        "number": lambda value: f"{value:,.10g}",
        "percent": lambda share: "-" if share is None else f"{share:.0%}",
        "money": prices.money,
        "image": charts.image_address,
    }
    causal = [policy for policy in summary["policies"] if not policy["sees_future"]]

    def gain(policy: dict[str, Any]) -> float:
        return float((policy["saving"] if prices.is_known else policy["share_of_hindsight"]) or 0)

    return environment.from_string(Path(__file__).with_name("report.html.j2").read_text("utf-8")).render(
        source=source,
        s=summary,
        unit=unit,
        store=results[0].case.store,
        prices=prices,
        charges=charge_totals(summary),
        about=POLICIES,
        live_note=LIVE_NOTE,
        guarantee_notes=[] if sweep else guarantee_notes(summary),
        months=months,
        installed=installed,
        best=max(causal, key=gain, default=None),
        gain=gain,
        lapsed_days=sum(period["days_out_of_bounds"] for period in summary["periods"]),
        day={
            "date": f"{study.charge.local(worst[0][0].start_s):%A %Y-%m-%d}",
            "load_kw": max(load_kw),
            "grid_kw": max(grid_kw),
        },
        peaks_chart=partial(charts.peaks_chart, months, unit=unit),
        day_chart=partial(charts.day_chart, times, load_kw, grid_kw),
        sweep=sweep,
        charged_wear_per_kwh=results[0].case.charged_wear_per_kwh,
        size_chart=sweep and partial(charts.size_chart, sweep.rows, sweep.chosen),
    )
