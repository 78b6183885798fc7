"""The commented tariffs that ship with the package, one for each country's form."""

from __future__ import annotations

from pathlib import Path

from edge_agent.errors import suggest

INVENTED = "The tariff's prices, contracts and hours are INVENTED, from a template. Replace them from the bill."

_FOLDER = Path(__file__).with_name("templates")


def template_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def template_file(name: str) -> Path:
    if (plain := name.strip().lower()) not in template_names():
        raise ValueError(f"there is no template {name[:40]!r}: {suggest(plain, template_names())}")
    return _FOLDER / f"{plain}.toml"
