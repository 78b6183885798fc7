"""The files that come with the service. `make deb` runs this too, so it needs only the standard library."""

from __future__ import annotations

import shutil
from pathlib import Path

PROGRAM_IN_UNITS = "/opt/edge-agent/bin/edge-agent"


def lay_out(source: Path, prefix: Path, program: Path) -> None:
    """Write the units, the user's definition, the alert rules and the manual under a prefix such as /usr.

    `source` is the repository, or the same files as the wheel installs them.
    """
    for unit in (source / "systemd").glob("*.service"):
        text = unit.read_text().replace(PROGRAM_IN_UNITS, str(program))
        _write(prefix / "lib/systemd/system" / unit.name, text.encode())
    _write(prefix / "lib/sysusers.d/edge-agent.conf", (source / "systemd/edge-agent.sysusers").read_bytes())
    paths = [source / "README.md", *(source / "docs").rglob("*"), *(source / "examples").rglob("*")]
    shared = {path.relative_to(source): path.read_bytes() for path in paths if path.is_file()}
    shutil.rmtree(prefix / "share/edge-agent", ignore_errors=True)  # An earlier release's pages would mislead.
    for name, data in shared.items():
        _write(prefix / "share/edge-agent" / name, data)


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
