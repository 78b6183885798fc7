"""`edge-agent inspect`"""

from __future__ import annotations

import sys
import textwrap
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge_agent.cli import study_options as shared
from edge_agent.cli.options import Json, blaming, print_json
from edge_agent.cli.reading_options import reads_load
from edge_agent.errors import UserError
from edge_agent.load_files.hints import Hints

if TYPE_CHECKING:
    from edge_agent.load_files.series import Readings

MAX_GAPS_LISTED = 100


@reads_load
def inspect(
    file: shared.LoadFile,
    as_json: Json = False,
    prices: Annotated[bool, typer.Option("--prices", help="Read it as prices, whatever it looks like.")] = False,
    prices_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="The prices' unit, such as EUR/MWh.")] = None,
    prices_timezone: Annotated[str | None, typer.Option(metavar="NAME", help="The zone of the prices' times.")] = None,
    currency: Annotated[str, typer.Option(metavar="CODE", help="The currency that prices should be in.")] = "",
    *,
    hints: Hints,
) -> None:
    """Say what was understood of a load file or a price file."""
    from edge_agent.cli.load_chart import load_chart
    from edge_agent.load_files.reader import read_readings

    readings = None
    if not (prices or prices_unit or prices_timezone):
        try:
            readings = read_readings(file, hints)
        except UserError:
            if not _holds_prices(file):
                raise
    # CAISO heads its prices MW.
    if readings is None or (readings.form.unit_name == "MW" and not hints.unit and _holds_prices(file)):
        _inspect_prices(file, hints, prices_unit, prices_timezone, currency, as_json)
        return
    if as_json:
        print_json(_summary(readings))
        return
    _print(_summary(readings))
    print("", *load_chart(readings, sys.stdout.encoding or "ascii"), sep="\n")


def _holds_prices(file: Path) -> bool:
    """A pipe is taken for load, since it can be read only once."""
    from edge_agent.price_files.recognition import holds_prices
    from edge_agent.price_files.sources import MAX_MIB
    from edge_agent.text_file import read_bytes

    with suppress(UserError, OSError):
        return file.is_file() and holds_prices(read_bytes(file, MAX_MIB))
    return False


def _inspect_prices(file: Path, hints: Hints, unit: str | None, zone: str | None, currency: str, as_json: bool) -> None:
    from edge_agent.cli.inspect_prices import price_summary, print_price_summary
    from edge_agent.price_files.series import PriceHints
    from edge_agent.price_files.units import stated_unit
    from edge_agent.tariff.zones import zone_named

    with blaming("--prices-unit"):
        unit = unit and stated_unit(unit)
    with blaming("--prices-timezone"):
        file_zone = zone_named(zone) if zone else None
    columns = tuple(hints.names("import"))
    given = PriceHints(
        columns, unit, file_zone, hints.dates, hints.decimal, hints.stamps, hints.zone, currency=currency
    )
    found = price_summary(file, given)
    print_json(found) if as_json else print_price_summary(found)


def _summary(readings: Readings) -> dict[str, Any]:
    from edge_agent.study.trace import Trace

    local_s, import_kw, export_kw, _, step_s, gaps, form, log = readings
    apparent = {}
    if (kva := readings.kva) is not None:
        apparent = {"peak_kva": float(kva.max()), "peak_kva_start": Trace.stamp(local_s[kva.argmax()])}
    return {
        "layout": form.layout,
        "unit": form.unit_name,
        "stamps": form.stamps,
        "timezone": form.zone,
        "intervals": len(local_s),
        "interval_minutes": step_s / 60 if step_s % 60 else step_s // 60,
        "first_start": Trace.stamp(local_s[0]),
        "last_start": Trace.stamp(local_s[-1]),
        "missing_intervals": sum(steps for _, steps in gaps),
        "gaps": [{"start": Trace.stamp(start_s), "intervals": steps} for start_s, steps in gaps[:MAX_GAPS_LISTED]],
        "total_kwh": float(import_kw.sum()) * step_s / 3600,
        "export_kwh": float(export_kw.sum()) * step_s / 3600,
        "peak_kw": float(import_kw.max()),
        "peak_start": Trace.stamp(local_s[import_kw.argmax()]),
        **apparent,
        "used": [{"name": name, "as": role} for name, role in log.used.items()],
        "ignored": [{"name": name, "reason": reason} for name, reason in log.ignored.items()],
        "checks": list(dict.fromkeys(log.checks)),
        "notes": log.notes,
    }


def _print(found: dict[str, Any]) -> None:
    def when(stamp: str) -> str:
        return stamp[:16].replace("T", " ")

    marks = {"start": "the start of each step", "end": "the end of each step"}.get(
        found["stamps"], "given by the columns"
    )
    gaps = ", ".join(f"{gap['intervals']:,} from {when(gap['start'])}" for gap in found["gaps"][:3])
    rows = [
        ("Layout", found["layout"]),
        ("Unit", found["unit"]),
        ("Steps", f"{found['intervals']:,} of {found['interval_minutes']:g} minutes"),
        ("Span", f"{when(found['first_start'])} to {when(found['last_start'])}"),
        ("Times", f"{marks}; {found['timezone']}"),
        (
            "Gaps",
            f"{found['missing_intervals']:,} steps: {gaps}{', and more' * (len(found['gaps']) > 3)}"
            if gaps
            else "none",
        ),
        ("Import", f"{found['total_kwh']:,.3f} kWh"),
        ("Export", f"{found['export_kwh']:,.3f} kWh"),
        ("Peak", f"{found['peak_kw']:,.3f} kW, from {when(found['peak_start'])}"),
    ]
    if "peak_kva" in found:
        rows.append(("", f"{found['peak_kva']:,.3f} kVA, from {when(found['peak_kva_start'])}"))
    rows += _listed("Used", found["used"], "as")
    rows += _listed("Ignored", found["ignored"], "reason")
    rows += [("Checked", check) for check in found["checks"]] + [("Note", note) for note in found["notes"]]
    for label, text in rows:
        print(textwrap.fill(f"{label:<8}{text}", 100, subsequent_indent=" " * 8, break_on_hyphens=False))


def _listed(label: str, items: list[dict[str, str]], key: str) -> list[tuple[str, str]]:
    """A row for each role or reason, with all the names that have it."""
    names: dict[str, list[str]] = defaultdict(list)
    for item in items:
        names[item[key]].append(repr(item["name"]))
    return [(label * (not n), f"{', '.join(each)}: {what}") for n, (what, each) in enumerate(names.items())]
