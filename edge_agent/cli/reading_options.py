"""The flags that say how to read a load file, as one piece for every command that reads one."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal, get_type_hints

import typer

from edge_agent.cli.options import blaming, check_range
from edge_agent.load_files.hints import DateOrder, Hints, Role

Unit = Annotated[
    str | None, typer.Option(metavar="kW|kWh|W|Wh|MW|MWh", help="The unit of the values, if the file gives none.")
]
Stamps = Annotated[Literal["start", "end"] | None, typer.Option(help="Whether times are starts or ends of steps.")]
Dates = Annotated[DateOrder | None, typer.Option(help="The order of the parts of a date such as 01/02/25.")]
Decimal = Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark in a number such as 1,234.")]
Column = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="The import, by heading, column number or row label. Repeat to add."),
]
Timezone = Annotated[str | None, typer.Option(metavar="NAME", help="The site's zone, to which UTC times are moved.")]
Year = Annotated[int | None, typer.Option(metavar="YYYY", help="The year of a file that has values and no dates.")]
Export = Annotated[list[str] | None, typer.Option(metavar="NAME", help="The export, named as for --column.")]
Generation = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Generation to subtract from the consumption.")
]
Ignore = Annotated[list[str] | None, typer.Option(metavar="NAME", help="A column, label, total or file to leave out.")]
Missing = Annotated[list[str] | None, typer.Option(metavar="TEXT", help="A quality flag that marks a gap.")]
MissingValue = Annotated[list[float] | None, typer.Option(metavar="NUMBER", help="A value that stands for a gap.")]
Valid = Annotated[list[str] | None, typer.Option(metavar="TEXT", help="A quality flag whose values count.")]
Repeats = Annotated[Literal["first", "last"] | None, typer.Option(help="Which of two rows for one time counts.")]
Multiplier = Annotated[
    float | None,
    typer.Option(metavar="FACTOR", help="The meter's multiplier, if values lack it. -1 reverses their signs."),
]
Layout = Annotated[Path | None, typer.Option(metavar="FILE", help="A layout file for the load file.", readable=False)]


def hints_from(
    unit: Unit = None,
    stamps: Stamps = None,
    dates: Dates = None,
    decimal: Decimal = None,
    column: Column = None,
    timezone: Timezone = None,
    year: Year = None,
    export: Export = None,
    generation: Generation = None,
    ignore: Ignore = None,
    missing: Missing = None,
    missing_value: MissingValue = None,
    valid: Valid = None,
    repeats: Repeats = None,
    multiplier: Multiplier = None,
    layout: Layout = None,
) -> Hints:
    """Its parameters are the flags. A flag overrides the layout file."""
    from edge_agent.cli import layout_file
    from edge_agent.tariff.zones import zone_named

    check_range("--year", year, layout_file.FIRST_YEAR, layout_file.LAST_YEAR)
    if multiplier != -1:
        check_range("--multiplier", multiplier, 1 / layout_file.MAX_MULTIPLIER, layout_file.MAX_MULTIPLIER)
    described = layout_file.read_layout(layout) if layout else Hints()
    with blaming("--unit"):
        unit = described.unit if unit is None else layout_file.unit_named(unit)
    with blaming("--timezone"):
        zone = described.zone if timezone is None else zone_named(timezone)
    named: dict[Role, list[str] | None] = {"import": column, "export": export, "generation": generation}
    roles = [(role, name) for role, name in described.roles if not named.get(role)]
    roles += [(role, name) for role, names in named.items() for name in names or ()]
    return replace(
        described,
        unit=unit,
        stamps=stamps or described.stamps,
        dates=dates or described.dates,
        decimal=decimal or described.decimal,
        zone=zone,
        year=year or described.year,
        roles=tuple(dict.fromkeys(roles)),
        ignore=(*described.ignore, *(ignore or ())),
        missing=(*described.missing, *(missing or ())),
        missing_values=(*described.missing_values, *(missing_value or ())),
        valid=(*described.valid, *(valid or ())),
        repeats=repeats or described.repeats,
        multiplier=multiplier or described.multiplier,
    )


def reads_load(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags of `hints_from`, in place of its keyword parameter `hints`.

    A flag whose name the command has for a purpose of its own stays the command's.
    """
    own, flags = _parameters(command), _parameters(hints_from)
    del own["hints"]
    flags = {name: flag for name, flag in flags.items() if name not in own}

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        hints = hints_from(**{name: arguments.pop(name) for name in flags})
        command(**arguments, hints=hints)

    with_flags.__dict__["__signature__"] = inspect.Signature([*own.values(), *flags.values()])
    with_flags.__annotations__ = {name: parameter.annotation for name, parameter in (own | flags).items()}
    return with_flags


def _parameters(function: Callable[..., object]) -> dict[str, inspect.Parameter]:
    types = get_type_hints(function, include_extras=True)
    return {
        name: parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY, annotation=types[name])
        for name, parameter in inspect.signature(function).parameters.items()
    }
