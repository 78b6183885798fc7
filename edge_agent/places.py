"""Where an installed agent keeps its files, and how a command finds the site file."""

from __future__ import annotations

import os
from pathlib import Path

from edge_agent.errors import UserError

SERVICE_USER = "edge-agent"
LOCAL_SITE_FILE = Path("site.toml")
INSTALLED_SITE_FILE = Path("/etc/edge-agent/site.toml")
INSTALLED_STATE_DIR = Path("/var/lib/edge-agent")


def named_site_file() -> Path | None:
    name = os.environ.get("EDGE_AGENT_CONFIG")
    return Path(name) if name else None


def found_site_file() -> Path | None:
    """A named file that is missing is an error for its reader, never a reason to command another site."""
    return named_site_file() or next(filter(_may_exist, (LOCAL_SITE_FILE, INSTALLED_SITE_FILE)), None)


def default_site_file() -> Path:
    if path := found_site_file():
        return path
    raise UserError(
        f"there is no {LOCAL_SITE_FILE} here and no {INSTALLED_SITE_FILE}: write one with edge-agent init, "
        "or name yours with --config or EDGE_AGENT_CONFIG"
    )


def _may_exist(path: Path) -> bool:
    # Behind a closed /etc/edge-agent, the reader's error says who may open it.
    is_hidden = path.is_absolute() and os.path.lexists(path.parent) and not os.access(path.parent, os.X_OK)
    return os.path.lexists(path) or is_hidden
