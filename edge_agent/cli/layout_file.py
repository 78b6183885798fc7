"""A layout file: the user's description of a download, written once and given to every command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from edge_agent.load_files.hints import DateOrder, Hints, Role
from edge_agent.load_files.words import ALL_UNITS, Quantity
from edge_agent.tariff.zones import zone_named
from edge_agent.toml_file import Table, from_text, load_toml

FIRST_YEAR, LAST_YEAR = 1971, 2200
MAX_MULTIPLIER = 1e6


def unit_named(name: str, quantity: Quantity = "active") -> str:
    known = {key: unit.name for key, unit in ALL_UNITS.items() if unit.quantity == quantity}
    if name.lower() not in known:
        raise ValueError(f"{name!r} is not known: use {', '.join(known.values())}")
    return name


def _as_texts(value: object) -> object:
    """One name will do for a list of one, and a number for its text."""
    items = value if isinstance(value, list) else [value]
    return tuple(str(item) if type(item) in (int, float) else item for item in items)


Names = Annotated[tuple[str, ...], BeforeValidator(_as_texts), Field(max_length=200)]


class LayoutFile(Table):
    time: Names = ()
    time_format: str | None = None
    dates: DateOrder | None = None
    stamps: Literal["start", "end"] | None = None
    timezone: Annotated[ZoneInfo | None, from_text(zone_named)] = None
    year: int | None = Field(None, ge=FIRST_YEAR, le=LAST_YEAR)
    import_: Names = Field((), alias="import")
    export: Names = ()
    generation: Names = ()
    reactive: Names = ()
    leading: Names = ()
    apparent: Names = ()
    unit: Annotated[str | None, from_text(unit_named)] = None
    reactive_unit: Annotated[str | None, from_text(lambda name: unit_named(name, "reactive"))] = None
    decimal: Literal["point", "comma"] | None = None
    multiplier: float | None = Field(None, gt=0, le=MAX_MULTIPLIER)
    hour_25: Literal["last", "repeated"] | None = None
    values: Literal["steps", "register"] | None = None
    rows: dict[str, Names] = Field(default_factory=dict)
    repeats: Literal["first", "last"] | None = None
    flags: Names = ()
    missing: Names = ()
    missing_values: list[float] = Field(default_factory=list)
    valid: Names = ()
    ignore: Names = ()

    @model_validator(mode="after")
    def _has_time_for_its_format(self) -> Self:
        if self.time_format and not self.time:
            raise ValueError('time_format needs the columns that it is for: add a line such as time = "Date"')
        if not all(self.rows.values()):
            raise ValueError("a column under rows has no labels: give those of the rows to keep")
        return self


def read_layout(path: Path) -> Hints:
    file = load_toml(path, LayoutFile)
    names = file.model_dump(by_alias=True, exclude={"timezone"})
    return Hints(
        unit=file.unit,
        stamps=file.stamps,
        dates=file.dates,
        decimal=file.decimal,
        zone=file.timezone,
        year=file.year,
        roles=tuple((role, name) for role in get_args(Role) for name in names[role]),
        ignore=file.ignore,
        missing=file.missing,
        missing_values=tuple(file.missing_values),
        valid=file.valid,
        repeats=file.repeats,
        multiplier=file.multiplier,
        hour_25=file.hour_25,
        values=file.values,
        reactive_unit=file.reactive_unit,
        time=file.time,
        time_format=file.time_format,
        flag_columns=file.flags,
        rows=tuple(file.rows.items()),
    )
