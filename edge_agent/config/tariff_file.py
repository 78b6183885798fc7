"""Reads a tariff from a URDB record, a file of tariff tables, or a site file."""

from __future__ import annotations

from datetime import UTC, tzinfo
from pathlib import Path
from typing import NamedTuple

from edge_agent.config.site_terms import SiteTerms, site_terms
from edge_agent.config.tariff import TariffFile, tariff_of
from edge_agent.config.urdb import Tables, import_urdb
from edge_agent.errors import UserError
from edge_agent.tariff.tariff import Tariff
from edge_agent.text_file import read_text
from edge_agent.toml_file import MAX_MIB, read_tables, validated


class ReadTariff(NamedTuple):
    tariff: Tariff
    """On the site's wall clock, as a load file is."""
    title: str
    tables: Tables
    notes: list[str]
    site: SiteTerms = SiteTerms()
    """From a site file."""


def read_tariff(path: Path, interval_minutes: int | None = None, zone: tzinfo | None = None) -> ReadTariff:
    """`interval_minutes` replaces the file's own. `zone` is the site's, unless the file names one."""
    text, site = read_text(path, MAX_MIB), SiteTerms()
    if path.suffix.lower() == ".json" or text.lstrip().startswith(("{", '"')):
        title, tables, notes = import_urdb(text, str(path), interval_minutes)
    else:
        tables = read_tables(path)
        if "meter" in tables:
            site = site_terms(tables, path)
            tables = {key: table for key, table in tables.items() if key in TariffFile.model_fields}
        title, notes = "", []
    file = validated(tables, TariffFile, str(path), path.parent)
    if interval_minutes:
        tables["charge"] = [table | {"interval_minutes": interval_minutes} for table in tables["charge"]]
        file = validated(tables, TariffFile, f"{path}, with --interval-minutes", path.parent)
    tariff = tariff_of(file.tariff, file.charge, file.energy, UTC).on_wall_clock(site.zone or zone)
    return ReadTariff(tariff, title, tables, notes, site)


def read_priced_tariff(path: Path, interval_minutes: int | None = None, zone: tzinfo | None = None) -> ReadTariff:
    read = read_tariff(path, interval_minutes, zone)
    if not read.tariff.is_priced:
        raise UserError(f"{path} has no demand price: add price_per_kw to each [[charge]]")
    return read
