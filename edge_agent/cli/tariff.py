"""`edge-agent tariff` and `edge-agent bill`"""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from edge_agent.cli import study_options as shared
from edge_agent.cli.options import Json, blaming, print_json
from edge_agent.cli.reading_options import reads_load
from edge_agent.errors import UserError
from edge_agent.load_files.hints import Hints

_HELP = "A URDB record in JSON, a file with [[charge]] tables, or a site file."
_COSTS = ("demand_cost", "energy_cost", "fixed_cost", "minimum_cost", "rebate", "total")
Minutes = Annotated[int | None, typer.Option(help="The billing interval, in place of the tariff's.")]


def tariff(
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help=_HELP, readable=False)] = None,
    interval_minutes: Minutes = None,
    template: Annotated[str | None, typer.Option(metavar="NAME", help="Print a country's form, such as uk.")] = None,
) -> None:
    """Check a tariff, and print it as the tables of a site file."""
    from edge_agent.commissioning.site_text import site_text
    from edge_agent.config.tariff_file import read_tariff
    from edge_agent.config.tariff_templates import template_file, template_names

    if template is not None:
        if file or interval_minutes is not None:
            raise UserError("--template prints a file to edit: give it alone")
        with blaming("--template"):
            print(template_file(template).read_text("utf-8"), end="")
        return
    if file is None:
        raise UserError(f"give a tariff's FILE, or --template with one of {', '.join(template_names())}")
    read = read_tariff(file, _checked(interval_minutes))
    print(site_text(read.tables, {}, [read.title, *read.notes]).lstrip(), end="")


@reads_load
def bill(
    file: shared.LoadFile,
    tariff: Annotated[Path, typer.Option(metavar="FILE", help=_HELP, readable=False)],
    calls: shared.CallsFile = None,
    interval_minutes: Minutes = None,
    as_json: Json = False,
    *,
    hints: Hints,
) -> None:
    """Work out the bills for recorded load, to set beside the utility's."""
    import numpy as np

    from edge_agent.config.tariff_file import read_priced_tariff
    from edge_agent.study.case import Study
    from edge_agent.tariff.bill import bills

    read = read_priced_tariff(tariff, _checked(interval_minutes), hints.zone)
    study = Study(shared.trace_for(read, file, hints), read.tariff)
    study = shared.with_calls(study, calls, read.site.zone or hints.zone)
    if not (intervals := study.intervals):
        raise UserError(f"{file} has no whole billing interval: check it with edge-agent inspect")
    starts_s, load_kw = np.array([slot.start_s for slot, _ in intervals]), np.array([kw for _, kw in intervals])
    drawn, units = (
        bills(study.tariff, starts_s, load_kw, study.kvar(starts_s)),
        {each.name: each.unit for each in read.tariff.charges},
    )
    periods = [
        {
            "period": each.period.name,
            "charges": [
                {
                    "name": line.charge,
                    "unit": units.get(line.charge, "kW"),
                    **{key: getattr(line, key) for key in line._fields[1:]},
                }
                for line in each.lines
            ],
            **{key: getattr(each, key) for key in ("energy_kwh", *_COSTS)},
        }
        for each in drawn
    ]
    forms = [
        f"{each.name} bills {each.form}, and that figure is shown as its peak."
        for each in read.tariff.charges
        if each.measure.statistic.kind != "max"
    ]
    summary = {
        "currency": read.tariff.currency,
        **{key: sum(getattr(each, key) for each in drawn) for key in _COSTS},
        "periods": periods,
        "notes": [*forms, *study.trace.notes, *study.partial_notes],
    }
    print_json(summary) if as_json else _print_bills(summary)


def _checked(interval_minutes: int | None) -> int | None:
    from edge_agent.tariff.charge import check_interval_minutes

    with blaming("--interval-minutes"):
        return None if interval_minutes is None else check_interval_minutes(interval_minutes)


def _print_bills(summary: dict[str, Any]) -> None:
    from edge_agent.tariff.prices import money

    rows = [("Period", "For", "Peak, kW", "Billed, kW", "Cost")]

    others = [
        each
        for each in (("fixed", "fixed_cost"), ("up to the minimum", "minimum_cost"), ("less a rebate of", "rebate"))
        if summary[each[1]]
    ]

    def add(period: str, what: str, cost: float, *powers_kw: float) -> None:
        peak, billed = [f"{kw:,.2f}" for kw in powers_kw] or ["", ""]
        rows.append((period, what, peak, billed, money(cost, summary["currency"], decimals=2)))

    for period in summary["periods"]:
        for line in period["charges"]:
            add(
                line["period"],
                line["name"] + ", in kVA" * (line["unit"] == "kVA"),
                line["cost"],
                line["peak_kw"],
                line["billed_kw"],
            )
        add(period["period"], f"{period['energy_kwh']:,.0f} kWh", period["energy_cost"])
        for what, key in others:
            add(period["period"], what, period[key])
    for what, key in (
        ("demand", "demand_cost"),
        ("energy", "energy_cost"),
        *others,
        ("all" if others else "both", "total"),
    ):
        add("Total", what, summary[key])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.rjust(widths[n]) if n > 1 else cell.ljust(widths[n]) for n, cell in enumerate(row)))
    if summary["notes"]:
        print("", *(textwrap.fill(note, 100) for note in summary["notes"]), sep="\n")
