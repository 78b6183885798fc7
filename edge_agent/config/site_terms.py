"""What a back-test needs of a site file beside its tariff. The devices and secrets that it names need not be there."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import ConfigDict, Field

from edge_agent.accounts.ratings import StorageRating
from edge_agent.tariff.zones import zone_named
from edge_agent.toml_file import Table, from_text, validated

_USUAL: dict[str, dict[str, object]] = {
    "site": {"max_import_kw": None},
    "storage": {
        "reserve_pct": StorageRating.DEFAULT_RESERVE_PCT,
        "efficiency": StorageRating.DEFAULT_EFFICIENCY,
        "charge_kw": None,
        "rating_kva": None,
    },
    "policy": {"bounds_kw": None, "ratio_limit": None, "recharge": True},
}
"""Keys that change what a site saves, each with the value that a back-test assumes."""


class SiteTerms(NamedTuple):
    zone: ZoneInfo | None = None
    wear_cost_per_kwh: float | None = None
    max_export_kw: float = 0.0
    left_out: tuple[str, ...] = ()
    """Keys that the file sets and a back-test does not take from it."""


class _Part(Table):
    model_config = ConfigDict(extra="ignore")


class _Site(_Part):
    timezone: Annotated[ZoneInfo | None, from_text(zone_named)] = None
    max_export_kw: float = Field(0.0, ge=0, le=1e7)


class _Unit(_Part):
    energy_kwh: float = Field(1.0, gt=0, le=1e9)
    wear_cost_per_kwh: float | None = Field(None, ge=0, le=1e6)
    startup_s: float | None = None
    """Only a fuel cell has it."""


class _File(_Part):
    site: _Site = _Site.model_validate({})
    storage: list[_Unit] = Field(default_factory=list)
    policy: _Part = _Part()


def site_terms(tables: dict[str, Any], path: Path) -> SiteTerms:
    """The wear costs of several batteries are weighted by their energy."""
    file = validated(tables, _File, str(path), path.parent)
    units = [unit for unit in file.storage if unit.startup_s is None] or file.storage
    energy_kwh, wear_cost = sum(unit.energy_kwh for unit in units), None
    if any(unit.wear_cost_per_kwh is not None for unit in units):
        wear_cost = sum((unit.wear_cost_per_kwh or 0.0) * (unit.energy_kwh / energy_kwh) for unit in units)
    left_out = (
        key
        for name, usual in _USUAL.items()
        for table in (tables.get(name, []) if name == "storage" else [tables.get(name, {})])
        for key, value in usual.items()
        if table.get(key, value) != value
    )
    return SiteTerms(file.site.timezone, wear_cost, file.site.max_export_kw, tuple(dict.fromkeys(left_out)))
