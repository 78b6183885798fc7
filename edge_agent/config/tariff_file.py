"""Reads a tariff from a URDB record, a file of tariff tables, or a site file."""

from __future__ import annotations

from contextlib import suppress
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

from edge_agent.config.tariff import TariffFile, tariff_of
from edge_agent.config.urdb import Tables, import_urdb
from edge_agent.errors import UserError
from edge_agent.tariff.tariff import Tariff
from edge_agent.tariff.zones import zone_named
from edge_agent.text_file import read_text
from edge_agent.toml_file import MAX_MIB, read_tables, validated


class ReadTariff(NamedTuple):
    tariff: Tariff
    """On the site's wall clock, as a load file is."""
    title: str
    tables: Tables
    notes: list[str]


def read_tariff(path: Path, interval_minutes: int | None = None) -> ReadTariff:
    """`interval_minutes` replaces the file's own."""
    text, zone = read_text(path, MAX_MIB), None
    if path.suffix.lower() == ".json" or text.lstrip().startswith(("{", '"')):
        title, tables, notes = import_urdb(text, str(path), interval_minutes)
    else:
        tables = read_tables(path)
        if "meter" in tables:
            with suppress(KeyError, TypeError, ValueError, AttributeError):
                zone = zone_named(tables["site"]["timezone"])
            tables = {key: table for key, table in tables.items() if key in TariffFile.model_fields}
        title, notes = "", []
    file = validated(tables, TariffFile, str(path), path.parent)
    if interval_minutes:
        tables["charge"] = [table | {"interval_minutes": interval_minutes} for table in tables["charge"]]
        file = validated(tables, TariffFile, f"{path}, with --interval-minutes", path.parent)
    return ReadTariff(tariff_of(file.tariff, file.charge, file.energy, UTC).on_wall_clock(zone), title, tables, notes)


def read_priced_tariff(path: Path, interval_minutes: int | None = None) -> ReadTariff:
    read = read_tariff(path, interval_minutes)
    if not read.tariff.is_priced:
        raise UserError(f"{path} has no demand price: add price_per_kw to each [[charge]]")
    return read
