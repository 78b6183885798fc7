"""`edge-agent support-bundle`"""

from __future__ import annotations

import json
import os
import platform
import re
import time
import zipfile
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from edge_agent.cli.options import Config, ask, ask_or_read, check_range
from edge_agent.errors import UserError
from edge_agent.input_limits import parse_json
from edge_agent.run_files import claim_output

EVENTS = 2000


def support_bundle(
    config: Config,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The new zip file.")] = Path("support-bundle.zip"),
    days: Annotated[int, typer.Option(help="How many days of intervals.")] = 7,
) -> None:
    """Gather what a bug report needs, without secrets. It sends nothing."""
    from edge_agent.commissioning.redaction import Redactor
    from edge_agent.config.loading import state_dir_of
    from edge_agent.database.commissioning import FILE_NAME
    from edge_agent.text_file import read_text
    from edge_agent.toml_file import MAX_MIB, read_tables

    check_range("--days", days, 1, 400)
    claim_output("--out", out)
    redactor = Redactor()
    parts: dict[str, Any] = {"site.json": redactor.site(read_tables(config)), "versions.json": _versions()}
    for folder in (state_dir_of(config), config.parent.absolute()):
        redactor.hide(str(folder))
    sources: dict[str, Callable[[], Any]] = {
        "profiles.json": partial(_own_profiles, config),
        "commissioning.json": lambda: parse_json(read_text(state_dir_of(config) / FILE_NAME, MAX_MIB)),
        "events.json": partial(ask_or_read, config, "events", most=EVENTS),
        "intervals.json": partial(_intervals, config, days),
        "status.json": partial(ask, config, "status"),
    }
    left_out = {}
    for name, source in sources.items():
        try:
            parts[name] = redactor.data(source())
        except (UserError, ValueError) as error:  # A site with something wrong is the one that needs a bundle.
            left_out[name] = str(error)
    # A mistake's message can quote the mistaken value.
    parts["left-out.json"] = {name: redactor.text(re.sub("'.*'", "'...'", why)) for name, why in left_out.items()}
    _write(out, parts)
    print(f"Wrote {out}, with {', '.join(parts)}.")
    for name, why in left_out.items():
        print(f"Left out {name}: {why.splitlines()[0]}")
    print(
        "Secrets, addresses and operators' names are removed. Your load, tariff and notes are not: look before sending."
    )


def _versions() -> dict[str, str]:
    from importlib.metadata import distributions

    system = {"python": platform.python_version(), "system": platform.platform()}
    return system | dict(sorted((each.name, each.version) for each in distributions() if each.name))


def _own_profiles(config: Path) -> dict[str, Any]:
    from edge_agent.config.loading import load_site
    from edge_agent.devices.catalog import is_shipped

    own = (table.profile for table in load_site(config).file.all_devices if not is_shipped(table.profile))
    return {name: data.model_dump(exclude_unset=True, warnings=False) for name, data in own}


def _intervals(config: Path, days: int) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    start = (datetime.fromtimestamp(time.time(), UTC) - timedelta(days)).isoformat(timespec="seconds")
    while start:
        page = ask_or_read(config, "history", start=start)
        rows, start = rows + page["rows"], page["next"]
    return rows


def _write(path: Path, parts: dict[str, Any]) -> None:
    try:
        with (
            open(path, "xb", opener=partial(os.open, mode=0o600)) as file,
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as bundle,
        ):
            for name, part in parts.items():
                bundle.writestr(name, json.dumps(part, indent=1, default=str) + "\n")
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise UserError(f"--out: cannot write {path} ({cause}): give a new file in a folder of yours") from error
